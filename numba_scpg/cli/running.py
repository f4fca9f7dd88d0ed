"""Run a Python script with our eigsh in the place of SciPy's."""

import argparse
import builtins
import logging
import os
import sys
from collections.abc import Sequence
from importlib.machinery import SourceFileLoader
from types import ModuleType

from . import shared

_SCRIPT_FAILED = 1  # as from Python


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_verbose(parser, "every call of eigsh")
    parser.add_argument("script", metavar="SCRIPT", help="a Python file")
    parser.add_argument("arguments", nargs="*", default=[], metavar="ARGS", help="for the script")


def divide(words: list[str]) -> tuple[list[str], list[str]]:
    """The command up to the script's name, and the rest, which argparse must not interpret."""
    script = (at for at, word in enumerate(words) if at and not word.startswith("-"))
    end = next(script, len(words)) + 1
    return words[:end], words[end:]


def run(args: argparse.Namespace, arguments: Sequence[str]) -> int:
    """The script takes the process over: its threads and exit handlers outlive this call."""
    from ..patching import patch

    path = os.path.abspath(args.script)
    try:
        with open(path, "rb") as file:
            source = file.read()
    except OSError as error:
        shared.say(f"error: cannot run {args.script} ({error.strerror}): give a Python file")
        return shared.BAD_INPUT
    if args.verbose:
        shared.show_log(logging.DEBUG)
    patch()
    sys.argv = [args.script, *arguments]
    if not sys.flags.safe_path:
        sys.path[0] = os.path.dirname(os.path.realpath(path))
    # runpy would put the old __main__ back while pools still pickle the script's functions.
    script = sys.modules["__main__"] = ModuleType("__main__")
    loader = SourceFileLoader("__main__", path)
    vars(script).update(__file__=path, __cached__=None, __loader__=loader, __builtins__=builtins)
    try:
        exec(compile(source, path, "exec"), vars(script))
    except Exception as error:
        own_frames = error.__traceback__ and error.__traceback__.tb_next
        sys.excepthook(type(error), error.with_traceback(own_frames), own_frames)
        return _SCRIPT_FAILED
    return shared.DONE

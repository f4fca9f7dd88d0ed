"""The ``numba-scpg`` command. Nothing heavy is imported until the arguments have been parsed."""

import argparse
import gc
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .. import __version__
from . import compare, compiling, eig, fetch, info, listing, running, sweep
from .shared import BAD_INPUT, say, showing_log

COMMANDS = {
    "eig": eig,
    "info": info,
    "compare": compare,
    "list": listing,
    "fetch": fetch,
    "sweep": sweep,
    "run": running,
    "compile": compiling,
}
_INTERRUPTED, _PIPE_CLOSED = 130, 141
_SIGNED = {"--near": 1, "--between": 2}  # flags, and how many numbers of any sign they take


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="numba-scpg",
        description="Smallest eigenvalues of sparse symmetric matrices.",
        epilog="Exit status: 0 done, 1 not converged or some matrices failed, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"numba-scpg {__version__}")
    commands = parser.add_subparsers(
        title="commands", dest="command", metavar="COMMAND", required=True
    )
    for name, module in COMMANDS.items():
        summary = module.__doc__
        # An abbreviation that works today would break as soon as a flag is added.
        module.configure(
            commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        )
    return parser


def _with_negative_numbers(argv: Sequence[str]) -> list[str]:
    """argparse would take ``-1e-3`` or ``-inf`` for a flag, but not behind a space."""
    words = list(argv)
    for at, flag in enumerate(argv):
        for value in range(at + 1, len(argv))[: _SIGNED.get(flag, 0)]:
            if re.match(r"-([\d.]|inf)", argv[value], re.IGNORECASE):
                words[value] = f" {argv[value]}"
    return words


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    say(f"warning: {message}")


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["run"]:  # the script's arguments, warnings and errors are its own
        ours, theirs = running.divide(words)
        return running.run(_parser().parse_args(ours), theirs)
    args = _parser().parse_args(_with_negative_numbers(words))
    try:
        with warnings.catch_warnings(), showing_log(getattr(args, "verbose", False)):
            warnings.showwarning = _show_warning
            status = COMMANDS[args.command].run(args)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (ValueError, OSError, ImportError) as error:
        say(f"error: {error}")
        return BAD_INPUT
    except MemoryError:
        say("error: the machine ran out of memory")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted" + ("; run the same command to resume" if args.command == "sweep" else ""))
        return _INTERRUPTED


def entry_point() -> int:
    """`main` for a process of its own.

    Importing Numba makes so many objects that collecting them, while it loads and again at exit,
    would take a third of a short run.
    """
    if sys.argv[1:2] == ["run"]:  # a script may count on its objects being collected
        return main()
    gc.set_threshold(200_000)
    try:
        return main()
    finally:
        gc.freeze()

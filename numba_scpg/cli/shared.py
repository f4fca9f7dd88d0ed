"""The flags and messages that several commands have."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

DONE, FAILED, BAD_INPUT = 0, 1, 2
MATRIX_HELP = "a matrix file, or Group/Name in the SuiteSparse collection"

_FILTERS = ("group", "name", "min_rows", "max_rows", "min_nnz", "max_nnz", "kind")
_FLAGS = ("symmetric", "positive_definite", "real")


def say(message: str) -> None:
    clear = "\033[K" if sys.stderr.isatty() else ""  # a progress line may be showing
    print(f"{clear}numba-scpg: {message}", file=sys.stderr)


def count(text: str) -> int:
    """A whole number, which may be written as 1e6."""
    if text.isdecimal():
        return int(text)
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def add_size_limit(parser: Any) -> None:
    parser.add_argument(
        "--max-bytes", type=float, metavar="N", help="refuse larger matrices (default: 2^40)"
    )


def add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading")
    group.add_argument(
        "--symmetrize",
        choices=("lower", "upper", "average"),
        help="mirror one triangle, or average the two",
    )
    group.add_argument(
        "--variable", metavar="NAME", help="the matrix to take from a file with several"
    )
    add_size_limit(group)


def add_solving(parser: argparse.ArgumentParser, max_time: float | None = None) -> None:
    parser.add_argument("--tol", type=float, default=1e-8, help="relative residual (default: 1e-8)")
    parser.add_argument("--seed", type=count, default=0, help="for the random start (default: 0)")
    parser.add_argument(
        "--max-time",
        type=float,
        default=max_time,
        metavar="SECONDS",
        help=f"limit for each solve (default: {max_time or 'none'})",
    )


def add_pass_limit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--max-passes", type=count, metavar="N", help="limit for each solve")


def add_filters(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("filters on the collection's index")
    group.add_argument("--group", metavar="PATTERN", help="such as Schenk_IBMNA")
    group.add_argument("--name", metavar="PATTERN", help="such as 'c-5*'")
    group.add_argument("--kind", metavar="TEXT", help="part of the kind, such as optimization")
    for bound in ("min-rows", "max-rows", "min-nnz", "max-nnz"):
        group.add_argument(f"--{bound}", type=count, metavar="N")
    for flag in _FLAGS:
        group.add_argument(f"--{flag.replace('_', '-')}", action=argparse.BooleanOptionalAction)
    group.add_argument("--refresh", action="store_true", help="download the index again")


def filters(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in (*_FILTERS, *_FLAGS, "refresh")}


@contextmanager
def compile_notice() -> Iterator[None]:
    """Say so, once, if a kernel is compiled and not loaded from the cache."""
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, details: Any) -> None:
            if not self.said:
                self.said = True
                say("compiling kernels on first use; this takes a few seconds, and is cached")

        def on_end(self, details: Any) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


@contextmanager
def progress_line() -> Iterator[Any]:
    """A solver callback that keeps one line up to date on a terminal; None elsewhere."""
    due, shown = monotonic() + 1.0, False

    def show(now: Any) -> None:
        nonlocal due, shown
        if monotonic() >= due:
            due, shown = monotonic() + 0.2, True
            line = f"{now.seconds:.0f} s, pass {now.passes}: {now.value:.10g}"
            line += f", residual {now.residual:.1e}"
            print(f"\r\033[K{line}", end="\r", file=sys.stderr, flush=True)

    try:
        yield show if sys.stderr.isatty() else None
    finally:
        if shown:
            print("\033[K", end="", file=sys.stderr, flush=True)

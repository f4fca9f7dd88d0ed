"""Solve many matrices into a CSV file. Run again, it resumes."""

import argparse
from collections import Counter

from ..eigen import METHODS
from . import shared

_PASSED_ON = (
    *("out", "tol", "seed", "max_passes", "max_time", "symmetrize", "variable", "max_bytes"),
    *(
        "certify",
        "largest",
        "threads",
        "factor_memory",
        "format",
        "jobs",
        "scheduler",
        "retry_failed",
        "plot",
    ),
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("matrices", nargs="*", metavar="MATRIX", help="names, files or folders")
    parser.add_argument("--out", default="sweep.csv", metavar="FILE", help="(default: sweep.csv)")
    parser.add_argument(
        "--method",
        nargs="+",
        action="extend",
        help=f"one or more of {', '.join(METHODS)} (default: auto)",
    )
    shared.add_solving(parser)
    shared.add_pass_limit(parser)
    parser.add_argument(
        "--certify", action="store_true", help="prove each value extreme, and record the bound"
    )
    parser.add_argument("--largest", action="store_true", help="find the largest eigenvalues")
    shared.add_threads(parser, "the jobs share the cores")
    shared.add_factor_memory(parser)
    parser.add_argument("--jobs", type=shared.count, default=1, metavar="N", help="local processes")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.add_argument(
        "--retry-failed",
        action="store_true",
        help="also redo rows that are not ok, as with larger limits",
    )
    parser.add_argument("--plot", metavar="FILE", help="write a picture of time against size")
    shared.add_reading(parser)
    shared.add_filters(parser)


def run(args: argparse.Namespace) -> int:
    from .. import sweep
    from ..sweep.runner import NOT_REDONE

    methods = [name for given in args.method or ["auto"] for name in given.split(",")]
    options = {name: getattr(args, name) for name in _PASSED_ON}
    rows = sweep.run(args.matrices, method=methods, **options, **shared.filters(args))
    statuses = Counter(row.status for row in rows)
    print(
        f"{args.out}: "
        + ", ".join(f"{number} {status}" for status, number in statuses.most_common())
    )
    if set(statuses) == {"ok"}:  # a warning has told of any row that could not be redone
        short = any(
            row.error.startswith(NOT_REDONE) or (args.certify and row.bound is None) for row in rows
        )
        return shared.FAILED if short else shared.DONE
    shared.say(
        "the error column gives the reasons. --retry-failed tries those rows again, also with "
        "larger limits or the option that an error advises"
    )
    return shared.FAILED

"""Solve many matrices into a CSV file. Run again, it resumes."""

import argparse
from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..eigen import METHODS
from . import shared

_PASSED_ON = (
    *("out", "tol", "seed", "max_passes", "max_time", "symmetrize", "variable", "max_bytes"),
    *("certify", "largest", "spectrum", "threads", "factor_memory", "format", "jobs"),
    *("scheduler", "retry_failed", "plot"),
)
_MOST_SHOWN = 40  # rows of the closing table, which should fit a screen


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
    parser.add_argument(
        "--spectrum",
        action="store_true",
        help="also record both ends, the condition number and the definiteness",
    )
    shared.add_threads(parser, "the jobs share the cores")
    shared.add_factor_memory(parser)
    parser.add_argument("--jobs", type=shared.count, default=1, metavar="N", help="local processes")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.add_argument(
        "--retry-failed",
        action="store_true",
        help="also redo rows that are not ok or not complete, as with larger limits",
    )
    parser.add_argument("--plot", metavar="FILE", help="write a picture of time against size")
    shared.add_verbose(parser)
    shared.add_reading(parser)
    shared.add_filters(parser)


def run(args: argparse.Namespace) -> int:
    from .. import sweep
    from ..sweep.row import lacking
    from ..sweep.runner import NOT_REDONE

    methods = [name for given in args.method or ["auto"] for name in given.split(",")]
    options = {name: getattr(args, name) for name in _PASSED_ON}
    rows = sweep.run(args.matrices, method=methods, **options, **shared.filters(args))
    statuses = Counter(row.status for row in rows)
    print(_as_table(rows, args, len(set(methods)) > 1))
    print(
        f"{args.out}: "
        + ", ".join(f"{number} {status}" for status, number in statuses.most_common())
    )
    gaps = sum(args.spectrum and row.status == "ok" and bool(lacking(row)) for row in rows)
    if gaps:
        shared.say(f"part of the spectrum is lacking in {gaps} of the rows that are ok")
    elif set(statuses) == {"ok"}:  # a warning has told of any row that could not be redone
        short = any(
            row.error.startswith(NOT_REDONE) or (args.certify and row.bound is None) for row in rows
        )
        return shared.FAILED if short else shared.DONE
    shared.say(
        "the error column gives the reasons. --retry-failed tries those rows again, also with "
        "larger limits or the option that an error advises"
    )
    return shared.FAILED


def _as_table(rows: Sequence[Any], args: argparse.Namespace, several_methods: bool) -> str:
    from ..sweep.row import SPECTRUM

    results = SPECTRUM if args.spectrum else ["value"]
    names = ["matrix", *["method"] * several_methods, "n", *results]
    names += ["method_used", "seconds", "status"]
    end = "lambda_max" if args.largest else "lambda_min"
    lines = [[end if name == "value" else name for name in names]]
    lines += [[_cell(name, getattr(row, name)) for name in names] for row in rows[:_MOST_SHOWN]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in lines]
    if len(rows) > _MOST_SHOWN:
        text.append(f"and {len(rows) - _MOST_SHOWN} more rows")
    return "\n".join(text)


def _cell(name: str, value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.{3 if name in ('condition', 'seconds') else 7}g}"
    return "-" if value in (None, "") else str(value)

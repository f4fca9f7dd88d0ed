"""List matrices of the SuiteSparse collection."""

import argparse

from . import shared

_WORDS = {True: "yes", False: "no", None: "?"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--names", action="store_true", help="print only Group/Name, one a line")
    shared.add_filters(parser)


def run(args: argparse.Namespace) -> int:
    from ..collection import search

    entries = search(**shared.filters(args))
    width = max([len("matrix"), *(len(str(entry)) for entry in entries)])
    if entries and not args.names:
        print(
            f"{'matrix':<{width}} {'rows':>10} {'columns':>10} {'nnz':>12}  "
            "symmetric  definite  kind"
        )
    for entry in entries:
        details = (
            f"{entry!s:<{width}} {entry.rows:>10} {entry.columns:>10} {entry.nnz:>12}  "
            f"{_WORDS[entry.symmetric]:<9}  {_WORDS[entry.positive_definite]:<8}  {entry.kind}"
        )
        print(entry if args.names else details)
    if not entries:
        shared.say("no matrix passes these filters")
    return shared.DONE

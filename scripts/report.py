"""Rewrite the figures in the README and docs, and draw their pictures, from data/.

A figure stands between the lines <!-- NAME --> and <!-- /NAME -->. One whose data has not been
recorded yet is left as it is.
"""

import argparse
import importlib
import pkgutil
import re
import sys
from collections.abc import Callable
from typing import Any

import figures
from figures.tables import ROOT, NotRecorded

MARKED = re.compile(r"(<!-- (\w+) -->\n).*?(<!-- /\2 -->)", re.S)


def collected(kind: str) -> dict[str, Callable[..., Any]]:
    """The FIGURES or the PICTURES of all modules in figures/."""
    found = {}
    for module in pkgutil.iter_modules(figures.__path__, "figures."):
        for name, make in getattr(importlib.import_module(module.name), kind, {}).items():
            if found.setdefault(name, make) is not make:
                sys.exit(f"{module.name} defines {name} a second time: rename it")
    return found


def refreshed(match: re.Match[str]) -> str:
    opening, name, closing = match.groups()
    if (figure := collected("FIGURES").get(name)) is None:
        sys.exit(f"No module in scripts/figures/ has {name} in its FIGURES")
    try:
        return f"{opening}{figure()}\n{closing}"
    except NotRecorded as reason:
        print(f"Left {name} as it is: {reason}")
        return match[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--check", action="store_true", help="change nothing; fail if a page is stale"
    )
    check = parser.parse_args().check
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))):
        old = page.read_text(encoding="utf-8")
        new = MARKED.sub(refreshed, old)
        if new != old and check:
            sys.exit(f"{page.name} does not match data/: run scripts/report.py")
        if new != old:
            page.write_text(new, encoding="utf-8")
    for name, draw in () if check else collected("PICTURES").items():
        try:
            draw(ROOT / "data" / name)
        except NotRecorded as reason:
            print(f"Left {name} as it is: {reason}")


if __name__ == "__main__":
    main()

"""Rewrite the figures in the README and docs, and the picture of speed-ups, from data/.

A figure stands between the comments <!-- NAME --> and <!-- /NAME -->.
"""

import argparse
import re
import sys

from figures import eigenvalues, large, optimisation, scaling, startup
from figures.tables import ROOT

FIGURES = {
    name: figure
    for module in (eigenvalues, large, optimisation, scaling, startup)
    for name, figure in module.FIGURES.items()
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--check", action="store_true", help="change nothing; fail if a page is stale"
    )
    check = parser.parse_args().check
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))):
        old = page.read_text(encoding="utf-8")
        marked = r"(<!-- (\w+) -->\n).*?(<!-- /\2 -->)"
        new = re.sub(marked, lambda m: f"{m[1]}{FIGURES[m[2]]()}\n{m[3]}", old, flags=re.S)
        if new != old and check:
            sys.exit(f"{page.name} does not match data/: run scripts/report.py")
        if new != old:
            page.write_text(new, encoding="utf-8")
    if not check:
        eigenvalues.draw_headline(ROOT / "data" / "speedups.png")


if __name__ == "__main__":
    main()

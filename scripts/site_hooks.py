"""MkDocs hooks: the site also holds the README, CONTRIBUTING.md, the pictures and the flags.

Links are written for the repository, so that the pages read as well there, and are changed here.
"""

import argparse
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

from numba_scpg.cli import COMMANDS

ROOT = Path(__file__).parents[1]
OUTSIDE_DOCS = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}


def on_files(files: Files, config: Any) -> Files:
    pictures = {f"data/{path.name}": f"data/{path.name}" for path in ROOT.glob("data/*.png")}
    for source, target in (OUTSIDE_DOCS | pictures).items():
        files.append(File.generated(config, target, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def relinked(match: re.Match[str]) -> str:
        return f"]({OUTSIDE_DOCS.get(match[1], match[1])}"

    markdown = re.sub(r"\]\((?:docs/|\.\./)?([^)#]+)", relinked, markdown)
    # A table must stand between blank lines, and the markers of report.py touch it.
    markdown = re.sub(r"^<!-- /?\w+ -->$", "", markdown, flags=re.M)
    return markdown + _flags() if page.file.src_uri == "reference.md" else markdown


def _flags() -> str:
    sections = []
    for name, module in COMMANDS.items():
        parser = argparse.ArgumentParser(f"numba-scpg {name}", description=module.__doc__)
        module.configure(parser)
        sections.append(f"\n### `numba-scpg {name}`\n\n```text\n{parser.format_help()}```\n")
    return "".join(sections)

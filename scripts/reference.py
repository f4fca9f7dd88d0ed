"""Write docs/reference.md from the docstrings of the public names, and from the command's flags."""

import argparse
import dataclasses
import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba_scpg
from numba_scpg.cli import COMMANDS

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
INTRODUCTION = """# Reference

Every public name, and every flag of the command. `python scripts/reference.py` writes this page
from the docstrings, which `help()` also shows."""

_TABLES = ("Parameters", "Attributes", "Returns", "Raises", "Warns")


def prose(text: str) -> str:
    """Markdown for a docstring's text, in which only code spans are markup."""
    parts = re.split(r"(``.+?``|`.+?`)", text, flags=re.S)
    return "".join(
        f"`{part.strip('`')}`" if k % 2 else re.sub(r"([*<])", r"\\\1", part)
        for k, part in enumerate(parts)
    )


def blocks(text: str) -> Iterator[str]:
    for block in re.split(r"\n{2,}", text.strip("\n")):
        if block.startswith((">>>", "    ")):
            yield f"```text\n{inspect.cleandoc(chr(10) + block)}\n```"
        else:
            yield prose(re.sub(r"::$", ":", block))


def entries(text: str) -> str:
    """A section of lines like ``name : type``, each with its description indented below."""
    lines = []
    for head, body in re.findall(r"^(\S.*)((?:\n+ +.*)*)", text, re.M):
        name, _, kind = head.partition(" : ")
        description = " ".join(body.split())
        lines.append(
            f"- `{name}`"
            + f" ({prose(kind)})" * bool(kind)
            + f": {prose(description)}" * bool(body)
        )
    return "\n".join(lines)


def docstring(item: Any) -> Iterator[str]:
    summary, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(item) or "", flags=re.M)
    yield from blocks(summary)
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        yield from [entries(text)] if title in _TABLES else blocks(text)


def call(name: str, item: Any) -> str:
    """The signature without annotations, which the text gives in words."""
    parameters = inspect.signature(item).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"```text\n{name}{inspect.Signature(plain)}\n```"


def describe(name: str, item: Any) -> Iterator[str]:
    item = getattr(item, "py_func", item)
    yield f"### `{name}`"
    is_record = dataclasses.is_dataclass(item) and "Attributes" in (item.__doc__ or "")
    if inspect.isfunction(item):
        yield call(name, item)
    elif not (is_record or getattr(item, "_is_protocol", False)) and "__init__" in vars(item):
        yield call(name, item.__init__)
    yield from docstring(item)
    for method, function in vars(item).items() if inspect.isclass(item) else ():
        if inspect.isfunction(function) and function.__doc__ and not method.startswith("_"):
            yield call(f"{item.__name__}.{method}", function)
            yield from docstring(function)


def modules() -> Iterator[str]:
    public = {name: getattr(numba_scpg, name) for name in numba_scpg.__all__}
    top = {name: item for name, item in public.items() if not inspect.ismodule(item)}
    yield "## `numba_scpg`"
    for name in sorted(top, key=lambda name: name[0].isupper()):
        yield from describe(name, top[name])
    for prefix in (name for name in public if name not in top):
        yield f"## `numba_scpg.{prefix}`"
        yield from docstring(public[prefix])
        for name in public[prefix].__all__:
            if (item := getattr(public[prefix], name)) is not top.get(name):
                yield from describe(f"{prefix}.{name}", item)


def commands() -> Iterator[str]:
    yield "## The command"
    for name, module in COMMANDS.items():
        module.configure(parser := argparse.ArgumentParser(add_help=False))
        yield f"### `numba-scpg {name}`"
        yield prose(module.__doc__)
        # The layout of argparse's own help depends on the version of Python.
        lines = []
        for action in parser._actions:
            value = "|".join(action.choices or ()) or action.metavar or action.dest.upper()
            usage = f"{', '.join(action.option_strings)} {value if action.nargs != 0 else ''}"
            lines.append(
                f"- `{usage.strip()}`" + (f": {prose(action.help)}" if action.help else "")
            )
        if lines:
            yield "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing; fail if it is stale")
    text = "\n\n".join([INTRODUCTION, *modules(), *commands()]) + "\n"
    if not parser.parse_args().check:
        PAGE.write_text(text, encoding="utf-8")
    elif PAGE.read_text(encoding="utf-8") != text:
        sys.exit(f"{PAGE.name} does not match the docstrings: run scripts/reference.py")


if __name__ == "__main__":
    main()

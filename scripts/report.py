"""Rewrite the figures in the README and docs, and the README's picture, from the results in data/.

A figure stands between the comments <!-- NAME --> and <!-- /NAME -->.
"""

import argparse
import csv
import json
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any

ROOT = Path(__file__).parents[1]
OURS = "numba_scpg"
PEERS = ("eigsh", "PRIMME", "PRIMME + Jacobi")
FASTEST = "fastest of those three"

Row = dict[str, str]


def rows(name: str) -> list[Row]:
    with open(ROOT / "data" / f"{name}.csv", newline="") as file:
        return list(csv.DictReader(file))


def grouped(items: Iterable[Row], *keys: str) -> dict[tuple[str, ...], list[Row]]:
    groups = defaultdict(list)
    for row in items:
        groups[tuple(row[key] for key in keys)].append(row)
    return groups


def number(value: Any) -> str:
    if value in ("", None):
        return "capped"
    value = float(value)
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}" if value >= 1 else f"{value:.2g}"


def quotient(row: Row, top: str, bottom: str) -> float:
    return float(row[top]) / float(row[bottom])


def table(head: Sequence[str], body: Iterable[Sequence[Any]], source: str | None) -> str:
    lines = [
        "| " + " | ".join(map(str, cells)) + " |" for cells in (head, ["---"] * len(head), *body)
    ]
    if source:
        run = json.loads((ROOT / "data" / f"{source}.json").read_text())
        lines += ["", f"From `{run['command']}`, in `data/{source}.csv`."]
    return "\n".join(lines)


def ratios(items: list[Row], peer: str, statuses: Sequence[str] = ("ok",)) -> dict[str, float]:
    """The peer's time over ours, for each problem that both solved."""
    found = {}
    for key, group in grouped(items, *(key for key in ("matrix", "M") if key in items[0])).items():
        seconds = {
            row["solver"]: float(row["seconds"]) for row in group if row["status"] in statuses
        }
        theirs = [
            seconds[name] for name in (PEERS if peer == FASTEST else [peer]) if name in seconds
        ]
        if theirs and OURS in seconds:
            found[key[0].partition("/")[2] + "".join(f", M = {M}" for M in key[1:])] = (
                min(theirs) / seconds[OURS]
            )
    return found


def peer_line(items: list[Row], peer: str, statuses: Sequence[str] = ("ok",)) -> list[Any]:
    found = ratios(items, peer, statuses)
    failures = Counter(
        r["status"] for r in items if r["solver"] == peer and r["status"] not in statuses
    )
    losses = sorted((ratio, name) for name, ratio in found.items() if ratio < 1)
    lost = "; ".join(f"{name} ({number(ratio)})" for ratio, name in losses[:4])
    lost += f"; {len(losses) - 4} more" if len(losses) > 4 else ""
    left_out = ", ".join(f"{count} {status}" for status, count in failures.items())
    return [
        number(geometric_mean(found.values())) if found else "",
        len(found),
        lost or "none",
        left_out,
    ]


def against_peers(source: str) -> str:
    body = []
    for (suite,), items in grouped(rows(source), "suite").items():
        assert all(row["status"] == "ok" for row in items if row["solver"] == OURS)
        peers = [
            name
            for name in dict.fromkeys(row["solver"] for row in items)
            if name not in (OURS, "A @ x")
        ]
        if set(PEERS) <= set(peers):
            peers.insert(len(PEERS), FASTEST)
        body += [[suite, peer, *peer_line(items, peer)] for peer in peers]
        if "GLRT" in peers:
            both = peer_line(items, "GLRT", ("ok", "higher objective"))
            body.append([suite, "GLRT, counting its higher objectives", *both])
    return table(
        ["Suite", "Peer", "Speed-up", "Problems", "Slower on", "Peer left out"], body, source
    )


def products() -> str:
    suites = grouped(rows("eigenvalue"), "suite").items()
    costs = (
        f"{number(1 / geometric_mean(ratios(items, 'A @ x').values()))} on `{s}`"
        for (s,), items in suites
    )
    return f"A whole solve costs this many of SciPy's `A @ x`: {', '.join(costs)}."


def headline() -> str:
    suites = grouped(rows("eigenvalue"), "suite")
    names = {
        "schenk": "14 KKT matrices (Schenk_IBMNA and c-69)",
        "general": "36 graphs, meshes and others",
    }
    body = [
        [
            label,
            *(f"{geometric_mean(ratios(suites[suite,], peer).values()):.2g}x" for peer in PEERS),
        ]
        for suite, label in names.items()
    ]
    return table(["Speed-up over", *PEERS], body, None)


def power() -> str:
    items = rows("power")
    mean = geometric_mean(quotient(row, "power_seconds", "scpg_seconds") for row in items)
    passes = [int(row["scpg_passes"]) for row in items]
    capped = sum(not row["power_passes"] for row in items)
    line = [number(mean), f"{min(passes)} to {max(passes)}", f"{capped} of {len(items)}"]
    return table(
        ["Power's time over SCPG's", "SCPG's passes", "Power runs capped"], [line], "power"
    )


def logistic() -> str:
    groups = grouped(rows("logistic"), "l2")
    head = ["l2", *(f"{row['solver']} (ms)" for row in next(iter(groups.values())))]
    body = [
        [l2, *(number(1e3 * float(r["seconds"])) for r in items)] for (l2,), items in groups.items()
    ]
    return table(head, body, "logistic")


def with_mean(source: str, head: list[str], cells: Any, top: str, bottom: str) -> str:
    items = rows(source)
    body = [[*cells(row), number(quotient(row, top, bottom))] for row in items]
    mean = number(geometric_mean(quotient(row, top, bottom) for row in items))
    return table(head, [*body, ["geometric mean", *[""] * (len(head) - 2), mean]], source)


def iteration() -> str:
    head = ["Matrix", "nnz", "Iteration / `A @ x`"]
    return with_mean(
        "scaling_iteration",
        head,
        lambda r: [r["matrix"], r["nnz"]],
        "pass_seconds",
        "product_seconds",
    )


def threads() -> str:
    def cells(row: Row) -> list[str]:
        return [
            row["kind"],
            row["nnz"],
            f"{row['passes_1']}, {row['passes_2']}",
            number(row["seconds_1"]),
        ]

    head = ["Problem", "nnz", "Passes on 1, 2 threads", "Seconds on 1", "Speed-up on 2"]
    return with_mean("scaling_threads", head, cells, "seconds_1", "seconds_2")


def scale() -> str:
    head = [
        "Problem",
        "n",
        "nnz",
        "Pass (ns / entry)",
        "`A @ x` (ns / entry)",
        "Extra memory (vectors)",
        "Solve (s)",
    ]
    body = [
        [r["kind"], r["n"], r["nnz"]]
        + [number(1e9 * quotient(r, key, "nnz")) for key in ("pass_seconds", "product_seconds")]
        + [number(quotient(r, "extra_bytes", "n") / 8), number(r["seconds"])]
        for r in rows("scaling_scale")
    ]
    return table(head, body, "scaling_scale")


def large_cubic() -> str:
    body = [
        [
            r["convex"].lower(),
            r["n"],
            r["M"],
            r["passes"],
            number(r["seconds"]),
            number(quotient(r, "extra_bytes", "n") / 8),
        ]
        for r in rows("scaling_cubic")
    ]
    return table(
        ["Convex", "n", "M", "Passes", "Seconds", "Extra memory (vectors)"], body, "scaling_cubic"
    )


def startup() -> str:
    body = [
        [
            r["work"],
            number(r["seconds"]),
            r["peer"],
            r["peer"] and number(quotient(r, "seconds", "peer_seconds")),
        ]
        for r in rows("startup")
    ]
    return table(["Work", "Seconds", "Beside", "Our time over that"], body, "startup")


def experiment(source: str, *keys: str) -> str:
    def cell(row: Row) -> str:
        passes = f"{float(row['passes']):.0f} / " if row.get("passes") else ""
        return passes + number(row["seconds"] and 1e3 * float(row["seconds"]))

    groups = grouped(rows(source), *keys)
    head = [*keys, *(row["method"] for row in next(iter(groups.values())))]
    return table(head, [[*key, *map(cell, items)] for key, items in groups.items()], source)


def machine(scripts: str) -> str:
    """The hardware and versions of the runs whose script's name begins with `scripts`."""
    runs = [json.loads(path.read_text()) for path in sorted((ROOT / "data").glob("*.json"))]
    described = (
        f"{run['processor']}, {run['cores']} cores; "
        + ", ".join(map(" ".join, run["versions"].items()))
        + "."
        for run in runs
        if f"scripts/{scripts}" in run["command"]
    )
    return "\n".join(dict.fromkeys(described))


FIGURES = {
    "machine": lambda: machine("benchmark"),
    "paper_machine": lambda: machine("paper"),
    "eigenvalue": lambda: against_peers("eigenvalue"),
    "eigenpairs": lambda: against_peers("eigenpairs_6"),
    "cubic": lambda: against_peers("cubic"),
    "table1": lambda: experiment("table1", "case", "n", "M"),
    "table2": lambda: experiment("table2", "n", "T", "M"),
    "figures12": lambda: experiment("figures12", "matrix"),
    "figure3": lambda: experiment("figure3", "l2"),
} | {
    figure.__name__: figure
    for figure in (
        headline,
        products,
        power,
        logistic,
        iteration,
        threads,
        scale,
        large_cubic,
        startup,
    )
}


def draw_headline(path: Path) -> None:
    from matplotlib.figure import Figure

    figure, suites = Figure((7.5, 2.9), layout="constrained"), grouped(rows("eigenvalue"), "suite")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, suite, title in zip(
        panels, ("schenk", "general"), ("KKT matrices", "Other matrices"), strict=True
    ):
        for level, peer in enumerate(PEERS):
            values = list(ratios(suites[suite,], peer).values())
            heights = [-level + 0.07 * (i % 5 - 2) for i in range(len(values))]
            axes.semilogx(values, heights, "o", color="#0072B2", alpha=0.5, ms=4, mew=0)
            axes.vlines(geometric_mean(values), -level - 0.3, -level + 0.3, color="#D55E00")
        axes.axvline(1, color="0.4", linestyle=":")
        axes.set(title=title, yticks=[0, -1, -2], yticklabels=PEERS)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(
        "peer's time / numba_scpg's: a dot for each matrix, a bar for the geometric mean", size=10
    )
    figure.savefig(path, dpi=130)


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
        draw_headline(ROOT / "data" / "speedups.png")


if __name__ == "__main__":
    main()

"""Reading the results in data/, and writing them as Markdown tables."""

import csv
import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any

ROOT = Path(__file__).parents[2]
OURS = "numba_scpg"
PEERS = ("eigsh", "PRIMME", "PRIMME + Jacobi")
FASTEST = "fastest of those three"

Row = dict[str, str]


class NotRecorded(Exception):
    """A benchmark has not been run since it began to measure what a figure needs."""


class _Recorded(Row):
    def __missing__(self, column: str) -> str:
        raise NotRecorded(f"its data has no column {column!r} yet")


def rows(name: str) -> list[Row]:
    path = ROOT / "data" / f"{name}.csv"
    if not path.exists():
        raise NotRecorded(f"data/{path.name} has not been recorded yet")
    with open(path, newline="") as file:
        return list(map(_Recorded, csv.DictReader(file)))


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


def with_mean(source: str, head: list[str], cells: Any, top: str, bottom: str) -> str:
    items = rows(source)
    body = [[*cells(row), number(quotient(row, top, bottom))] for row in items]
    mean = number(geometric_mean(quotient(row, top, bottom) for row in items))
    return table(head, [*body, ["geometric mean", *[""] * (len(head) - 2), mean]], source)


def machine(folder: str) -> str:
    """The hardware and versions of the runs of the scripts in one folder."""
    runs = [json.loads(path.read_text()) for path in sorted((ROOT / "data").glob("*.json"))]
    machines: dict[str, dict[str, None]] = defaultdict(dict)
    for run in runs:
        if f"scripts.{folder}." in run["command"]:
            versions = dict.fromkeys(map(" ".join, run["versions"].items()))
            machines[f"{run['processor']}, {run['cores']} cores"] |= versions
    return "\n".join(f"{name}; {', '.join(versions)}." for name, versions in machines.items())

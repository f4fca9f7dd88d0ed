"""What the scripts for the paper's tables and figures share."""

import argparse
import statistics
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import numba_scpg as scpg
from scripts.benchmarks import harness


def parser(description: str | None, cap: float, paper: str) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--paper", action="store_true", help=paper)
    result.add_argument(
        "--cap", type=float, default=cap, help=f"seconds for a run (default: {cap})"
    )
    result.add_argument("--seeds", type=int, default=5, help="runs to average (default: 5)")
    harness.add_output(result)
    return result


def begin() -> None:
    harness.one_thread()
    warnings.simplefilter("ignore", scpg.ConvergenceWarning)  # the results say what was capped


def cell(solve: Callable[..., Any], seeds: int, cap: float) -> dict[str, Any]:
    """Mean passes and seconds over the seeds. The first run that reaches the cap ends the cell."""
    solve(seed=0, max_passes=1)  # compiles
    runs = []
    for seed in range(seeds):
        runs.append(solve(seed=seed, max_time=cap))
        if not runs[-1].converged:
            return {"passes": None, "seconds": None}
    return {
        name: statistics.fmean(getattr(run, name) for run in runs) for name in ("passes", "seconds")
    }


def panels(count: int) -> tuple[Figure, list[Any]]:
    columns, rows = min(count, 2), (count + 1) // 2
    figure = Figure((5.6 * columns, 3.9 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.grid(color="0.9")
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def finish(figure: Figure, path: Path) -> None:
    entries = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def plot_table(groups: Mapping[str, Sequence[dict[str, Any]]], path: Path) -> None:
    """A panel for each group, of time against M. A capped cell has no point."""
    figure, axes = panels(len(groups))
    for panel, (title, rows) in zip(axes, groups.items(), strict=True):
        for method in dict.fromkeys(row["method"] for row in rows):
            points = [
                (row["M"], row["seconds"])
                for row in rows
                if row["method"] == method and row["seconds"]
            ]
            panel.plot([p[0] for p in points], [p[1] for p in points], "o-", label=method)
        panel.set(title=title, xlabel="M", ylabel="time (s)")
        if any(row["seconds"] for row in rows):
            panel.set(xscale="log", yscale="log")
    finish(figure, path)


def plot_curves(
    groups: Mapping[str, Mapping[str, list[tuple[Any, Any]]]], quantity: str, path: Path
) -> None:
    """A panel for each group, with a line for each seed of each method."""
    figure, axes = panels(len(groups))
    for panel, (title, methods) in zip(axes, groups.items(), strict=True):
        for index, (method, curves) in enumerate(methods.items()):
            for seed, curve in enumerate(curves):
                style = {"alpha": 0.25, "lw": 0.8} if seed else {"label": method}
                panel.loglog(*curve, color=f"C{index}", **style)
        panel.set(xlabel="time (s)", ylabel=quantity)
        panel.set_title(title, parse_math=False)
    finish(figure, path)

"""The figures of the optimisation benchmarks and the paper's experiments."""

from collections.abc import Callable
from statistics import geometric_mean

from .tables import OURS, Row, against_peers, grouped, machine, number, quotient, rows, table

EVALUATIONS = ("fun", "grad", "hess")


def logistic() -> str:
    body = []
    for row in rows("logistic"):
        described = [row.pop(key) for key in ("data", "T", "n", "l2")]
        ours = float(row.pop(OURS))
        peers = [(float(seconds), name) for name, seconds in row.items() if seconds]
        best = (
            [number(1e3 * min(peers)[0]), min(peers)[1], number(min(peers)[0] / ours)]
            if peers
            else ["capped", "", ""]
        )
        body.append([*described, number(1e3 * ours), *best])
    head = ["Data", "T", "n", "l2", "Ours (ms)", "scikit-learn (ms)", "Its best solver", "Speed-up"]
    return table(head, body, "logistic")


def cutest() -> str:
    items = rows("cutest")
    solved = {
        solver: {row["problem"]: row for row in group if row["status"] == "ok"}
        for (solver,), group in grouped(items, "solver").items()
    }
    common, count = set.intersection(*map(set, solved.values())), len(items) // len(solved)
    body = [
        [
            "cubic_newton" if solver == OURS else solver,
            f"{len(found)} of {count}",
            *(
                number(geometric_mean(max(int(found[p][k]), 1) for p in sorted(common)))
                for k in EVALUATIONS
            ),
            ", ".join(sorted(set(found) - set(solved[OURS]))),
        ]
        for solver, found in solved.items()
    ]
    head = ["Method", "Solved", "Objectives", "Gradients", "Hessians", "Solved where ours failed"]
    return table(head, body, "cutest")


def plain(source: str, scale: float = 1.0) -> str:
    """A file whose first column names the row, and whose others are numbers."""
    items = rows(source)
    cells = [list(row.values()) for row in items]
    body = [[name, *(number(scale * float(value)) for value in rest)] for name, *rest in cells]
    return table(list(items[0]), body, source)


def table1(cell: Callable[[Row], str], source: str | None) -> str:
    groups = grouped(rows("table1"), "case", "n", "M")
    head = ["case", "n", "M", *(row["method"] for row in next(iter(groups.values())))]
    body = [
        [*key, *(cell(row) if row["status"] == "ok" else row["status"] for row in items)]
        for key, items in groups.items()
        if any(row["status"] != "not run" for row in items)
    ]
    return table(head, body, source)


def passes_and_range(row: Row) -> str:
    spread = f"{row['fewest']} to {row['most']}" if int(row["runs"]) > 1 else "one run"
    return f"{row['passes']} ({spread})"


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


def experiment(source: str, *keys: str) -> str:
    def cell(row: Row) -> str:
        passes = f"{float(row['passes']):.0f} / " if row.get("passes") else ""
        return passes + number(row["seconds"] and 1e3 * float(row["seconds"]))

    groups = grouped(rows(source), *keys)
    head = [*keys, *(row["method"] for row in next(iter(groups.values())))]
    return table(head, [[*key, *map(cell, items)] for key, items in groups.items()], source)


FIGURES = {
    "paper_machine": lambda: machine("paper"),
    "cubic": lambda: against_peers("cubic"),
    "table1": lambda: table1(passes_and_range, None),
    "table1_seconds": lambda: table1(lambda row: number(row["seconds"]), "table1"),
    "cutest": cutest,
    "kernels_pass": lambda: plain("kernels_pass"),
    "kernels_loops": lambda: plain("kernels_loops", 1e6),
    "kernels_warm": lambda: plain("kernels_warm"),
    "table2": lambda: experiment("table2", "n", "T", "M"),
    "figures12": lambda: experiment("figures12", "matrix"),
    "figure3": lambda: experiment("figure3", "l2"),
    "logistic": logistic,
    "large_cubic": large_cubic,
}

"""The figures of the optimisation benchmarks and the paper's experiments."""

from .tables import Row, against_peers, grouped, machine, number, quotient, rows, table


def logistic() -> str:
    groups = grouped(rows("logistic"), "l2")
    head = ["l2", *(f"{row['solver']} (ms)" for row in next(iter(groups.values())))]
    body = [
        [l2, *(number(1e3 * float(r["seconds"])) for r in items)] for (l2,), items in groups.items()
    ]
    return table(head, body, "logistic")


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
    "table1": lambda: experiment("table1", "case", "n", "M"),
    "table2": lambda: experiment("table2", "n", "T", "M"),
    "figures12": lambda: experiment("figures12", "matrix"),
    "figure3": lambda: experiment("figure3", "l2"),
    "logistic": logistic,
    "large_cubic": large_cubic,
}

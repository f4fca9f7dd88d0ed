"""The figures of the eigenvalue benchmarks."""

from statistics import geometric_mean

from .tables import against_peers, grouped, machine, number, quotient, ratios, rows, table


def products() -> str:
    suites = grouped(rows("eigenvalue"), "suite").items()
    costs = (
        f"{number(1 / geometric_mean(ratios(items, 'A @ x').values()))} on `{s}`"
        for (s,), items in suites
    )
    return f"A whole solve costs this many of SciPy's `A @ x`: {', '.join(costs)}."


def power() -> str:
    items = rows("power")
    mean = geometric_mean(quotient(row, "power_seconds", "scpg_seconds") for row in items)
    passes = [int(row["scpg_passes"]) for row in items]
    capped = sum(not row["power_passes"] for row in items)
    line = [number(mean), f"{min(passes)} to {max(passes)}", f"{capped} of {len(items)}"]
    return table(
        ["Power's time over SCPG's", "SCPG's passes", "Power runs capped"], [line], "power"
    )


FIGURES = {
    "machine": lambda: machine("benchmarks"),
    "eigenvalue": lambda: against_peers("eigenvalue"),
    "eigenpairs": lambda: against_peers("eigenpairs_6"),
    "products": products,
    "power": power,
}

"""The figures of the eigenvalue benchmarks."""

from collections import Counter
from pathlib import Path
from statistics import geometric_mean

from .tables import PEERS, against_peers, grouped, machine, number, quotient, ratios, rows, table

SUITES = {
    "schenk": "14 KKT matrices (Schenk_IBMNA and c-69)",
    "general": "36 graphs, meshes and others",
    "stiff": "13 small stiff matrices",
}


def products() -> str:
    suites = grouped(rows("eigenvalue"), "suite").items()
    costs = (
        f"{number(1 / geometric_mean(ratios(items, 'A @ x').values()))} on `{s}`"
        for (s,), items in suites
    )
    return f"A whole solve costs this many of SciPy's `A @ x`: {', '.join(costs)}."


def headline() -> str:
    body = []
    for source, pairs in (("eigenvalue", 1), ("eigenpairs_6", 6)):
        for (suite,), items in grouped(rows(source), "suite").items():
            peers = ["eigsh(sigma=0)"] if suite == "stiff" else PEERS
            gains = {peer: ratios(items, peer) for peer in peers}
            best = {
                matrix: min((each[matrix], peer) for peer, each in gains.items() if matrix in each)
                for matrix in dict.fromkeys(name for each in gains.values() for name in each)
            }
            usual = Counter(peer for _, peer in best.values()).most_common(1)[0][0]
            means = gains[peers[0]].values(), [gain for gain, _ in best.values()]
            body.append(
                [SUITES[suite], pairs, *(f"{geometric_mean(m):.2g}x" for m in means), usual]
            )
    head = ["Matrices", "Pairs", "Over eigsh", "Over the fastest peer", "Most often fastest"]
    return table(head, body, None)


def power() -> str:
    items = rows("power")
    mean = geometric_mean(quotient(row, "power_seconds", "scpg_seconds") for row in items)
    passes = [int(row["scpg_passes"]) for row in items]
    capped = sum(not row["power_passes"] for row in items)
    line = [number(mean), f"{min(passes)} to {max(passes)}", f"{capped} of {len(items)}"]
    return table(
        ["Power's time over SCPG's", "SCPG's passes", "Power runs capped"], [line], "power"
    )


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


PICTURES = {"speedups.png": draw_headline}
FIGURES = {
    "machine": lambda: machine("benchmarks"),
    "eigenvalue": lambda: against_peers("eigenvalue"),
    "eigenpairs": lambda: against_peers("eigenpairs_6"),
    "headline": headline,
    "products": products,
    "power": power,
}

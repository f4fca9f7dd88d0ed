"""Every comparison with a peer in one table and one chart, and the README's figures."""

from pathlib import Path
from statistics import geometric_mean

from .large import gains
from .tables import FASTEST, OURS, PEERS, Row, grouped, number, quotient, ratios, rows, table

Gains = dict[str, float]  # for each problem, the peer's time over ours


def _suites(source: str, *suites: str) -> list[Row]:
    return [row for row in rows(source) if row["suite"] in suites]


def _replayed(source: str) -> Gains:
    return {row["request"]: quotient(row, "peer_seconds", "seconds") for row in rows(source)}


def _cubic() -> Gains:
    found: Gains = {}
    for peer in {row["solver"] for row in rows("cubic")} - {OURS}:
        for name, gain in ratios(rows("cubic"), peer).items():
            found[name] = min(gain, found.get(name, gain))
    return found


def _logistic() -> Gains:
    found = {}
    for row in rows("logistic"):
        name = "{}, {} x {}, l2 = {}".format(*(row.pop(key) for key in ("data", "T", "n", "l2")))
        ours = float(row.pop(OURS))
        if times := [float(seconds) for seconds in row.values() if seconds]:
            found[name] = min(times) / ours
    return found


def _comparisons() -> dict[str, Gains]:
    return {
        "Collection: KKT matrices": ratios(_suites("eigenvalue", "schenk"), FASTEST),
        "Collection: graphs and others": ratios(_suites("eigenvalue", "general"), FASTEST),
        "Collection: stiff matrices": ratios(_suites("eigenvalue", "stiff"), "eigsh(sigma=0)"),
        "Collection: six pairs": ratios(rows("eigenpairs_6"), FASTEST),
        "Stand-ins for its large families": gains("large_families"),
        "Large stiff problems": gains("large_stiff"),
        "The same, one pair": gains("large_single"),
        "Large graphs and spin systems": gains("large_others"),
        "Elastic solids": gains("large_solids"),
        "Meshes with a million unknowns": gains("multilevel"),
        "As eigsh: other libraries' calls": _replayed("dropin_clients"),
        "As eigsh: many pairs": _replayed("dropin_many"),
        "As eigsh: dense arrays": _replayed("dropin_dense"),
        "Cubic subproblem": _cubic(),
        "Logistic regression": _logistic(),
    }


def summary() -> str:
    body = []
    for kind, found in _comparisons().items():
        least, name = min((gain, name) for name, gain in found.items())
        losses = sum(gain < 1 for gain in found.values())
        mean = number(geometric_mean(found.values()))
        body.append([kind, len(found), mean, losses, f"{number(least)} ({name})"])
    return table(["Kind", "Problems", "Mean speed-up", "Slower on", "Least speed-up"], body, None)


def losses() -> str:
    found = [gain for each in _comparisons().values() for gain in each.values()]
    lost = sum(gain < 1 for gain in found)
    return f"A peer is faster on {lost} of these {len(found)} problems."


def schenk() -> str:
    power = [quotient(row, "power_seconds", "scpg_seconds") for row in rows("power")]
    body = [["SCPG, as published", "power iteration", number(geometric_mean(power)), len(power)]]
    items = grouped(rows("eigenvalue"), "suite")["schenk",]
    for peer in (*PEERS, "lobpcg + Jacobi"):
        found = ratios(items, peer).values()
        body.append(["The default call", peer, number(geometric_mean(found)), len(found)])
    return table(["Ours", "Against", "Times as fast", "Matrices in the mean"], body, None)


def draw(path: Path) -> None:
    from matplotlib.figure import Figure

    comparisons = _comparisons()
    figure = Figure((7.5, 1 + 0.27 * len(comparisons)), layout="constrained")
    axes = figure.subplots()
    for level, found in enumerate(comparisons.values()):
        values = list(found.values())
        heights = [level + 0.08 * (i % 5 - 2) for i in range(len(values))]
        axes.semilogx(values, heights, "o", color="#0072B2", alpha=0.5, ms=4, mew=0)
        axes.vlines(geometric_mean(values), level - 0.35, level + 0.35, color="#D55E00")
    axes.axvline(1, color="0.4", linestyle=":")
    axes.set_yticks(range(len(comparisons)), list(comparisons))
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(
        "The fastest peer's time over ours: a dot for each problem, a bar for the geometric mean",
        size=10,
    )
    figure.savefig(path, dpi=130)


PICTURES = {"speedups.png": draw}
FIGURES = {"summary": summary, "losses": losses, "schenk": schenk}

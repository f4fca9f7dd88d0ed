"""The figures on problems that take seconds, and on standing in for eigsh."""

from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

from .tables import OURS, Row, grouped, number, quotient, rows, table, with_mean

PROBLEMS = {
    "square": "Laplacian on a 700 x 700 grid",
    "membrane": "L-shaped drum, with a mass matrix",
    "cantilever": "Clamped steel beam, with a mass matrix",
    "free-block": "Free steel block, with a mass matrix",
    "plate": "Clamped plate, with a mass matrix",
    "surface": "Cotangent Laplacian, with lumped areas",
    "roll": "Neighbour graph of a Swiss roll",
    "cube": "Laplacian on a 70 x 70 x 70 grid",
    "cloud": "Neighbour graph in eight dimensions",
    "social": "Laplacian of a power-law graph",
    "spins": "Heisenberg ring of 22 spins",
    "spins-4": "Heisenberg ring of 20 spins",
    "twisted-spins": "Ring of 20 spins with a flux (complex)",
    "twisted-spins-4": "Ring of 20 spins with a flux (complex)",
    "anderson": "Lattice with a random potential",
}


class Race(NamedTuple):
    """One problem's rows. A peer that was stopped counts at its cap."""

    ours: Row
    peers: list[Row]

    @property
    def fastest(self) -> Row:
        return min((row for row in self.peers if row["status"] in ("ok", "timeout")), key=_seconds)

    def peer(self, name: str) -> Row:
        return next(row for row in self.peers if row["solver"] == name)

    def gain(self, peer: Row) -> float:
        return _seconds(peer) / _seconds(self.ours)

    @property
    def speed_up(self) -> str:
        return "over " * (self.fastest["status"] != "ok") + number(self.gain(self.fastest))


def _seconds(row: Row) -> float:
    return float(row["seconds"] or row["cap"])


def _races(source: str) -> list[Race]:
    ordered = (
        sorted(group, key=lambda row: row["solver"] != OURS)
        for group in grouped(rows(source), "problem").values()
    )
    return [Race(ours, peers) for ours, *peers in ordered]


def _time_and_memory(row: Row | None) -> str:
    if row is None:
        return ""
    if row["status"] == "ok":
        return f"{number(row['seconds'])} ({number(float(row['extra_bytes']) / 1e6)})"
    return f"over {number(row['cap'])}" if row["status"] == "timeout" else row["status"]


def races(source: str, column: str = "k", title: str = "k") -> str:
    """Seconds and extra megabytes for each solver, and the speed-up over the fastest peer."""
    found, body = _races(source), []
    solvers = list(dict.fromkeys(row["solver"] for row in rows(source)))
    for race in found:
        by_name = {row["solver"]: row for row in (race.ours, *race.peers)}
        cells = (_time_and_memory(by_name.get(name)) for name in solvers)
        body.append([*(race.ours[key] for key in ("problem", "n", column)), *cells, race.speed_up])
    mean = number(geometric_mean(race.gain(race.fastest) for race in found))
    body.append(["geometric mean", *[""] * (len(solvers) + 2), mean])
    return table(["Problem", "n", title, *solvers, "Speed-up"], body, source)


def over_plain_eigsh() -> str:
    def mean(source: str) -> str:
        gains = (race.gain(race.peer("eigsh(sigma)")) for race in _races(source))
        return number(geometric_mean(gains))

    return (
        f"Over plain `eigsh(sigma)` the speed-up is {mean('large_stiff')} for the first table and "
        f"{mean('large_single')} for the second, with a stopped run counted at its cap."
    )


def descriptions() -> str:
    return table(["Problem", "What it is"], PROBLEMS.items(), None)


def headline() -> str:
    def line(name: str, race: Race, k: str) -> list[str]:
        peer, times = race.fastest, (_seconds(race.ours), _seconds(race.fastest))
        size = f"{int(race.ours['n']):,}"
        gain = "over " * (peer["status"] != "ok") + f"{race.gain(peer):.2g}x"
        return [name, size, k, f"{times[0]:.2g}", peer["solver"], f"{times[1]:.2g}", gain]

    large = [*_races("large_stiff"), *_races("large_others")]
    body = [line(PROBLEMS[race.ours["problem"]], race, race.ours["k"]) for race in large]
    body += [
        line(f"Diffusion on a {race.ours['problem']} mesh", race, "1")
        for race in _races("multilevel")
        if "unstructured" in race.ours["problem"]
    ]
    head = ["Problem", "n", "Pairs", "Our seconds", "Fastest peer", "Its seconds", "Speed-up"]
    return table(head, body, None)


def _replayed(source: str, theirs: str = "SciPy (ms)") -> str:
    def cells(row: Row) -> list[str]:
        times = (number(1e3 * float(row[key])) for key in ("seconds", "peer_seconds"))
        return [row["request"], row["n"], *times]

    head = ["Call", "n", "Ours (ms)", theirs, "Speed-up"]
    if source != "dropin_overheads":
        return with_mean(source, head, cells, "peer_seconds", "seconds")
    body = [[*cells(row), number(quotient(row, "peer_seconds", "seconds"))] for row in rows(source)]
    return table(head, body, source)


def _whole_calls() -> str:
    keys = "patched_seconds", "unpatched_seconds"

    def cells(row: Row) -> list[str]:
        return [row["request"], row["n"], *(number(1e3 * float(row[key])) for key in keys)]

    head = ["Call", "n", "Patched (ms)", "Unpatched (ms)", "Speed-up"]
    return with_mean("dropin_clients", head, cells, *reversed(keys))


FIGURES = {
    "dropin_whole": _whole_calls,
    "large_headline": headline,
    "large_problems": descriptions,
    "large_plain": over_plain_eigsh,
    "dropin_overheads": partial(_replayed, "dropin_overheads", "The other (ms)"),
    **{f"large_{part}": partial(races, f"large_{part}") for part in ("stiff", "single", "others")},
    **{f"dropin_{p}": partial(_replayed, f"dropin_{p}") for p in ("clients", "many", "dense")},
}

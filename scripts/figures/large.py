"""The figures on problems that take seconds, and on standing in for eigsh."""

from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

from .tables import OURS, Row, grouped, number, quotient, rows, table, with_mean

_PARTS = "stiff", "single", "others", "families", "solids"
PROBLEMS = {
    "square": "Laplacian on a 700 x 700 grid",
    "membrane": "L-shaped drum",
    "cantilever": "Clamped steel beam",
    "free-block": "Free steel block",
    "plate": "Clamped plate",
    "surface": "Cotangent Laplacian of a surface",
    "roll": "Neighbour graph of a Swiss roll",
    "cube": "Laplacian on a 70 x 70 x 70 grid",
    "cloud": "Neighbour graph in eight dimensions",
    "social": "Laplacian of a power-law graph",
    "spins": "Heisenberg ring of 22 spins",
    "spins-4": "Heisenberg ring of 20 spins",
    "twisted-spins": "Ring of 20 spins with a flux (complex)",
    "twisted-spins-4": "Ring of 20 spins with a flux (complex)",
    "anderson": "Lattice with a random potential",
    "hexahedra": "Hexahedra",
    "tetrahedra": "Irregular tetrahedra with stiff inclusions",
    "quadratic": "Quadratic tetrahedra",
    "hexahedra-modes": "Hexahedra, with a mass matrix",
}


class Race(NamedTuple):
    """One problem's rows. A peer that was stopped counts at its cap."""

    ours: Row
    peers: list[Row]

    @property
    def name(self) -> str:
        return PROBLEMS.get(self.ours["problem"], self.ours["problem"])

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
        body.append([race.name, race.ours["n"], race.ours[column], *cells, race.speed_up])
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


def without_geometry() -> str:
    single = [race for race in _races("large_solids") if race.ours["k"] == "1"]
    blind = [Race(race.ours, race.peers[:-1]) for race in single]
    gain = geometric_mean(race.gain(race.fastest) for race in blind)
    memory = max(quotient(race.ours, "extra_bytes", "matrix_bytes") for race in single)
    return (
        f"For one pair, the speed-up over the peers that have no geometry is {number(gain)}, and "
        f"our extra memory is at most {number(memory)} times the matrix."
    )


def gains(source: str) -> dict[str, float]:
    """The speed-up over the fastest peer, for each problem."""
    return {
        f"{race.name}, k = {race.ours.get('k', 1)}": race.gain(race.fastest)
        for race in _races(source)
    }


def _milliseconds(row: Row, *keys: str) -> list[str]:
    return [number(1e3 * float(row[key])) for key in keys]


def replayed(source: str) -> str:
    def cells(row: Row) -> list[str]:
        return [row["request"], row["n"], *_milliseconds(row, "seconds", "peer_seconds")]

    head = ["Call", "n", "Ours (ms)", "SciPy (ms)", "Speed-up"]
    return with_mean(source, head, cells, "peer_seconds", "seconds")


def clients() -> str:
    items = rows("dropin_clients")
    alone = [quotient(row, "peer_seconds", "seconds") for row in items]
    whole = [quotient(row, "unpatched_seconds", "patched_seconds") for row in items]
    body = []
    for row, first, second in zip(items, alone, whole, strict=True):
        cells = [row["request"], row["n"], *_milliseconds(row, "seconds", "peer_seconds")]
        cells += [number(first), *_milliseconds(row, "patched_seconds", "unpatched_seconds")]
        body.append([*cells, number(second)])
    first, second = (number(geometric_mean(each)) for each in (alone, whole))
    body.append(["geometric mean", "", "", "", first, "", "", second])
    head = ["Call", "n", "Our eigsh (ms)", "SciPy's (ms)", "Speed-up"]
    head += ["Whole call, patched (ms)", "Unpatched (ms)", "Speed-up"]
    return table(head, body, "dropin_clients")


def overheads() -> str:
    body = [
        [row["request"], row["n"], number(quotient(row, "peer_seconds", "seconds"))]
        for row in rows("dropin_overheads")
    ]
    return table(["Call", "n", "Speed-up"], body, "dropin_overheads")


FIGURES = {
    "dropin_clients": clients,
    "without_geometry": without_geometry,
    "large_plain": over_plain_eigsh,
    "dropin_overheads": overheads,
    **{f"large_{part}": partial(races, f"large_{part}") for part in _PARTS},
    **{f"dropin_{p}": partial(replayed, f"dropin_{p}") for p in ("many", "dense")},
}

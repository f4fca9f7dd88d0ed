"""The figures on size, threads and the multilevel cycle."""

from statistics import geometric_mean

from .large import PROBLEMS, races
from .tables import number, quotient, rows, table, with_mean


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
    body, gains = [], []
    for r in rows("threads"):
        idle, busy, bare = (
            quotient(r, f"{k}_1", f"{k}_2") for k in ("idle", "busy", "idle_products")
        )
        gains.append((idle, busy, 2 * bare))
        name = PROBLEMS.get(r["problem"], r["problem"])
        body.append([name, r["method"], *map(number, gains[-1])])
    means = (number(geometric_mean(column)) for column in zip(*gains, strict=True))
    head = ["Problem", "Method", "Speed-up, idle", "Speed-up, busy", "Bare products"]
    return table(head, [*body, ["geometric mean", "", *means]], "threads")


def scale() -> str:
    head = ["Problem", "n", "nnz", "Method", "Iterations", "Seconds", "Time / `A @ x`"]
    body = [
        [r[key] for key in ("kind", "n", "nnz", "method", "passes")]
        + [number(r["seconds"]), number(quotient(r, "seconds", "product_seconds"))]
        + [number(quotient(r, "extra_bytes", "n") / 8)]
        for r in rows("scaling_scale")
    ]
    return table([*head, "Extra memory (vectors)"], body, "scaling_scale")


def multilevel() -> str:
    return races("multilevel", "passes", "Iterations")


FIGURES = {"iteration": iteration, "threads": threads, "scale": scale, "multilevel": multilevel}

"""The figures on size, threads and the multilevel cycle."""

from .large import races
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
    head = ["Problem", "nnz", "k", "Method", "Iterations on 1, 2"]
    body = [
        [r["kind"], r["nnz"], r["k"], r["method"], f"{r['passes_1']}, {r['passes_2']}"]
        + [number(quotient(r, f"{load}_1", f"{load}_2")) for load in ("idle", "busy")]
        for r in rows("scaling_threads")
    ]
    return table([*head, "Speed-up, idle", "Speed-up, busy"], body, "scaling_threads")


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

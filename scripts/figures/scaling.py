"""The figures on size and threads."""

from .tables import Row, number, quotient, rows, table, with_mean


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
    def cells(row: Row) -> list[str]:
        return [
            row["kind"],
            row["nnz"],
            f"{row['passes_1']}, {row['passes_2']}",
            number(row["seconds_1"]),
        ]

    head = ["Problem", "nnz", "Passes on 1, 2 threads", "Seconds on 1", "Speed-up on 2"]
    return with_mean("scaling_threads", head, cells, "seconds_1", "seconds_2")


def scale() -> str:
    head = [
        "Problem",
        "n",
        "nnz",
        "Pass (ns / entry)",
        "`A @ x` (ns / entry)",
        "Extra memory (vectors)",
        "Solve (s)",
    ]
    body = [
        [r["kind"], r["n"], r["nnz"]]
        + [number(1e9 * quotient(r, key, "nnz")) for key in ("pass_seconds", "product_seconds")]
        + [number(quotient(r, "extra_bytes", "n") / 8), number(r["seconds"])]
        for r in rows("scaling_scale")
    ]
    return table(head, body, "scaling_scale")


FIGURES = {"iteration": iteration, "threads": threads, "scale": scale}

"""The figure on sequences of matrices."""

from .tables import grouped, number, quotient, rows, table


def sequences() -> str:
    body = []
    for key, changes in grouped(rows("sequences"), "problem", "n", "k", "method").items():
        gains = [number(quotient(row, "fresh", "later")) for row in changes]
        first = number(quotient(changes[0], "first", "fresh"))
        body.append([*key, number(changes[0]["fresh"]), first, *gains])
    head = ["Problem", "n", "k", "Method", "Fresh, seconds", "First / fresh"]
    return table([*head, "Speed-up, diagonal", "Speed-up, entries"], body, "sequences")


FIGURES = {"sequences": sequences}

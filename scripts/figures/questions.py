"""The figures on definiteness and on bands."""

from statistics import geometric_mean

from .large import PROBLEMS
from .tables import grouped, number, quotient, rows, table


def definiteness() -> str:
    items, body = rows("definiteness"), []
    for (suite,), group in (grouped(items, "suite") | {("all",): items}).items():
        gains = [quotient(row, "certified_seconds", "seconds") for row in group]
        body.append([suite, len(group), number(geometric_mean(gains)), number(min(gains))])
    return table(["Suite", "Matrices", "Mean speed-up", "Least"], body, "definiteness")


def bands() -> str:
    body = []
    for row in rows("bands"):
        cells = [PROBLEMS[row["problem"]], row["request"], row["pairs"], number(row["seconds"])]
        gain = row["slepc_seconds"] and number(quotient(row, "slepc_seconds", "seconds"))
        body.append([*cells, number(quotient(row, "extra_bytes", "vector_bytes")), gain])
    head = ["Problem", "Request", "Pairs", "Seconds", "Memory", "Speed-up over SLEPc"]
    return table(head, body, "bands")


FIGURES = {"definiteness": definiteness, "bands": bands}

"""The figures on start-up and reading."""

from .tables import number, quotient, rows, table


def startup() -> str:
    body = [
        [
            r["work"],
            number(r["seconds"]),
            r["peer"],
            r["peer"] and number(quotient(r, "seconds", "peer_seconds")),
        ]
        for r in rows("startup")
    ]
    return table(["Work", "Seconds", "Beside", "Our time over that"], body, "startup")


FIGURES = {"startup": startup}

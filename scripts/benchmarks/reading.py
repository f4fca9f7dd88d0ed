"""The time to read a table with labels, beside the same numbers without them."""

import argparse
import csv
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import numba_scpg as scpg

_R = {"sep": " ", "index_label": False, "quoting": csv.QUOTE_NONNUMERIC}  # as write.table does


def _tables(n: int) -> Iterator[tuple[str, str, dict[str, str]]]:
    """Each table's name, its plain text, and its labelled texts."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((n, n)).round(5))
    words = [f"g{k}" for k in range(n)]
    named = pd.DataFrame(frame.to_numpy(), words, words)
    labelled = {"numbers": frame.to_csv(), "words": named.to_csv(), "R": named.to_csv(**_R)}
    yield f"dense, {n} x {n}", frame.to_csv(header=False, index=False), labelled

    count = n * n // 2
    i, j = np.sort(rng.integers(0, count // 10, count)), rng.integers(0, count // 10, count)
    j[0] = i[0]
    frame = pd.DataFrame({"row": i, "col": j, "value": rng.random(count).round(5)})
    named = frame.set_axis([f"e{k}" for k in range(count)])
    labelled = {"numbers": frame.to_csv(), "words": named.to_csv(), "R": named.to_csv(**_R)}
    yield f"{count} triplets", frame.to_csv(header=False, index=False), labelled

    edges = pd.DataFrame({"source": np.minimum(i, j), "target": np.maximum(i, j)})
    labelled = {"numbers": edges.to_csv(), "names": edges.map("v{}".format).to_csv(index=False)}
    yield f"{count} edges", edges.to_csv(header=False, index=False), labelled


def _seconds(text: str, repeats: int) -> tuple[float, int]:
    """The least processor time of a reading, and the number of entries that it gave."""
    times = []
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "A")).write_text(text)
        for _ in range(repeats):
            start = time.process_time()
            matrix = scpg.read_matrix(path)
            times.append(time.process_time() - start)
    return min(times), matrix.nnz


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1000, help="of the dense table")
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    print(f"{'table':<22}{'labels':<10}{'plain, s':>10}{'labelled, s':>13}{'ratio':>7}")
    for name, text, labelled in _tables(args.rows):
        plain, entries = _seconds(text, args.repeats)
        for labels, other in labelled.items():
            seconds, found = _seconds(other, args.repeats)
            if found != entries:
                raise SystemExit(f"{name} has {entries} entries, but {found} with {labels}")
            print(f"{name:<22}{labels:<10}{plain:>10.3f}{seconds:>13.3f}{seconds / plain:>7.2f}")


if __name__ == "__main__":
    main()

"""The process that reads and solves. It takes jobs on standard input, one JSON object a line."""

import dataclasses
import functools
import json
import os
import queue
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any

from ..collection.index import Entry
from ..collection.matrices import read_argument
from ..driver import warm_up
from ..eigen.front.smallest import smallest_eigenvalue
from ..errors import ConvergenceWarning, DownloadError, TooLargeError
from .table import Row


@functools.lru_cache(maxsize=1)  # the methods for one matrix come in a row
def _read(place: Any, variable: str | None, max_bytes: float | None) -> Any:
    return read_argument(place, variable, None, max_bytes)


def solve(job: dict[str, Any], announce: Callable[[Row], None]) -> Row:
    """Do one job. `announce` receives what is known of the row just before the solver starts."""
    row, place = Row(job["matrix"], job["method"]), job["place"]
    if job["mirror"]:
        os.environ.setdefault("NUMBA_SCPG_MIRROR", job["mirror"])
    if isinstance(place, dict):
        place = Entry(**place)
        row = dataclasses.replace(row, n=place.rows, nnz=place.nnz)
        if place.rows != place.columns:
            message = f"{place.rows} x {place.columns} is not square"
            return dataclasses.replace(row, status="unsuitable", error=message)
    try:
        A = _read(place, job["variable"], job["max_bytes"])
    except (ValueError, OSError, ImportError, MemoryError) as error:
        kinds = {DownloadError: "download-failed", TooLargeError: "unsuitable"}
        return dataclasses.replace(
            row, status=kinds.get(type(error), "unreadable"), error=str(error)
        )
    row = dataclasses.replace(row, n=A.shape[0], nnz=A.nnz)
    warm_up(row.method)
    announce(row)
    return _solve_matrix(A, row, job["options"])


def _solve_matrix(A: Any, row: Row, options: dict[str, Any]) -> Row:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            result = smallest_eigenvalue(A, method=row.method, **options)
    except ValueError as error:
        return dataclasses.replace(row, status="unsuitable", error=str(error))
    late = options["max_time"] is not None and result.seconds >= options["max_time"]
    return dataclasses.replace(
        row,
        value=result.value,
        residual=result.residual,
        passes=result.passes,
        seconds=round(result.seconds, 6),
        status="ok" if result.converged else "timeout" if late else "not-converged",
        error="" if result.converged else str(caught[-1].message),
    )


def main() -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # nothing that a library prints may pass for a reply
    jobs: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            jobs.put(line)
        os._exit(0)  # the sweep has ended or was killed

    def reply(row: Row, final: bool = False) -> None:
        print(json.dumps([final, dataclasses.asdict(row)]), file=replies, flush=True)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        job = json.loads(jobs.get())
        try:
            reply(solve(job, reply), final=True)
        except Exception as error:
            reply(
                Row(job["matrix"], job["method"], status="crashed", error=repr(error)), final=True
            )

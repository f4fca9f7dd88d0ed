"""Jobs run in child processes, so that a crash or an overrun costs only its own row.

The children are plain subprocesses: multiprocessing would import the caller's script again.
"""

import contextlib
import dataclasses
import json
import os
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from ..errors import import_extra
from ..runtime.machine import available_cores
from .table import Row

Job = dict[str, Any]

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_GRACE = 20.0  # seconds past max_time after which a solver that has not stopped is killed


class Child:
    """A worker process, started on demand and again after it dies."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._process: Any = None
        self._lock, self._closed = threading.Lock(), False

    def _start(self) -> Any:
        package_root = str(Path(__file__).parents[2])
        script = f"import sys; sys.path.append({package_root!r}); "
        script += "from numba_scpg.sweep.worker import main; main()"
        return subprocess.Popen(
            [sys.executable, "-P", "-c", script],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=os.environ | dict.fromkeys(_THREAD_VARIABLES, str(self._threads)),
            start_new_session=True,  # or Ctrl-C would be recorded as a crash
        )

    def run(self, job: Job) -> Row:
        with self._lock:
            if self._closed:
                raise RuntimeError("the sweep has ended")
            if self._process is None or self._process.poll() is not None:
                self._process = self._start()
            process = self._process
        row, max_time = Row(job["matrix"], job["method"]), job["options"]["max_time"]
        overran = threading.Event()

        def kill() -> None:
            overran.set()
            process.kill()

        timer = threading.Timer((max_time or 0) + _GRACE, kill)
        with contextlib.suppress(BrokenPipeError):
            print(json.dumps(job), file=process.stdin, flush=True)
        try:
            while (line := process.stdout.readline()).endswith("\n"):
                final, cells = json.loads(line)
                row = Row(**cells)
                if final:
                    return row
                if max_time is not None:
                    timer.start()
        finally:
            timer.cancel()
        status = _reap(process)
        if overran.is_set():
            return dataclasses.replace(
                row, status="timeout", error="it overran max_time and was killed"
            )
        error = f"its worker died with status {status}; -9 often means that memory ran out"
        return dataclasses.replace(row, status="crashed", error=error)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._process is not None:
                self._process.kill()
                _reap(self._process)


def _reap(process: Any) -> int:
    status = process.wait()
    for pipe in (process.stdin, process.stdout):
        with contextlib.suppress(OSError):
            pipe.close()
    return status


def run_locally(jobs: Sequence[Job], processes: int) -> Generator[Row, None, None]:
    processes = min(processes, len(jobs))
    children = [Child(max(1, available_cores() // processes)) for _ in range(processes)]
    idle = list(children)

    def run(job: Job) -> Row:
        child = idle.pop()
        try:
            return child.run(job)
        finally:
            idle.append(child)

    pool = ThreadPoolExecutor(processes)
    try:
        for future in as_completed([pool.submit(run, job) for job in jobs]):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for child in children:
            child.close()


_on_this_worker = threading.local()


def _run_on_worker(payload: str) -> Row:
    if not hasattr(_on_this_worker, "child"):
        _on_this_worker.child = Child(threads=1)  # Dask already runs a task for each core
    return _on_this_worker.child.run(json.loads(payload))


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[Row, None, None]:
    distributed = import_extra("distributed", "cluster", "a sweep on a Dask cluster")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"no Dask scheduler answers at {address} ({error}): check the address"
        ) from None
    with client:
        futures = {
            client.submit(_run_on_worker, json.dumps(job), pure=False, priority=-order): job
            for order, job in enumerate(jobs)
        }
        waiting = distributed.as_completed(futures, loop=client.loop)
        for future in waiting:
            job = futures.pop(future)
            try:
                yield future.result()
            except distributed.KilledWorker as error:
                yield Row(job["matrix"], job["method"], status="crashed", error=str(error))
            except Exception as error:
                raise OSError(
                    f"the cluster failed ({error!r}). Check that numba_scpg is installed on its "
                    "workers, and run the sweep again to resume it"
                ) from None
            future.release()

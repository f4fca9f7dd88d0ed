"""What the benchmarks and the paper's experiments share: inputs, timing and result files."""

import csv
import importlib.metadata
import json
import math
import multiprocessing
import os
import platform
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from llvmlite.binding import get_host_cpu_name
from threadpoolctl import threadpool_limits

import numba_scpg as scpg
from scripts.benchmarks.problems import real_inputs

_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "primme",
    "pyamg",
    "scikit-sparse",
    "galahad-optrove",
    "scikit-learn",
)

_FINISHED = ("ok", "higher objective")

Call = Callable[[], Any]


def _given_data() -> Path | None:
    """A folder with reference.csv, mirror/ and libsvm/, which spares all downloads."""
    folder = os.environ.get("NUMBA_SCPG_TEST_DATA")
    return Path(folder) if folder else None


def test_data() -> Path:
    """A folder that holds libsvm/duke.bz2."""
    return _given_data() or real_inputs.fetch_duke().parents[1]


def references(suites: Iterable[str]) -> list[dict[str, str]]:
    if (given := _given_data()) is None:
        try:
            return [
                real_inputs.reference(name, s) for s in suites for name in real_inputs.SUITES[s]
            ]
        except scpg.DownloadError as error:
            sys.exit(str(error))
    with open(given / "reference.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    return [row for suite in suites for row in rows if row["suite"] == suite]


def archive(name: str) -> Path:
    given = _given_data()
    return given / "mirror" / "MM" / f"{name}.tar.gz" if given else scpg.collection.fetch(name)


def load(name: str) -> Any:
    return scpg.read_matrix(archive(name))


def one_thread() -> None:
    """Limit every BLAS that is loaded by now."""
    threadpool_limits(1)


def geometric_mean(values: Iterable[float]) -> float:
    values = list(values)
    return statistics.geometric_mean(values) if values else math.nan


def timed(call: Call) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def best_times(calls: Mapping[str, Call], rounds: int = 5) -> dict[str, float]:
    """The least time of each call. They take turns, so that a noisy spell hits them alike."""
    best = dict.fromkeys(calls, math.inf)
    for _ in range(rounds):
        for name, call in calls.items():
            best[name] = min(best[name], timed(call)[0])
            if best[name] < 0.02:  # again, now that its data is in the cache
                best[name] = min(best[name], timed(call)[0])
    return best


class Outcome(NamedTuple):
    status: str  # "ok", "timeout", or what went wrong
    seconds: float | None = None
    answer: Any = None


def attempt(call: Call, summarise: Callable[[Any], Any], cap: float) -> Outcome:
    """Run a call in a forked child, which is killed after `cap` seconds and may crash freely."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def child() -> None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        try:
            seconds, result = timed(call)
            sender.send(Outcome("ok", seconds, summarise(result)))
        except Exception as error:
            sender.send(Outcome(f"failed: {type(error).__name__}"))

    process = context.Process(target=child)
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(cap) else Outcome("timeout")
    except EOFError:
        return Outcome("failed: crashed")
    finally:
        process.kill()
        process.join()


def race(calls: Mapping[str, Call], outcomes: Mapping[str, Outcome]) -> dict[str, Outcome]:
    """Time again, warm and in turns, the calls that finished within a second."""
    quick = {
        name: calls[name] for name, o in outcomes.items() if o.status in _FINISHED and o.seconds < 1
    }
    total = sum(outcomes[name].seconds for name in quick)
    times = best_times(quick, 5 if total < 0.3 else 2)
    return {name: o._replace(seconds=times.get(name, o.seconds)) for name, o in outcomes.items()}


def show(*cells: Any) -> None:
    print(*(f"{cell:.4g}" if isinstance(cell, float) else cell for cell in cells), file=sys.stderr)


def _processor() -> str:
    """With the generation that Numba compiles for, which a virtual machine's name leaves out."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(": ")[2] for line in lines if "model name" in line]
    return f"{models[0] if models else platform.processor()} ({get_host_cpu_name()})"


def _environment() -> dict[str, Any]:
    installed = {d.name.replace("_", "-"): d.version for d in importlib.metadata.distributions()}
    script = Path(sys.argv[0]).resolve().with_suffix("").parts[-2:]
    return {
        "command": " ".join(["python -m", ".".join(["scripts", *script]), *sys.argv[1:]]),
        "processor": _processor(),
        "cores": os.cpu_count(),
        "versions": {"Python": platform.python_version()}
        | {name: installed[name] for name in _PACKAGES if name in installed},
    }


def write_results(folder: Path, name: str, rows: list[dict[str, Any]]) -> None:
    """Write NAME.csv, and beside it NAME.json with the command, versions and hardware."""
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / f"{name}.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({key: _cell(key, value) for key, value in row.items()})
    (folder / f"{name}.json").write_text(json.dumps(_environment(), indent=1) + "\n")
    show("wrote", folder / f"{name}.csv")


def _cell(key: str, value: Any) -> Any:
    if isinstance(value, str):
        return "'" * value.startswith(("=", "+", "-", "@")) + value
    return f"{value:.{12 if key == 'objective' else 4}g}" if isinstance(value, float) else value


def add_output(parser: Any) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("results"), help="folder (default: results)"
    )

"""`run`: turn a sweep's arguments into jobs, and record their rows."""

import dataclasses
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from ..collection.index import Entry, selected
from ..collection.matrices import locate
from ..eigen import METHODS
from ..gate import arguments
from ..gate.sparse import SYMMETRIZE
from ..io.limits import Limit
from ..io.reader import SUFFIXES
from ..plots import check_picture_path, plot_sweep
from .processes import Job, run_locally, run_on_cluster
from .table import Row, Table, one_line

Source = str | os.PathLike[str] | Entry


def run(
    matrices: Source | Iterable[Source] = (),
    *,
    out: str | os.PathLike[str],
    method: str | Iterable[str] = "auto",
    tol: float = 1e-8,
    seed: int = 0,
    max_passes: int | None = None,
    max_time: float | None = None,
    symmetrize: str | None = None,
    variable: str | None = None,
    max_bytes: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    retry_failed: bool = False,
    plot: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **filters: Any,
) -> list[Row]:
    """Find the smallest eigenvalue of many matrices, with a CSV row for each matrix and method.

    Run again with the same `out`, it does only what is missing. A matrix that fails costs only
    its own row.

    Parameters
    ----------
    matrices : name, path, Entry, or several
        A folder stands for the matrix files in and under it.
    out : str or path
        The CSV file. Rows made with other settings are never mixed into it.
    method : str or several
    tol, seed, max_passes, max_time, symmetrize
        For each solve, as in `smallest_eigenvalue`.
    variable, max_bytes
        As in `read_matrix`.
    jobs : int
        Local processes, which share the cores.
    scheduler : str, optional
        The address of a Dask scheduler to use instead.
    retry_failed : bool
        Also redo the rows whose status is not ``"ok"``.
    plot : str or path, optional
        Write a picture of time against size.
    progress : bool, optional
        Show a bar on standard error. By default, if that is a terminal.
    **filters
        Those of `collection.search`. The matrices that they select are added.

    Returns
    -------
    list of Row
        For the matrices and methods asked for, in that order, including rows from earlier runs.
    """
    methods = [method] if isinstance(method, str) else list(dict.fromkeys(method))
    for name in methods or [""]:
        arguments.choice("method", name, METHODS)
    options = _checked_options(tol, seed, max_passes, max_time, symmetrize)
    processes, path = arguments.integer("jobs", jobs), Path(out).resolve()
    if scheduler is not None and processes != 1:
        raise ValueError("jobs and scheduler are alternatives: give one of them")
    Limit(max_bytes)
    arguments.output_path("out", out)
    if plot is not None:
        check_picture_path(plot)
    shared = {"options": options, "variable": variable, "max_bytes": max_bytes}
    shared["mirror"] = os.environ.get("NUMBA_SCPG_MIRROR")
    wanted = {
        (label, name): {"matrix": label, "method": name, "place": place, **shared}
        for label, place in _places(matrices, filters, path.parent).items()
        for name in methods
    }
    with closing(Table(path, options | {"variable": variable})) as table:
        done = {key for key, row in table.rows.items() if row.status == "ok" or not retry_failed}
        left = [job for key, job in wanted.items() if key not in done]
        if left:
            _record(left, len(wanted), table, processes, scheduler, progress)
    rows = [table.rows[key] for key in wanted]
    if plot is not None:
        plot_sweep(rows, plot)
    return rows


def _checked_options(
    tol: float, seed: int, max_passes: int | None, max_time: float | None, symmetrize: str | None
) -> dict[str, Any]:
    return {
        "tol": arguments.tolerance(tol),
        "seed": arguments.integer("seed", seed, 0),
        "max_passes": None
        if max_passes is None
        else arguments.integer("max_passes", max_passes, 0),
        "max_time": None
        if max_time in (None, math.inf)
        else arguments.number("max_time", max_time),
        "symmetrize": symmetrize and arguments.choice("symmetrize", symmetrize, SYMMETRIZE),
    }


def _expand(source: Source) -> Iterator[Path | Entry]:
    place = locate(source)
    if isinstance(place, Entry) or not place.is_dir():
        yield place
        return
    for file in sorted(place.rglob("*")):
        hidden = any(part.startswith(".") for part in file.relative_to(place).parts)
        if file.suffix.lower() in SUFFIXES and file.is_file() and not hidden:
            yield file


def _places(
    matrices: Source | Iterable[Source], filters: dict[str, Any], folder: Path
) -> dict[str, Any]:
    """Each matrix's label, which does not depend on the working folder, and how to get it."""
    sources = [matrices] if isinstance(matrices, str | os.PathLike | Entry) else list(matrices)
    filtered = selected(filters)
    places = [*(place for source in sources for place in _expand(source)), *filtered]
    if not places:
        raise ValueError(
            "there is nothing to sweep: give names, files, a folder, or filters that match"
        )
    labelled: dict[str, Any] = {}
    for place in places:
        if isinstance(place, Entry):
            labelled[one_line(str(place))] = dataclasses.asdict(place)
        else:
            file = place.parent.resolve() / place.name
            label = file.relative_to(folder) if file.is_relative_to(folder) else file
            labelled[one_line(label.as_posix())] = str(file)
    return labelled


def _record(
    jobs: list[Job],
    total: int,
    table: Table,
    processes: int,
    scheduler: str | None,
    progress: bool | None,
) -> None:
    from tqdm import tqdm

    rows = run_locally(jobs, processes) if scheduler is None else run_on_cluster(jobs, scheduler)
    hidden = None if progress is None else not progress
    with (
        closing(rows),
        tqdm(total=total, initial=total - len(jobs), unit="solve", disable=hidden) as bar,
    ):
        for row in rows:
            table.add(dataclasses.replace(row, error=one_line(row.error)))
            bar.set_postfix_str(row.matrix[-30:], refresh=False)
            bar.update()

"""Pictures. Matplotlib is imported late, and its global state is never touched."""

import itertools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .gate import arguments

PicturePath = str | os.PathLike[str]

# Okabe and Ito's colours; the dashes keep the curves apart in grey.
COLOURS = ("#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
_DASHES = ("-", "--", "-.", ":")
_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg")


def check_picture_path(path: PicturePath) -> None:
    if arguments.output_path("plot", path).suffix.lower() not in _FORMATS:
        raise ValueError(f"plot must end in one of {', '.join(_FORMATS)}, not {os.fspath(path)!r}")


def new_axes(panels: int = 1, size: tuple[float, float] = (5.6, 3.9)) -> list[Any]:
    """Axes in rows of two, on a figure that needs no screen."""
    from matplotlib.figure import Figure

    columns, rows = min(panels, 2), (panels + 1) // 2
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    all_axes = [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]
    for axes in all_axes:
        axes.grid(color="0.9", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return all_axes


def save(axes: Any, path: PicturePath) -> None:
    check_picture_path(path)
    axes.figure.savefig(path, dpi=200)


def draw_curves(
    axes: Any, curves: Mapping[str, tuple[Any, Any]], title: str, quantity: str
) -> None:
    """Errors against time, both on logarithmic scales."""
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(_DASHES))
    for (label, (seconds, errors)), (colour, dashes) in zip(curves.items(), styles, strict=False):
        axes.loglog(
            seconds, errors, dashes, color=colour, label=label, marker="o", markevery=[-1], ms=3.5
        )
    axes.set(xlabel="time (s)", ylabel=quantity)
    axes.set_title(title, parse_math=False)
    _legend_below(axes)


def _legend_below(axes: Any) -> None:
    axes.legend(
        frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3
    )


def draw_eigenvalue_errors(
    axes: Any, runs: Mapping[str, Any], reference: float, title: str
) -> None:
    scale = abs(reference) or max(abs(run.history.value).max() for run in runs.values()) or 1.0
    curves = {
        label: (
            run.history.seconds,
            np.maximum(abs(run.history.value - reference), 2.0**-52 * scale),
        )
        for label, run in runs.items()
    }
    draw_curves(axes, curves, title, r"$|\lambda_k - \lambda_{\min}|$")


def plot_sweep(rows: Sequence[Any], path: PicturePath) -> None:
    (axes,) = new_axes()
    methods = dict.fromkeys(row.method for row in rows)
    for method, colour, marker in zip(methods, COLOURS, "os^Dv<>", strict=False):
        for solved, style, note in ((True, marker, ""), (False, "x", ", not ok")):
            chosen = [
                r for r in rows if r.method == method and r.seconds and (r.status == "ok") == solved
            ]
            if chosen:
                sizes, seconds = [max(r.nnz, 1) for r in chosen], [r.seconds for r in chosen]
                axes.loglog(sizes, seconds, style, color=colour, ms=4.5, label=method + note)
    solved_rows = sum(row.status == "ok" for row in rows)
    axes.set(xlabel="nonzeros", ylabel="time (s)", title=f"{solved_rows} of {len(rows)} solved")
    if axes.lines:
        _legend_below(axes)
    save(axes, path)

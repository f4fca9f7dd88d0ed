"""Draw vibration modes of an L-shaped membrane, for the README."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import numba_scpg as scpg

SHOWN = (1, 2, 5, 10)
FIRST = 9.6397238  # the first eigenvalue of the continuous problem on three unit squares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=200, help="to a unit length (default: 200)")
    parser.add_argument(
        "--out", type=Path, default=Path(__file__).parents[1] / "data" / "modes.png"
    )
    args = parser.parse_args()
    side = 2 * args.cells - 1
    inside = (np.indices((side, side)) < args.cells - 1).any(axis=0)
    keep = np.flatnonzero(inside)
    A = scpg.gallery.laplacian((side, side))[keep][:, keep] * args.cells**2
    result = scpg.eigenpairs(A, max(SHOWN), certify=True)
    if not result.certified or abs(result.values[0] / FIRST - 1) > 1 / args.cells:
        raise SystemExit(f"the first eigenvalue is {result.values[0]}, and should be near {FIRST}")
    figure = Figure((2.4 * len(SHOWN), 2.9), layout="constrained")
    for axes, number in zip(figure.subplots(1, len(SHOWN)), SHOWN, strict=True):
        mode, picture = result.vectors[:, number - 1], np.full((side, side), np.nan)
        picture[inside] = mode / mode[abs(mode).argmax()]
        axes.contourf(picture, np.linspace(-1.0001, 1.0001, 22), cmap="RdBu_r")
        corners = np.array([[0, 2, 2, 1, 1, 0, 0], [0, 0, 1, 1, 2, 2, 0]]) * args.cells - 1
        axes.plot(*corners, color="0.2", linewidth=1, clip_on=False)
        axes.set_title(rf"$\lambda_{{{number}}}$ = {result.values[number - 1]:.2f}")
        axes.set_aspect("equal")
        axes.set_axis_off()
    figure.supxlabel(f"Modes of an L-shaped membrane, with {len(keep):,} unknowns", size="medium")
    figure.savefig(args.out, dpi=110, bbox_inches="tight")


if __name__ == "__main__":
    main()

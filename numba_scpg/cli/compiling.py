"""Compile every kernel into the cache, as when building an image or before cluster jobs."""

import argparse
import os
import tempfile
import warnings

from . import shared

_LARGEST_KERNEL = 2**21  # bytes


def configure(parser: argparse.ArgumentParser) -> None:
    pass


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from ..kernels import matvec
    from .workload import STAGES

    folder = matvec.stats.cache_path  # type: ignore[attr-defined]
    _check_room(folder)
    with warnings.catch_warnings(), tqdm(STAGES.items(), unit="stage", disable=None) as bar:
        warnings.simplefilter("ignore")  # most of the runs are cut short on purpose
        for name, stage in bar:
            bar.set_postfix_str(name)
            stage()
    _check_room(folder)
    print(f"the kernels are compiled, and cached under {os.path.dirname(folder)}")
    return shared.DONE


def _check_room(folder: str | None) -> None:
    """A solve goes on when its kernels cannot be saved. Here that is the whole purpose."""
    try:
        if folder is None:
            raise OSError("no folder is writable")
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(_LARGEST_KERNEL))
    except OSError as error:
        raise OSError(
            f"the kernels cannot be cached ({error}): set NUMBA_CACHE_DIR to a writable folder "
            "with free space"
        ) from None

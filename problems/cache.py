"""Arrays that are computed once per machine."""

import logging
import os
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.typing import NDArray
from platformdirs import user_cache_path

from problems.arrays import Floats

_log = logging.getLogger(__name__)

UNREADABLE_ARRAYS = (OSError, ValueError, EOFError, BadZipFile, NotImplementedError)
"""What reading a damaged .npz file can raise."""


def cache_folder() -> Path:
    return Path(os.environ.get("HARNESS_CACHE") or user_cache_path("misspecbench"))


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    with path.open("rb") as file:
        archive = np.load(file, allow_pickle=False)
        arrays = dict(archive) if isinstance(archive, Mapping) else None
    # NumPy hands back as bytes a member that is too short to have its header.
    if arrays is None or not all(isinstance(each, np.ndarray) for each in arrays.values()):
        raise ValueError(f"{path} is not an archive of arrays")
    return arrays


def write_arrays(path: Path, arrays: Mapping[str, NDArray[Any]]) -> None:
    """An .npz file. Unlike `numpy.savez`, this takes any names, `file` among them."""
    with ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def cached_arrays(name: str, compute: Callable[[], dict[str, Floats]]) -> dict[str, Floats]:
    """The arrays stored under `name`, computed if need be.

    A lock makes concurrent callers wait for one computation, and the file appears whole or not
    at all. A cache that cannot be written costs time, and nothing else.
    """
    from filelock import FileLock

    path = cache_folder() / f"{name}.npz"
    arrays = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if path.exists():
                try:
                    return read_arrays(path)
                except UNREADABLE_ARRAYS:
                    _log.warning("The cache file %s is damaged; computing it again.", path)
            arrays = compute()
            partial = path.with_suffix(".partial")
            write_arrays(partial, arrays)
            partial.replace(path)
    except OSError as error:
        _warn_once(cache_folder(), error.strerror)
    return compute() if arrays is None else arrays


@cache
def _warn_once(folder: Path, cause: str | None) -> None:
    _log.warning(
        "Cannot cache in %s: %s. Set HARNESS_CACHE to a folder that you can write to.",
        folder,
        cause,
    )

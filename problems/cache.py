"""Arrays that are computed once per machine."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from platformdirs import user_cache_path

from problems.task import Floats

UNREADABLE_ARRAYS = (OSError, ValueError, EOFError, BadZipFile, NotImplementedError)
"""What reading a damaged .npz file can raise."""


def cache_folder() -> Path:
    return Path(os.environ.get("HARNESS_CACHE") or user_cache_path("misspecbench"))


def read_arrays(path: Path) -> dict[str, Floats]:
    with path.open("rb") as file:
        return dict(np.load(file, allow_pickle=False))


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
                    print(f"The cache file {path} is damaged; computing it again.", file=sys.stderr)
            arrays = compute()
            partial = path.with_suffix(".partial")
            with partial.open("wb") as file:
                np.savez(file, allow_pickle=False, **arrays)
            partial.replace(path)
    except OSError as error:
        print(
            f"Cannot cache in {path.parent}: {error.strerror}. "
            "Set HARNESS_CACHE to a folder that you can write to.",
            file=sys.stderr,
        )
    return compute() if arrays is None else arrays

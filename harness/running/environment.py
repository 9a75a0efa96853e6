"""What a worker's engines find: one thread, and a cache of compiled code."""

import logging
import os
import re
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from problems.cache import cache_folder

_log = logging.getLogger(__name__)

_CACHE_BYTES = 500 * 10**6
_ONE_THREAD = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "PJRT_NPROC",
    "NPROC",
)
_XLA_FLAGS = (
    "--xla_cpu_multi_thread_eigen=false",
    # These steps are thousands of small kernels. Light optimisation compiles them sooner, and
    # they run no slower for it.
    "--xla_cpu_parallel_codegen_split_count=1",
    "--xla_backend_optimization_level=1",
)


def worker_environment() -> dict[str, str]:
    """Libraries read these as they load, so they are set for the new process alone."""
    preferences = {
        "JAX_COMPILATION_CACHE_DIR": str(_compile_cache()),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.2",
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
        # Keeps glibc from handing each step's temporaries back to the system.
        "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
        "MALLOC_TRIM_THRESHOLD_": str(128 * 2**20),
    }
    return (
        {name: os.environ.get(name, value) for name, value in preferences.items()}
        | dict.fromkeys(_ONE_THREAD, "1")
        | {"XLA_FLAGS": " ".join([*_XLA_FLAGS, os.environ.get("XLA_FLAGS", "")]).strip()}
    )


def _compile_cache() -> Path:
    return cache_folder() / "jax"


def trim_compile_cache(most_bytes: int = _CACHE_BYTES) -> None:
    """Remove the entries that were used longest ago, until the rest are within the cap.

    JAX has a cap of its own, but then stops caching once any entry lacks its time stamp, as the
    entries of a killed process or of an uncapped cache do.
    """
    entries = []
    for path in _compile_cache().glob("*-cache"):
        with suppress(OSError):
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if (most_bytes := most_bytes - size) < 0:
            with suppress(OSError):
                path.unlink()


def mend_compile_cache() -> None:
    """JAX compiles again when it cannot read an entry, but leaves that entry for next time."""
    show = warnings.showwarning

    def remove_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        found = re.match(
            r"Error reading persistent compilation cache entry for '(\w+)'", str(message)
        )
        folder = Path(os.environ["JAX_COMPILATION_CACHE_DIR"])
        damaged = list(filter(_is_damaged, folder.glob(f"{found[1]}-*-cache"))) if found else []
        for path in damaged:
            _log.warning("The cache file %s is damaged; compiling it again.", path)
            with suppress(OSError):
                path.unlink()
        if not damaged:
            show(message, *details, **more)

    warnings.showwarning = remove_or_show


def _is_damaged(path: Path) -> bool:
    """Where JAX compresses with Zstandard, all of a function's entries count as damaged."""
    try:
        zlib.decompress(path.read_bytes())
    except (zlib.error, OSError):
        return True
    return False

"""What a worker's engines find: one thread, and a cache of compiled code."""

import os

from problems.cache import cache_folder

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
    """The environment variables of a worker. Libraries read them only as they load."""
    preferences = {
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.2",
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
        # Keeps glibc from handing each step's temporaries back to the system.
        "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
        "MALLOC_TRIM_THRESHOLD_": str(128 * 2**20),
    }
    # A cache that the user has named is theirs to limit.
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        preferences["JAX_COMPILATION_CACHE_DIR"] = str(cache_folder() / "compiled")
        preferences["JAX_COMPILATION_CACHE_MAX_SIZE"] = str(_CACHE_BYTES)
    return (
        {name: os.environ.get(name, value) for name, value in preferences.items()}
        | dict.fromkeys(_ONE_THREAD, "1")
        | {"XLA_FLAGS": " ".join([*_XLA_FLAGS, os.environ.get("XLA_FLAGS", "")]).strip()}
    )

"""Worker processes, one thread each, so that a result does not depend on how many there are."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from pathlib import Path

import cloudpickle
import psutil
from loky import cpu_count
from loky.backend import get_context

from harness.runs.checkpoint import Checkpoints
from harness.runs.execute import Outcome, execute, failed
from harness.runs.plan import Job
from problems.cache import cache_folder

_BYTES_PER_WORKER = 1.5 * 2**30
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


def default_workers() -> int:
    """One for each usable core, as far as the free memory goes."""
    return max(1, min(int(cpu_count()), int(psutil.virtual_memory().available / _BYTES_PER_WORKER)))


def worker_environment() -> dict[str, str]:
    """Libraries read these as they load, so they are set for the new process alone."""
    preferences = {
        "JAX_COMPILATION_CACHE_DIR": str(cache_folder() / "jax"),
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


class _Watch(threading.Thread):
    """Notes the worker's peak memory, and ends the worker if its parent dies."""

    def __init__(self, parent: int) -> None:
        super().__init__(daemon=True)
        self._parent, self._process = parent, psutil.Process()
        self.peak_mb = 0.0

    def look(self) -> None:
        if os.getppid() != self._parent:
            os._exit(1)
        self.peak_mb = max(self.peak_mb, self._process.memory_info().rss / 2**20)

    def run(self) -> None:
        while True:
            self.look()
            time.sleep(0.1)


def _serve(connection: Connection, parent: int) -> None:
    # The parent decides what Ctrl-C does, and its stdout is for results alone.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    watch = _Watch(parent)
    watch.start()
    try:
        while True:
            job, checkpoint = cloudpickle.loads(connection.recv_bytes())
            watch.peak_mb = 0.0
            outcome = execute(
                job, Checkpoints(checkpoint, lambda share: connection.send(float(share)))
            )
            watch.look()
            if metrics := outcome.run.metrics:
                costs = metrics["run"] | {"peak_mb": watch.peak_mb}
                outcome = replace(
                    outcome, run=outcome.run.updated(metrics=metrics | {"run": costs})
                )
            connection.send(outcome)
    except (EOFError, OSError):
        os._exit(0)


class _Worker:
    """A process that serves one method, so that its peak memory is that method's."""

    def __init__(self, method: str) -> None:
        self.method = method
        context = get_context("loky")
        self.connection, theirs = context.Pipe()
        self._process = context.Process(
            target=_serve, args=(theirs, os.getpid()), env=worker_environment()
        )
        self._process.start()
        theirs.close()

    def stop(self) -> None:
        if self._process.is_alive():
            psutil.Process(self._process.pid).kill()
        self._process.join()
        self.connection.close()

    def cause_of_death(self) -> str:
        self._process.join(5)
        code = self._process.exitcode or 0
        if code >= 0:
            return f"its worker process exited with code {code}"
        hint = (
            "; it may have run out of memory, so try fewer --jobs"
            if -code == signal.SIGKILL
            else ""
        )
        return f"its worker process was ended by {signal.Signals(-code).name}{hint}"


def run_jobs(
    jobs: Sequence[Job],
    workers: int,
    checkpoint_of: Callable[[Job], Path],
    on_progress: Callable[[Job, float], None],
) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job's outcome as it finishes. Closing the iterator stops every worker."""
    waiting = deque(jobs)
    busy: dict[_Worker, Job] = {}
    idle: list[_Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                job = waiting.popleft()
                if idle and idle[-1].method != job.run.method:
                    idle.pop().stop()
                worker = idle.pop() if idle else _Worker(job.run.method)
                busy[worker] = job
                on_progress(job, 0.0)
                try:
                    worker.connection.send_bytes(cloudpickle.dumps((job, checkpoint_of(job))))
                except OSError:
                    continue  # The worker has died, which reading from it will show.
            while idle:
                idle.pop().stop()
            ready = wait([worker.connection for worker in busy])
            for worker, job in [pair for pair in busy.items() if pair[0].connection in ready]:
                try:
                    message = worker.connection.recv()
                except (EOFError, OSError):
                    message = failed(job.run, worker.cause_of_death())
                    worker.stop()
                if isinstance(message, float):
                    on_progress(job, message)
                    continue
                del busy[worker]
                idle += [] if worker.connection.closed else [worker]
                yield job, message
    finally:
        for worker in [*busy, *idle]:
            worker.stop()

"""A process that runs one job at a time, on one thread, and whose death costs only that run."""

import gc
import math
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

import cloudpickle
import psutil
from loky.backend import get_context

from harness.running.environment import worker_environment
from harness.running.execute import Outcome, execute, failed
from harness.storage import provenance
from harness.storage.checkpoint import Checkpoints
from harness.storage.record import Run

POLL_SECONDS = 0.2
# What a worker may take to start, on top of a run's time limit.
_START_SECONDS = 120.0
# Linux allows a process 65,530 mappings of memory. JAX keeps thousands for each model that it has
# compiled, and crashes at that limit, so a worker is replaced once it has used half of them.
_MOST_MAPPINGS = 32_000


def has_ended(process: psutil.Process) -> bool:
    """It asks after the process itself, since on Windows an orphan keeps its parent's id."""
    try:
        # `is_running` is not misled by a new process that has taken the same id.
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class _Watch(threading.Thread):
    """Notes the worker's peak memory, and ends the worker if its parent dies."""

    def __init__(self, parent: int) -> None:
        super().__init__(daemon=True)
        self._process = psutil.Process()
        try:
            self._parent = psutil.Process(parent)
        except psutil.NoSuchProcess:
            os._exit(1)
        self.peak_mb = 0.0

    def look(self) -> None:
        if has_ended(self._parent):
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
    # Importing and tracing make millions of objects that last, and each collection visits them.
    gc.set_threshold(50_000)
    watch = _Watch(parent)
    watch.start()
    try:
        while True:
            run, packed, checkpoint = connection.recv()
            connection.send(_outcome(run, packed, checkpoint, connection, watch))
    except (EOFError, OSError):
        os._exit(0)


def _outcome(
    run: Run, packed: bytes, checkpoint: Path, connection: Connection, watch: _Watch
) -> Outcome:
    try:
        job = cloudpickle.loads(packed)
    except Exception as error:
        return failed(run, f"its worker could not load it: {type(error).__name__}: {error}")
    watch.peak_mb = 0.0
    connection.send(0.0)
    outcome = execute(job, Checkpoints(checkpoint, lambda share: connection.send(float(share))))
    watch.look()
    metrics = outcome.run.metrics
    if outcome.run.status == "ok":
        metrics = metrics | {"run": metrics["run"] | {"peak_mb": watch.peak_mb}}
    return replace(
        outcome, run=outcome.run.updated(metrics=metrics, hardware=provenance.hardware())
    )


@contextmanager
def _starting() -> Iterator[None]:
    """Ctrl-C waits until a new process can ignore it, and a Dask worker may have children."""
    own, mask = multiprocessing.current_process(), getattr(signal, "pthread_sigmask", None)
    # Daemons are denied children lest they leave orphans, and ours end with their parent.
    if own.daemon:
        own.daemon = False
    before = mask(signal.SIG_BLOCK, [signal.SIGINT]) if mask else ()
    try:
        yield
    finally:
        if mask:
            mask(signal.SIG_SETMASK, before)


class Worker:
    """It serves one method, so that its peak memory is that method's."""

    _run: Run

    def __init__(self, method: str) -> None:
        self.method, self._deadline = method, math.inf
        self._timeout = math.inf
        context = get_context("loky")
        self.connection, theirs = context.Pipe()
        # No file in the working folder may shadow a module while the process starts.
        environment = worker_environment() | {"PYTHONSAFEPATH": "1"}
        self._process = context.Process(target=_serve, args=(theirs, os.getpid()), env=environment)
        with _starting():
            self._process.start()
        theirs.close()

    @property
    def is_alive(self) -> bool:
        return not self.connection.closed

    def begin(self, run: Run, packed: bytes, checkpoint: Path, timeout: float | None) -> None:
        self._run, self._timeout = run, timeout or math.inf
        self._deadline = time.monotonic() + self._timeout + _START_SECONDS
        # If the worker has died, reading from it will show that.
        with suppress(OSError):
            self.connection.send((run, packed, checkpoint))

    def news(self) -> Outcome | float | None:
        """The run's outcome, or its progress, or None if nothing has happened."""
        message: Outcome | float | None = None
        try:
            if self.connection.poll():
                message = self.connection.recv()
                self._deadline = min(self._deadline, time.monotonic() + self._timeout)
            elif not self._process.is_alive():
                # A child of the worker may hold the pipe open.
                raise EOFError
        except (EOFError, OSError):
            return self._give_up(self._cause_of_death())
        if not isinstance(message, Outcome) and time.monotonic() > self._deadline:
            return self._give_up(f"it ran past the timeout of {self._timeout:g} s; raise --timeout")
        if isinstance(message, Outcome) and self._mappings() > _MOST_MAPPINGS:
            self.stop()
        return message

    def stop(self) -> None:
        with suppress(psutil.Error):
            own = [psutil.Process(self._process.pid)] if self._process.is_alive() else []
            for each in [*own, *(child for one in own for child in one.children(recursive=True))]:
                with suppress(psutil.Error):
                    each.kill()
        self._process.join()
        self.connection.close()

    def _mappings(self) -> int:
        with suppress(OSError):
            return Path(f"/proc/{self._process.pid}/maps").read_bytes().count(b"\n")
        return 0

    def _give_up(self, cause: str) -> Outcome:
        self.stop()
        return failed(self._run, cause)

    def _cause_of_death(self) -> str:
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

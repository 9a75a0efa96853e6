"""Running jobs on a Dask cluster. Each task hands its job to a worker process, as a local run does.

So the numbers are the same, and a crash or a timeout costs one run and no Dask worker.
"""

import logging
import tempfile
import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from harness.running.execute import Outcome, failed, pickled
from harness.running.plan import Job
from harness.running.worker import POLL_SECONDS, Worker
from harness.storage import provenance
from harness.storage.record import Run
from problems.errors import InputError

_CONNECT_SECONDS = 10
# A process that has finished a run waits this long for another of its method.
_IDLE_SECONDS = 5.0
_IDLE: dict[Worker, threading.Timer] = {}
_LOCK = threading.Lock()


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. In the project's folder: pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Start one with "
            "'dask scheduler', and give the address that it prints."
        ) from None
    # Dask logs tracebacks for what reaches the user as a failed run or a plain error.
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with client:
            yield client
    finally:
        logger.setLevel(level)


def run_on_cluster(
    client: Any, jobs: Sequence[Job], prepared: Callable[[Job], Job], timeout: float | None
) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job's outcome as it finishes. Dask gives the run of a lost worker to another.

    A job is `prepared` as it is sent, which is after the outcome of the job that it builds on.
    """
    from distributed import KilledWorker, as_completed

    batch = uuid.uuid4().hex[:8]
    waiting, finished = {}, as_completed(loop=client.loop)
    names, after = {job.run.name for job in jobs}, defaultdict(list)
    for index, job in enumerate(jobs):
        after[job.builds_on if job.builds_on in names else None].append((index, job))

    def send_those_after(name: str | None) -> Iterator[tuple[Job, Outcome]]:
        for index, job in after[name]:
            if isinstance(packed := pickled(prepared(job)), Outcome):
                yield job, packed
                yield from send_those_after(job.run.name)
                continue
            waiting[key := f"run-{batch}-{index}"] = job
            # In the plan's order, which keeps a method's runs together.
            finished.add(client.submit(_run, job.run, packed, timeout, key=key, priority=-index))

    yield from send_those_after(None)
    for future in finished:
        job = waiting.pop(future.key)
        try:
            outcome = future.result()
        except KilledWorker:
            outcome = failed(job.run, "every Dask worker that tried this run died")
        except Exception as error:
            if isinstance(error, CancelledError) or client.status != "running":
                raise ConnectionError(0, "The Dask scheduler was lost") from None
            outcome = failed(job.run, f"on the cluster, {type(error).__name__}: {error}")
        future.release()
        yield job, outcome
        yield from send_those_after(job.run.name)


def _run(run: Run, packed: bytes, timeout: float | None) -> Outcome:
    """This runs in a thread of a Dask worker."""
    if differences := provenance.differences(run.code, run.versions):
        return failed(run, f"its Dask worker has {differences}; install the same everywhere")
    worker = _take(run.method)
    try:
        with tempfile.TemporaryDirectory() as folder:
            worker.begin(run, packed, Path(folder) / "checkpoint.npz", timeout)
            while not isinstance(message := worker.news(), Outcome):
                if _is_unwanted():
                    raise InterruptedError
                worker.connection.poll(POLL_SECONDS)
    except BaseException:
        worker.stop()
        raise
    if worker.is_alive:
        with _LOCK:
            timer = _IDLE[worker] = threading.Timer(_IDLE_SECONDS, _retire, [worker])
            timer.daemon = True
            timer.start()
    return message


def _is_unwanted() -> bool:
    """Whether the command was interrupted, or the Dask worker is closing. Dask stops no thread."""
    from distributed import get_worker

    own = get_worker()
    task = own.state.tasks.get(own.get_current_task())
    return task is None or task.state == "cancelled" or own.status.name.startswith("clos")


def _take(method: str) -> Worker:
    with _LOCK:
        for worker in _IDLE:
            if worker.method == method:
                _IDLE.pop(worker).cancel()
                return worker
        return Worker(method)


def _retire(worker: Worker) -> None:
    with _LOCK:
        if _IDLE.pop(worker, None):
            worker.stop()

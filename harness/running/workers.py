"""Running jobs on this machine's cores."""

from collections import ChainMap
from collections.abc import Callable, Generator, Iterable, Sequence
from multiprocessing.connection import wait
from pathlib import Path

import psutil
from loky import cpu_count

from harness.running.execute import Outcome, pickled
from harness.running.plan import Job
from harness.running.worker import POLL_SECONDS, Worker

# The largest built-in fit, which is lvm-gp-laplace on the clean cavity, peaks at 2.2 GB.
_BYTES_PER_WORKER = 2.25 * 2**30


def default_workers() -> int:
    """One for each usable core, as far as the free memory goes."""
    return max(1, min(int(cpu_count()), int(psutil.virtual_memory().available / _BYTES_PER_WORKER)))


def _next(waiting: dict[str, Job], running: Iterable[Job], method: str | None) -> Job | None:
    """The first job that can start.

    A worker that has compiled `method` stays with it, and leaves second stages until later.
    """
    pending = ChainMap(waiting, {job.run.name: job for job in running})
    ready = (job for job in waiting.values() if job.builds_on not in pending)
    first = next(ready, None)
    if first and first.builds_on and first.run.method != method:
        return next((job for job in ready if job.run.method == method), first)
    return first


def run_jobs(
    jobs: Sequence[Job],
    workers: int,
    prepared: Callable[[Job], Job],
    checkpoint_of: Callable[[Job], Path],
    on_progress: Callable[[Job, float], None],
    timeout: float | None = None,
) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job's outcome as it finishes. Closing the iterator stops every worker.

    A job is `prepared` as it starts, which is after the outcome of the job that it builds on.
    """
    waiting = {job.run.name: job for job in jobs}
    busy: dict[Worker, Job] = {}
    idle: list[Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if not (job := _next(waiting, busy.values(), idle[-1].method if idle else None)):
                    break
                del waiting[job.run.name]
                if isinstance(packed := pickled(prepared(job)), Outcome):
                    yield job, packed
                    continue
                # The memory of a first stage counts for the second, so they can share a worker.
                base = job.method.builds_on
                if idle and idle[-1].method not in (job.run.method, base and base.name):
                    idle.pop().stop()
                worker = idle.pop() if idle else Worker(job.run.method)
                worker.method, busy[worker] = job.run.method, job
                on_progress(job, 0.0)
                worker.begin(job.run, packed, checkpoint_of(job), timeout)
            while idle:
                idle.pop().stop()
            wait([worker.connection for worker in busy], POLL_SECONDS)
            for worker, job in list(busy.items()):
                message = worker.news()
                if isinstance(message, float):
                    on_progress(job, message)
                elif message:
                    del busy[worker]
                    idle += [worker] * worker.is_alive
                    yield job, message
    finally:
        for worker in [*busy, *idle]:
            worker.stop()

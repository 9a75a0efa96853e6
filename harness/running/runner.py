"""Carrying out a plan: reuse what is finished, fit the rest, store it all."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from harness.running.execute import failed
from harness.running.plan import FirstStage, Job
from harness.storage.record import Run
from harness.storage.run_files import stored_fit
from harness.storage.store import Store
from methods.base import reason_to_skip
from problems.errors import InputError

_MOST_WORKERS = 512


class Observer:
    """Hears how a plan is getting on. This one ignores all that it hears."""

    def reused(self, count: int, total: int, folder: Path) -> None: ...

    def fitting(self, total: int) -> AbstractContextManager[object]:
        """Entered while that many runs are fitted."""
        return nullcontext()

    def cluster_is_empty(self) -> None: ...

    def advance(self, run: Run, share: float) -> None: ...

    def finish(self, run: Run) -> None: ...


@dataclass(frozen=True)
class Resources:
    """Where the runs are fitted, and how many seconds each may take."""

    workers: int | None = None
    scheduler: str | None = None
    timeout: float | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and not 1 <= self.workers <= _MOST_WORKERS:
            raise InputError(f"--jobs must be from 1 to {_MOST_WORKERS}, not {self.workers}.")
        if self.timeout is not None and not self.timeout > 0:
            raise InputError(
                f"--timeout must be a number of seconds above 0, not {self.timeout:g}."
            )
        if self.workers is not None and self.scheduler is not None:
            raise InputError(
                "Leave out --jobs with --scheduler: the cluster's threads set that number."
            )


def carry_out(
    planned: Sequence[Job], store: Store, resources: Resources, observer: Observer
) -> tuple[Run, ...]:
    """The stored run of each distinct job, in the plan's order."""
    store.create()
    unique = {job.run.name: job for job in planned}
    done: dict[str, Run] = {name: found for name in unique if (found := store.finished(name))}
    if done:
        observer.reused(len(done), len(unique), store.folder)
    try:
        for name, job in unique.items():
            if name not in done and (refused := _refusal(job)):
                done[name] = store.save(refused, job.task, {})
            elif name in done and job.run.study:
                done[name] = store.renew(name)
        if waiting := [job for name, job in unique.items() if name not in done]:
            done |= _fit_all(waiting, store, resources, observer)
    finally:
        store.rebuild_metrics()
    return tuple(done[name] for name in unique)


def _refusal(job: Job) -> Run | None:
    """The run of a job that lacks its data, or that its method declines."""
    if job.problem and not (job.problem.has_reference or job.method.uses_equations):
        reason = "it has no equations to simulate a test record with"
        return job.run.updated(status="skipped", reason=reason)
    try:
        reason = job.obstacle or reason_to_skip(job.method, job.task) or ""
    except Exception as error:
        return failed(job.run, f"{type(error).__name__}: {error}").run
    return job.run.updated(status="skipped", reason=str(reason)) if reason else None


def _with_first_stage(store: Store, job: Job) -> Job:
    """If the run that it builds on has failed, or was never made, the job does that work itself."""
    if not (job.builds_on and (base := store.finished(job.builds_on))):
        return job
    seconds = sum(base.metrics["run"][name] for name in ("fit_seconds", "compile_seconds"))
    return replace(job, first_stage=FirstStage(stored_fit(base), seconds))


def _in_order(jobs: Sequence[Job]) -> list[Job]:
    """Chains of runs come first, then slow runs, so that none is left to finish alone."""
    names, awaited = {job.run.name for job in jobs}, {job.builds_on for job in jobs}
    chained = {job.run.method for job in jobs if job.run.name in awaited or job.builds_on in names}
    return sorted(jobs, key=lambda job: (job.run.method not in chained, not job.method.slow))


def _fit_all(
    jobs: Sequence[Job], store: Store, resources: Resources, observer: Observer
) -> dict[str, Run]:
    from harness.running.cluster import connected, run_on_cluster
    from harness.running.workers import default_workers, run_jobs

    done, jobs, prepared = {}, _in_order(jobs), partial(_with_first_stage, store)
    with ExitStack() as stack:
        stack.enter_context(observer.fitting(len(jobs)))
        if resources.scheduler is None:
            outcomes = run_jobs(
                jobs,
                resources.workers or default_workers(),
                prepared,
                lambda job: store.checkpoint(job.run.name),
                lambda job, share: observer.advance(job.run, share),
                resources.timeout,
            )
        else:
            client = stack.enter_context(connected(resources.scheduler))
            if not client.nthreads():
                observer.cluster_is_empty()
            outcomes = run_on_cluster(client, jobs, prepared, resources.timeout)
        for job, outcome in stack.enter_context(closing(outcomes)):
            done[job.run.name] = store.save(outcome.run, job.task, outcome.files)
            observer.finish(outcome.run)
    return done

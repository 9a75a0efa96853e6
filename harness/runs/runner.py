"""Carrying out a plan: reuse what is finished, fit the rest, store it all."""

import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from harness.registry import Names
from harness.results import Results
from harness.runs.arguments import Changes, Seeds
from harness.runs.plan import Job, Methods, Problems, plan
from harness.runs.record import Run
from harness.runs.sweeps import Variations
from problems.errors import InputError

if TYPE_CHECKING:
    from harness.runs.store import Store

DEFAULT_FOLDER = Path("results/latest")


def run(
    problem: Problems,
    methods: Methods = "all",
    *,
    regime: Names | None = None,
    physics: Names | None = None,
    seeds: Seeds = 0,
    preset: str = "standard",
    settings: Changes = (),
    jobs: int | None = None,
    out: str | Path = DEFAULT_FOLDER,
    progress: bool = True,
    vary: Variations = (),
    scheduler: str | None = None,
    timeout: float | None = None,
) -> Results:
    """Run methods on problems, store the runs under `out`, and return them.

    The arguments are those of `harness run`; `settings` is `--set`. Problems and methods may be
    names or instances. Bad input raises `InputError`. A run that fails does not raise: see
    `Results.ok`.
    """
    planned = plan(
        problem,
        methods,
        regime=regime,
        physics=physics,
        seeds=seeds,
        preset=preset,
        settings=settings,
        vary=vary,
    )
    return carry_out(planned, jobs, Path(out), progress, scheduler, timeout)


def _refusal(job: Job) -> Run | None:
    """The run of a job that its method declines, or that cannot be sent to a worker."""
    try:
        reason = job.method.supports(job.task)
        job.packed()
    except Exception as error:
        return job.run.updated(status="failed", reason=f"{type(error).__name__}: {error}")
    return job.run.updated(status="skipped", reason=str(reason)) if reason else None


def carry_out(
    planned: Sequence[Job],
    workers: int | None,
    out: Path,
    progress: bool,
    scheduler: str | None = None,
    timeout: float | None = None,
) -> Results:
    from harness.runs.store import Store

    if workers is not None and workers < 1:
        raise InputError(f"--jobs must be 1 or more, not {workers}.")
    if timeout is not None and not timeout > 0:
        raise InputError(f"--timeout must be a number of seconds above 0, not {timeout:g}.")
    if workers is not None and scheduler is not None:
        raise InputError(
            "Leave out --jobs with --scheduler: the cluster's threads set that number."
        )
    store = Store(out)
    store.create()
    unique = {job.run.name: job for job in planned}
    done: dict[str, Run] = {name: found for name in unique if (found := store.finished(name))}
    if done and progress:
        print(f"Reusing {len(done)} of {len(unique)} runs from {out}.", file=sys.stderr)
    try:
        for name, job in unique.items():
            if name not in done and (refused := _refusal(job)):
                done[name] = store.save(refused, job.task, {})
            elif name in done and job.run.study:
                done[name] = store.renew(done[name])
        if waiting := [job for name, job in unique.items() if name not in done]:
            done |= _fit_all(waiting, store, workers, progress, scheduler, timeout)
    finally:
        store.rebuild_metrics()
    return Results(tuple(done[name] for name in unique))


def _fit_all(
    jobs: Sequence[Job],
    store: "Store",
    workers: int | None,
    progress: bool,
    scheduler: str | None,
    timeout: float | None,
) -> dict[str, Run]:
    from harness.runs.cluster import connected, run_on_cluster
    from harness.runs.progress import display
    from harness.runs.workers import default_workers, run_jobs

    done, jobs = {}, sorted(jobs, key=lambda job: not job.method.slow)
    with ExitStack() as stack:
        shown = stack.enter_context(display(len(jobs), progress))
        if scheduler is None:
            outcomes = run_jobs(
                jobs,
                workers or default_workers(),
                lambda job: store.checkpoint(job.run.name),
                lambda job, share: shown.advance(job.run, share),
                timeout,
            )
        else:
            client = stack.enter_context(connected(scheduler))
            if progress and not client.nthreads():
                print("The scheduler has no workers yet; waiting for some.", file=sys.stderr)
            outcomes = run_on_cluster(client, jobs, timeout)
        for job, outcome in stack.enter_context(closing(outcomes)):
            done[job.run.name] = store.save(outcome.run, job.task, outcome.files)
            shown.finish(outcome.run)
    return done

"""Carrying out a plan: reuse what is finished, fit the rest, store it all."""

import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from harness.registry import Names
from harness.results import Results
from harness.runs.arguments import Changes, Seeds
from harness.runs.plan import Job, Methods, Problems, plan
from harness.runs.record import Run
from problems.errors import InputError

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
    )
    return carry_out(planned, jobs, Path(out), progress)


def _refusal(job: Job) -> Run | None:
    try:
        reason = job.method.supports(job.task)
    except Exception as error:
        return job.run.updated(status="failed", reason=f"{type(error).__name__}: {error}")
    return job.run.updated(status="skipped", reason=str(reason)) if reason else None


def carry_out(planned: Sequence[Job], workers: int | None, out: Path, progress: bool) -> Results:
    from harness.runs.progress import display
    from harness.runs.store import Store
    from harness.runs.workers import default_workers, run_jobs

    if workers is not None and workers < 1:
        raise InputError(f"--jobs must be 1 or more, not {workers}.")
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
        waiting = [job for name, job in unique.items() if name not in done]
        with display(len(waiting), progress) as shown:
            outcomes = run_jobs(
                waiting,
                workers or default_workers(),
                lambda job: store.checkpoint(job.run.name),
                lambda job, share: shown.advance(job.run, share),
            )
            with closing(outcomes):
                for job, outcome in outcomes:
                    done[job.run.name] = store.save(outcome.run, job.task, outcome.files)
                    shown.finish(outcome.run)
    finally:
        store.rebuild_metrics()
    return Results(tuple(done[name] for name in unique))

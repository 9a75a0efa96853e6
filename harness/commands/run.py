"""`harness run`, and the step of fitting that other commands share with it."""

from collections.abc import Sequence
from pathlib import Path

from harness.commands.load import Results
from harness.interruption import unwinding
from harness.notation.seeds import Seeds
from harness.reading.changes import Changes
from harness.registry.catalogue import Names
from harness.running.plan import Job, Methods, Problems, plan
from harness.running.runner import Resources, carry_out
from harness.running.sweeps import Variations
from harness.storage.store import Store

DEFAULT_FOLDER = Path("results/latest")


def run(
    problem: Problems | None = None,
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
    suite: Names | None = None,
) -> Results:
    """Run methods on problems, store the runs under `out`, and return them.

    The arguments are those of `harness run`; `settings` is `--set`. Problems and methods may be
    names or instances. With a `suite`, `problem` picks some of its problems. Bad input raises
    `InputError`. A run that fails does not raise: see `Results.ok`.
    """
    planned = plan(
        problem,
        methods,
        suite=suite,
        regime=regime,
        physics=physics,
        seeds=seeds,
        preset=preset,
        settings=settings,
        vary=vary,
    )
    return fit_plan(planned, Store(Path(out)), Resources(jobs, scheduler, timeout), progress)


def fit_plan(planned: Sequence[Job], store: Store, resources: Resources, progress: bool) -> Results:
    from harness.presentation.progress import observer

    with unwinding():
        return Results(carry_out(planned, store, resources, observer(progress)))

"""The jobs of a study: a user's model on the user's data, with and without its corrections."""

import hashlib
from collections.abc import Mapping
from itertools import product

from harness.notation.seeds import Seeds, parse_seeds
from harness.reading.changes import Changes
from harness.running.plan import OWN_DATA, Job, Methods, chosen_methods, make_job
from harness.storage.record import Case, Study
from problems.task import Task
from problems.variants import joint_task, uncorrected

_STUDY_DRAWS = 400


def study_tasks(
    name: str, experiments: dict[str, Task], folds: int
) -> dict[str, tuple[Task, Study]]:
    """The task of each physics, with what is needed to take it apart again."""
    model = next(iter(experiments.values())).model
    models = {"corrected": model} | (
        {"misspecified": uncorrected(model)} if model.corrections else {}
    )
    tasks = {
        physics: joint_task(each, list(experiments.values())) for physics, each in models.items()
    }
    domains = {label: dict(task.domain) for label, task in experiments.items()}
    digest = hashlib.sha256(f"{name}{model.model_dump_json()}{domains}{folds}".encode())
    for seen in tasks["corrected"].observations.values():
        digest.update(seen.points.tobytes() + seen.values.tobytes() + repr(seen.noise).encode())
    return {
        physics: (
            task,
            Study(
                model=models[physics].model_dump(mode="json"),
                experiments=domains,
                folds=folds,
                digest=digest.hexdigest()[:16],
            ),
        )
        for physics, task in tasks.items()
    }


def plan_study(
    name: str,
    tasks: Mapping[str, tuple[Task, Study]],
    methods: Methods,
    seeds: Seeds,
    preset: str,
    settings: Changes,
) -> list[Job]:
    """For a user's own data, with a task for each physics. A baseline needs only one of them."""
    return [
        make_job(
            Case(name, OWN_DATA, physics, preset),
            task,
            method,
            changes,
            seed,
            None,
            study=study,
            draws=_STUDY_DRAWS,
        )
        for (method, changes), (physics, (task, study)), seed in product(
            chosen_methods(methods, preset, settings), tasks.items(), parse_seeds(seeds)
        )
        if method.uses_equations or physics == "corrected"
    ]

"""The jobs of a study: a user's model on the user's data, with and without its corrections."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from itertools import product

from harness.notation.seeds import Seeds, parse_seeds
from harness.reading.changes import Changes
from harness.reading.measurements import Measurements
from harness.reading.model_file import ModelFile
from harness.running.plan import OWN_DATA, Job, Methods, check_runs, chosen_methods, make_job
from harness.storage.record import Case, Study
from harness.storage.run_files import task_arrays
from problems.model.joint import joint_task
from problems.model.logarithms import in_logarithms, logarithms_for
from problems.model.task import Task
from problems.model.variants import uncorrected

_STUDY_DRAWS = 400


def study_tasks(file: ModelFile, data: Measurements, folds: int) -> dict[str, tuple[Task, Study]]:
    """The task of each physics, with what is needed to take it apart again."""
    model, experiments, relative = file.model, data.experiments, file.data.relative
    models = {"corrected": model} | (
        {"misspecified": uncorrected(model)} if model.corrections else {}
    )
    names = {
        physics: logarithms_for(each, relative, experiments.values())
        for physics, each in models.items()
    }
    tasks = {
        physics: joint_task(
            [
                in_logarithms(replace(task, model=each), names[physics])
                for task in experiments.values()
            ]
        )
        for physics, each in models.items()
    }
    domains = {label: dict(task.domain) for label, task in experiments.items()}
    levels = [seen.noise for seen in tasks["corrected"].observations.values()]
    digest = hashlib.sha256(
        f"{file.name}{model.model_dump_json()}{domains}{folds}{levels}".encode()
    )
    for array in task_arrays(tasks["corrected"]).values():
        digest.update(array.tobytes())
    return {
        physics: (
            task,
            Study(
                model=models[physics].model_dump(mode="json"),
                experiments=domains,
                folds=folds,
                digest=digest.hexdigest()[:16],
                logarithms=names[physics],
                conventions=data.conventions,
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
    chosen, seed_list = chosen_methods(methods, preset, settings), parse_seeds(seeds)
    check_runs(len(chosen) * len(tasks) * len(seed_list))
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
            chosen, tasks.items(), seed_list
        )
        if method.uses_equations or physics == "corrected"
    ]

"""The jobs of a study: a user's model on the user's data, with and without its corrections."""

import hashlib
from collections.abc import Mapping, Sequence
from itertools import product

from harness.notation.seeds import Seeds, parse_seeds
from harness.reading.changes import Changes
from harness.reading.measurements import Measurements
from harness.reading.model_file import ModelFile
from harness.running.plan import OWN_DATA, Job, Methods, check_runs, chosen_methods, make_job
from harness.storage.record import Case, Study
from harness.storage.refitting import task_for
from harness.storage.run_files import task_arrays
from problems.errors import InputError
from problems.model.task import Task
from problems.model.variants import uncorrected

_STUDY_DRAWS = 400


def study_tasks(file: ModelFile, data: Measurements, folds: int) -> dict[str, tuple[Task, Study]]:
    """The task of each physics, with what is needed to take it apart again."""
    model, experiments, relative = file.model, data.experiments, file.data.relative
    models = {"corrected": model} | (
        {"misspecified": uncorrected(model)} if model.corrections else {}
    )
    pairs = {p: task_for(each, relative, experiments.values()) for p, each in models.items()}
    corrected = pairs["corrected"][0]
    domains = {label: dict(task.domain) for label, task in experiments.items()}
    levels = [seen.noise for seen in corrected.observations.values()]
    digest = hashlib.sha256(
        f"{file.name}{model.model_dump_json()}{domains}{folds}{levels}".encode()
    )
    for array in task_arrays(corrected).values():
        digest.update(array.tobytes())
    return {
        physics: (
            task,
            Study(
                model=models[physics].model_dump(mode="json"),
                experiments=domains,
                folds=folds,
                digest=digest.hexdigest()[:16],
                logarithms=names,
                conventions=data.conventions,
            ),
        )
        for physics, (task, names) in pairs.items()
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


def plan_rivals(
    studies: Sequence[tuple[ModelFile, Measurements]],
    folds: int,
    seed: int,
    preset: str,
    settings: Changes,
    seeks_terms: bool = True,
) -> list[Job]:
    """A job for each model as it is written, whose evidence the local fit of `gp` is to give."""
    from methods.gp.choice import why_not_local

    ((method, changes),), jobs = chosen_methods("gp", preset, settings), []
    for file, data in studies:
        task, study = study_tasks(file, data, folds)["corrected"]
        if obstacle := why_not_local(task):
            raise InputError(
                f"The evidence of {file.name} cannot be compared, since {obstacle}. Fit each model "
                "with 'harness fit', and compare their held-out errors."
            )
        study = study.model_copy(update={"seeks_terms": seeks_terms})
        case, own = Case(file.name, OWN_DATA, "corrected", preset), dict(changes)
        own |= {"representation": "local"} if len(task.model.coordinates) > 1 else {}
        (checked,) = parse_seeds(seed)
        jobs.append(
            make_job(case, task, method, own, checked, None, study=study, draws=_STUDY_DRAWS)
        )
    return jobs

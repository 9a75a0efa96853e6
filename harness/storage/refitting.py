"""Another model of a run's experiments, fitted in this process."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any

from harness.storage.experiments import separate
from harness.storage.opened import OpenRun
from methods.base import Fit, Method
from problems.model import Model
from problems.model.joint import joint_task
from problems.model.logarithms import Logarithms, in_logarithms, logarithms_for
from problems.model.task import Task


def task_for(
    model: Model, relative: Collection[str], experiments: Iterable[Task]
) -> tuple[Task, Logarithms]:
    """What a method is shown of a model and some experiments, and the names that this gives to
    the quantities with `relative` noise."""
    tasks = [replace(each, model=model) for each in experiments]
    names = logarithms_for(model, relative, tasks)
    return joint_task([in_logarithms(each, names) for each in tasks]), names


def refitted(
    opened: OpenRun, model: Model, method: Method[Any], fit: Callable[[Task], Fit]
) -> OpenRun:
    """`fit` fits a task with the `method`."""
    task, names = task_for(model, opened.relative, opened.tasks.values())
    changes = {"model": model.model_dump(mode="json"), "logarithms": names}
    study = opened.run.study and opened.run.study.model_copy(update=changes)
    found = fit(task)
    run = opened.run.updated(study=study, diagnostics=dict(found.diagnostics))
    return OpenRun(run, found, separate(method, task, study))

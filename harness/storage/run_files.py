"""Reading the files in one run's folder."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.storage.migrations import migrated
from harness.storage.record import FORMAT, Run
from methods.base import Fit
from methods.packing import pack, unpack
from problems.cache import UNREADABLE_ARRAYS, read_arrays
from problems.errors import InputError
from problems.model import Model
from problems.model.inputs import Input
from problems.model.joint import restored
from problems.model.logarithms import logarithmic
from problems.model.task import Observations, Task
from problems.model.timing import Schedule

ARRAY_FILES = ("observations", "fit", "predictions")


class DamagedRunError(InputError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is missing or damaged. Repeat the command that made this run.")


def read_run(folder: Path) -> Run:
    path = folder / "run.json"
    try:
        entries = json.loads(path.read_text("utf-8"))
        if entries["format"] <= FORMAT:
            return migrated(Run(**entries, folder=folder))
    except (OSError, ValueError, KeyError, TypeError):
        raise DamagedRunError(path) from None
    raise InputError(
        f"{folder} is stored in format {entries['format']}, and this release reads up to "
        f"{FORMAT}. Upgrade misspecbench."
    )


def stored_arrays(run: Run, file: str) -> dict[str, NDArray[Any]]:
    path = (run.folder or Path()) / f"{file}.npz"
    try:
        return read_arrays(path)
    except UNREADABLE_ARRAYS:
        raise DamagedRunError(path) from None


def task_arrays(task: Task) -> dict[str, NDArray[Any]]:
    """The arrays that store a task's observations and inputs."""
    seen = task.observations.items()
    return pack(
        points={name: observed.points for name, observed in task.observations.items()},
        values={name: observed.values for name, observed in task.observations.items()},
        stds={name: each.stds for name, each in seen if each.stds is not None},
        sides={name: each.sides for name, each in seen if each.sides is not None},
        counts={name: True for name, each in seen if each.are_counts},
        schedule_times={name: each.times for name, each in task.schedules.items()},
        schedule_values={name: each.values for name, each in task.schedules.items()},
        input_axes={name: np.array(each.axes, int) for name, each in task.inputs.items()},
        input_points={name: each.points for name, each in task.inputs.items()},
        input_values={name: each.values for name, each in task.inputs.items()},
    )


def stored_task(run: Run) -> Task:
    arrays = stored_arrays(run, "observations")
    points, values = unpack(arrays, "points"), unpack(arrays, "values")
    model = Model(**run.model)
    inputs = {
        name: Input(
            tuple(axes.tolist()),
            arrays[f"input_points.{name}"],
            arrays[f"input_values.{name}"],
            model.inputs.get(name, "steps"),
        )
        for name, axes in unpack(arrays, "input_axes").items()
    }
    task = Task(
        model,
        run.domain,
        {
            name: Observations(
                *(points[name], values[name], noise),
                *(arrays.get(f"stds.{name}"), arrays.get(f"sides.{name}")),
                f"counts.{name}" in arrays,
            )
            for name, noise in run.noise.items()
        },
        {name: Model(**form) for name, form in run.forms.items()},
        inputs,
        schedules={
            name: Schedule(times, arrays[f"schedule_values.{name}"])
            for name, times in unpack(arrays, "schedule_times").items()
        },
    )
    if run.experiments:
        return restored(task, Model(**run.experiments.model), run.experiments.domains)
    if not (study := run.study) or len(study.experiments) == 1:
        return task
    own = logarithmic(Model(**study.model), study.logarithms)
    return restored(task, own, list(study.experiments.values()))


def stored_fit(run: Run) -> Fit:
    return Fit(stored_arrays(run, "fit"), run.diagnostics)


def whole_or_none(run: Run) -> Run | None:
    """The run, unless it failed or was skipped. Raises if a file of it cannot be read whole."""
    if run.status != "ok":
        return None
    for file in ARRAY_FILES:
        stored_arrays(run, file)
    return run


def is_damaged(folder: Path, read: Callable[[Path], Run] = read_run) -> bool:
    try:
        whole_or_none(read(folder))
    except DamagedRunError:
        return True
    return False

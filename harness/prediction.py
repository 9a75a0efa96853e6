"""Predictions from a stored run."""

import sys
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.files.text_table import read_numbers
from harness.registry import catalogue, select_one
from harness.runs.record import Run
from harness.scoring.moments import moments
from methods.base import Method
from problems.errors import InputError
from problems.task import Floats

if TYPE_CHECKING:
    import pandas as pd


def predict(
    run: str | Path | Run, at: Any, *, draws: int | None = None, method: Method[Any] | None = None
) -> "pd.DataFrame":
    """The points, then `<quantity>_mean` and `<quantity>_std` (epistemic) for each quantity.

    `run` is a run or its folder. `at` is the path of a table with a column for each coordinate,
    a DataFrame or dictionary of such columns, or an array of shape (points, coordinates).
    `method` is needed for a run of a method that was not given by name.
    """
    import pandas as pd

    from harness.runs.store import stored_fit, stored_task

    stored = run if isinstance(run, Run) else find_run(Path(run))
    if stored.status != "ok":
        raise InputError(
            f"The run of {stored} has no fit to predict from; {stored.status}: {stored.reason}"
        )
    if draws is not None and draws < 2:
        raise InputError(f"A spread needs 2 draws or more, not {draws}.")
    chosen = method or select_one("method", stored.method, catalogue().methods)
    task = stored_task(stored)
    points = _points(at, task.model.coordinates)
    low, high = task.bounds
    if outside := int(((points < low) | (points > high)).any(axis=1).sum()):
        domain = ", ".join(f"{name} from {a:g} to {b:g}" for name, (a, b) in task.domain.items())
        print(
            f"Warning: {outside} of {len(points)} points lie outside the fitted domain ({domain}). "
            "Values there are extrapolated, and their bands mean little.",
            file=sys.stderr,
        )
    found = moments(chosen, task, stored_fit(stored), points, draws or stored.draws, stored.seed)
    columns = dict(zip(task.model.coordinates, points.T, strict=True))
    for name in found.mean:
        columns |= {f"{name}_mean": found.mean[name], f"{name}_std": found.std[name]}
    return pd.DataFrame(columns)


def find_run(path: Path) -> Run:
    """The run at a path: its folder, its run.json, or a results folder that holds it alone."""
    from harness.runs.store import Store, read_run

    folder = path.parent if path.name == "run.json" else path
    if (folder / "run.json").exists():
        return read_run(folder)
    runs = [run for run in Store(folder).current() if run.status == "ok"]
    if len(runs) == 1:
        return runs[0]
    if runs:
        raise InputError(f"{folder} holds {len(runs)} runs. Name one, such as {runs[0].folder}.")
    raise InputError(
        f"There is no stored run at {path}. Give a folder such as results/latest/runs/<run>."
    )


def _points(at: Any, coordinates: tuple[str, ...]) -> Floats:
    if isinstance(at, str | PathLike):
        return np.array(read_numbers(Path(at), coordinates))
    try:
        if isinstance(at, Mapping) or hasattr(at, "columns"):
            at = np.column_stack([at[name] for name in coordinates])
        points = np.asarray(at, dtype=np.float64)
    except (KeyError, ValueError, TypeError):
        points = np.empty(0)
    if points.ndim == 1 and len(coordinates) == 1:
        points = points[:, None]
    if points.shape[1:] != (len(coordinates),) or not points.size or not np.isfinite(points).all():
        raise InputError(
            f"Give one point or more, as finite numbers in the columns {', '.join(coordinates)}."
        )
    return points

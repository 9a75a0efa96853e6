"""Draws as xarray's datasets, with the dimensions `chain` and `draw` that ArviZ expects."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.analysis.discovery.answers import Samples
from harness.storage.experiments import Experiment
from harness.storage.opened import OpenRun
from methods.base import noise_key
from problems.arrays import Floats
from problems.model.task import evaluation_grid

if TYPE_CHECKING:
    import xarray as xr


def _dataset(variables: Mapping[str, tuple[tuple[str, ...], Floats]], coordinates: Any) -> Any:
    """The first axis of each variable is its draws, which all go in one chain."""
    import xarray as xr

    count = len(next(iter(variables.values()))[1])
    return xr.Dataset(
        {name: (("chain", "draw", *dims), each[None]) for name, (dims, each) in variables.items()},
        {"chain": [0], "draw": np.arange(count), **coordinates},
    )


def fit_dataset(
    opened: OpenRun, experiment: Experiment, points: Floats | None, draws: int
) -> "xr.Dataset":
    """On a grid over the domain, with a dimension for each coordinate; or else at the `points`."""
    model, at = opened.model, evaluation_grid(experiment.task) if points is None else points
    dims: tuple[str, ...] = ("point",)
    coordinates: dict[str, Any] = {
        n: (dims, x) for n, x in zip(model.coordinates, at.T, strict=True)
    }
    shape = [len(at)]
    if points is None:
        coordinates = dict(zip(dims := model.coordinates, map(np.unique, at.T), strict=True))
        shape = list(map(len, coordinates.values()))
    numbers = {*model.unknowns, *map(noise_key, model.measurable)}
    at, is_outside = experiment.task.clipped(at)
    variables = {
        name.replace(".", "_"): ((), each[:, 0])
        if name in numbers
        else (dims, np.where(is_outside, np.nan, each).reshape(-1, *shape))
        for name, each in opened.sample(experiment, at, draws).items()
    }
    found: xr.Dataset = _dataset(variables, coordinates)
    return found.assign_attrs(method=opened.run.method, run=opened.run.name)


def observed_dataset(experiment: Experiment) -> "xr.Dataset":
    import xarray as xr

    task, variables, coordinates = experiment.task, {}, {}
    for name, seen in task.observations.items():
        variables[name] = f"{name}_row", seen.values
        for coordinate, values in zip(task.model.coordinates, seen.points.T, strict=True):
            coordinates[f"{name}_row_{coordinate}"] = f"{name}_row", values
    return xr.Dataset(variables, coordinates)


def formula_dataset(name: str, samples: Samples) -> "xr.Dataset":
    variables: dict[str, tuple[tuple[str, ...], Floats]] = {
        name: ((f"{name}_point",), samples.values)
    }
    coordinates: dict[str, Any] = {
        f"{name}_point_{text}": (f"{name}_point", each) for text, each in samples.arguments.items()
    }
    for kind, dim, own in (
        ("coefficients", "term", samples.coefficients),
        ("constants", "constant", samples.constants),
    ):
        if own:
            variables[f"{name}_{kind}"] = (f"{name}_{dim}",), np.column_stack(list(own.values()))
            coordinates[f"{name}_{dim}"] = list(own)
    variables |= {parameter: ((), each) for parameter, each in samples.parameters.items()}
    found: xr.Dataset = _dataset(variables, coordinates)
    return found


def inference_data(**groups: "xr.Dataset") -> Any:
    """What the installed ArviZ takes: an `InferenceData`, or from version 1 on a `DataTree`."""
    with warnings.catch_warnings():
        # The last releases before 1.0 announce that version on import.
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    import xarray as xr

    return xr.DataTree.from_dict(groups)

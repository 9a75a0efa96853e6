"""Measurements that explain where our runs and the paper's part ways."""

import statistics
from typing import NamedTuple

import numpy as np

from harness.analysis.results import Series
from harness.scoring.metrics import rms
from harness.storage.predictions import OnGrid
from problems import PROBLEMS
from problems.model.task import Observations


def source_errors(grid: OnGrid) -> tuple[float, float]:
    """The relative error of f between its first and last observation, and at the observations."""
    t, observed = grid.points[:, 0], grid.task.observations["f"].points[:, 0]
    error = (grid.mean["f"] - grid.reference["f"]) / rms(grid.reference["f"])
    inside = (observed.min() <= t) & (t <= observed.max())
    return rms(error[inside]), rms(np.interp(observed, t, error))


def source_misfit(grid: OnGrid) -> float:
    """Far below the noise level, the fit has learned the noise."""
    observed = grid.task.observations["f"]
    return rms(
        np.interp(observed.points[:, 0], grid.points[:, 0], grid.mean["f"]) - observed.values
    )


def rate_limit(f: Observations) -> float:
    """σ / ‖u (1 − u)‖: the standard error of λ by least squares on f, with u known exactly."""
    u = PROBLEMS["ode"].reference(f.points)["u"]
    return (f.noise or 0.0) / float(np.linalg.norm(u * (1 - u)))


class OdeMeasurements(NamedTuple):
    """Medians over the seeds. The last three need noisy data, and the last two known physics."""

    error_inside: float
    error_at_observations: float
    misfit: float | None = None
    rate_limit: float | None = None
    rate_scatter: float | None = None


def ode_measurements(series: Series) -> OdeMeasurements:
    grids = [OnGrid.of(run) for run in series.succeeded]
    found = OdeMeasurements(*np.median([source_errors(grid) for grid in grids], axis=0))
    if not series.first.noise["f"]:
        return found
    found = found._replace(misfit=statistics.median(map(source_misfit, grids)))
    if series.first.physics != "known":
        return found
    rates = list(series.values("lam", "mean").values())
    return found._replace(
        rate_limit=statistics.median(rate_limit(grid.task.observations["f"]) for grid in grids),
        rate_scatter=statistics.stdev(rates) if len(rates) > 1 else None,
    )

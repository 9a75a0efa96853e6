"""Measurements that explain where our runs and the paper's part ways."""

import statistics
from collections.abc import Iterator, Mapping

import numpy as np

from harness.formatting import number
from harness.reports.drawing import OnGrid
from harness.reports.markup import PlainTable
from harness.reproduction.experiments import Experiment
from harness.results import Series
from harness.scoring.metrics import rms
from problems import PROBLEMS
from problems.task import Observations

Finding = tuple[str, str]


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
    """The standard error of λ from the noise on f alone, for least squares with u known exactly."""
    u = PROBLEMS["ode"].reference(f.points)["u"]
    return (f.noise or 0.0) / float(np.linalg.norm(u * (1 - u)))


def _ode_findings(series: Series) -> Iterator[Finding]:
    grids = [OnGrid.of(run) for run in series.succeeded]
    inside, observed = np.median([source_errors(grid) for grid in grids], axis=0)
    yield "error of f between its first and last observation", number(inside)
    yield "error of f at its observations", number(observed)
    if noise := series.first.noise["f"]:
        misfit = statistics.median(map(source_misfit, grids))
        yield f"misfit of f to its observations, whose noise is {noise:g}", number(misfit, 2)
    rates = list(series.values("lam", "mean").values())
    if series.first.physics == "known" and noise:
        limit = statistics.median(rate_limit(grid.task.observations["f"]) for grid in grids)
        yield "least standard error of λ that the noise on f allows", number(limit, 2)
        if len(rates) > 1:
            yield "standard deviation of λ over seeds", number(statistics.stdev(rates), 2)


def evidence_table(name: str, experiment: Experiment, found: Mapping[str, Series]) -> PlainTable:
    rows = []
    for label, series in found.items():
        if not series.succeeded or "f" not in experiment.scenarios[label].errors:
            continue
        findings = _ode_findings(series)
        rows += [["" if index else label, *finding] for index, finding in enumerate(findings)]
    return PlainTable(f"{name}: evidence", ["scenario", "what was measured", "our median"], rows, 2)

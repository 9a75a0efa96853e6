"""A study's figures: the fields through the data, and each correction against its arguments."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from harness.analysis.discovery.correction_draws import CorrectionDraws, correction_draws
from harness.presentation.figures.drawing import (
    BAND,
    MEAN,
    add_legend,
    draw_data,
    panels,
    plain_log_labels,
)
from harness.storage.experiments import Experiment
from harness.storage.opened import OpenRun
from problems.arrays import Floats
from problems.model.roughness import turns
from problems.model.task import Task, evaluation_grid

_DRAWS, _POINTS = 200, 600
_MOST_MARKS, _MOST_COLUMNS, _MOST_PANELS = 2000, 4, 24
_TURNS = 20


def _band(axes: Axes, x: Floats, draws: Floats) -> None:
    order = np.argsort(x)
    mean, std = draws.mean(axis=0)[order], draws.std(axis=0, ddof=1)[order]
    axes.fill_between(
        x[order],
        mean - 2 * std,
        mean + 2 * std,
        color=BAND,
        alpha=0.7,
        lw=0,
        label="± 2 std, epistemic",
    )
    axes.plot(x[order], mean, color=MEAN, lw=1.4, label="mean")


def _laid_out(count: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, _MOST_COLUMNS if count > 6 or count == 4 else 3)
    figure, rows = panels(-(-count // columns), columns, (3.2, 2.4) if count > 1 else (4.6, 3.0))
    for unused in rows.ravel()[count:]:
        unused.remove()
    return figure, list(rows.ravel()[:count])


def fields(corrected: OpenRun, uncorrected: OpenRun | None) -> Figure:
    model = corrected.model
    shown = [
        (i, name)
        for i, each in enumerate(corrected.experiments)
        for name in model.measurable
        if name not in model.outputs or name in each.task.observations
    ][:_MOST_PANELS]
    drawn = corrected.experiments[: shown[-1][0] + 1]
    figure, all_axes = _laid_out(len(shown))
    grids = [_grid(each.task) for each in drawn]
    draws = [corrected.sample(each, grid, _DRAWS) for each, grid in zip(drawn, grids, strict=True)]
    for axes, (index, name) in zip(all_axes, shown, strict=True):
        experiment, grid = corrected.experiments[index], grids[index]
        axes.set_title(f"{name}, {experiment.label}" if experiment.label else name)
        if name not in draws[index]:
            continue
        if grid.shape[1] > 1:
            _map(figure, axes, corrected, experiment, name, draws[index][name].mean(axis=0))
            continue
        _band(axes, grid[:, 0], draws[index][name])
        if uncorrected and name in (
            other := uncorrected.sample(uncorrected.experiments[index], grid, _DRAWS)
        ):
            axes.plot(
                grid[:, 0], other[name].mean(axis=0), "--", color="grey", lw=1, label="uncorrected"
            )
        if seen := experiment.task.observations.get(name):
            some = np.flatnonzero(seen.points[:, 0] <= grid[-1, 0])
            some = some[:: len(some) // _MOST_MARKS + 1]
            draw_data(axes, seen.points[some, 0], seen.values[some], "data")
        is_cut = grid[-1, 0] < experiment.task.bounds[1, 0]
        axes.set_xlabel(model.coordinates[0] + ", at the start of the record" * int(is_cut))
        if name in corrected.relative and draws[index][name].min() > 0:
            axes.set_yscale("log")
            plain_log_labels(axes.yaxis)
    if len(drawn) < len(corrected.experiments):
        figure.suptitle(f"The first {len(drawn)} of {len(corrected.experiments):,} experiments")
    add_legend(figure)
    return figure


def _grid(task: Task) -> Floats:
    """Over as many cycles as a panel can show."""
    grid = evaluation_grid(task)
    if grid.shape[1] > 1:
        return grid
    count = max(turns(each.points[:, 0], each.values) for each in task.observations.values())
    return grid if count <= 2 * _TURNS else grid[0] + (grid - grid[0]) * _TURNS / count


def _map(
    figure: Figure, axes: Axes, opened: OpenRun, experiment: Experiment, name: str, mean: Floats
) -> None:
    """The mean with the data in the same colours; in three coordinates, one against the other."""
    grid, seen = evaluation_grid(experiment.task), experiment.task.observations.get(name)
    some = slice(None, None, len(seen.values) // _MOST_MARKS + 1 if seen else 1)
    if grid.shape[1] == 2:
        x, y = (np.unique(each) for each in grid.T)
        mean = np.where(experiment.task.covers(grid), mean, np.nan)
        mesh = axes.pcolormesh(x, y, mean.reshape(len(x), len(y)).T, cmap="mako", rasterized=True)
        if seen:
            axes.scatter(
                seen.points[some, 0],
                seen.points[some, 1],
                c=seen.values[some],
                s=14,
                cmap="mako",
                vmin=np.nanmin(mean),
                vmax=np.nanmax(mean),
                edgecolors="white",
                linewidths=0.3,
            )
        figure.colorbar(mesh, ax=axes)
        axes.set(xlabel=opened.model.coordinates[0], ylabel=opened.model.coordinates[1])
    elif seen:
        fitted = opened.sample(experiment, seen.points[some], _DRAWS)[name].mean(axis=0)
        draw_data(axes, seen.values[some], fitted)
        axes.axline((fitted.mean(), fitted.mean()), slope=1, color="grey", lw=0.8)
        axes.set(xlabel="measured", ylabel="fitted")


def corrections(corrected: OpenRun, uncorrected: OpenRun | None) -> Figure | None:
    names = list(corrected.model.functions())
    found = {name: correction_draws(corrected, name, _DRAWS, _POINTS) for name in names}
    if not found:
        return None
    figure, all_axes = _laid_out(
        sum(len(each.arguments) + (len(each.arguments) == 2) for each in found.values())
    )
    free = iter(all_axes)
    for name, each in found.items():
        for text, values in each.arguments.items():
            axes = next(free)
            if len(each.arguments) == 1:
                _band(axes, values, each.draws)
            else:
                mean, reach = each.draws.mean(axis=0), 2 * each.draws.std(axis=0, ddof=1)
                axes.vlines(
                    values,
                    mean - reach,
                    mean + reach,
                    color=BAND,
                    alpha=0.4,
                    lw=1.2,
                    label="± 2 std, epistemic",
                )
                axes.plot(values, mean, ".", color=MEAN, ms=2, label="mean")
            axes.set(xlabel=text, ylabel=name)
        if len(each.arguments) == 2:
            _over_both(figure, next(free), name, each)
    add_legend(figure)
    return figure


def _over_both(figure: Figure, axes: Axes, name: str, found: CorrectionDraws) -> None:
    (first, x), (second, y) = found.arguments.items()
    mean = found.draws.mean(axis=0)
    reach = np.abs(mean).max()
    marks = axes.scatter(x, y, c=mean, s=10, cmap="coolwarm", vmin=-reach, vmax=reach, lw=0)
    figure.colorbar(marks, ax=axes, label=name, ticks=MaxNLocator(5))
    axes.set(xlabel=first, ylabel=second)

"""A study's figures: the fields through the data, and each correction against its arguments."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import maximum_filter1d

from harness.analysis.discovery.correction_draws import correction_draws, predicted_draws
from harness.presentation.figures.drawing import (
    BAND,
    MEAN,
    add_legend,
    draw_data,
    laid_out,
    plain_log_labels,
)
from harness.presentation.figures.maps import maps
from harness.storage.opened import OpenRun
from methods.gp.formulas.likelihood import spread_out
from problems.arrays import Floats
from problems.model.parts import Range
from problems.model.roughness import turns
from problems.model.task import Observations, Task, evaluation_grid

_DRAWS, _POINTS = 200, 600
_MOST_MARKS, _MOST_PANELS = 2000, 24
_TURNS, _STEPS = 20, 60
_REACH = "± 2 std, epistemic"


def _moments(draws: Floats) -> tuple[Floats, Floats]:
    """The mean, and how far the band reaches on each side of it."""
    return draws.mean(axis=0), 2 * draws.std(axis=0, ddof=1)


def _ends(mean: Floats, reach: Floats, bounds: Range) -> Floats:
    return np.clip([mean - reach, mean + reach], *bounds.ends)


def _band(axes: Axes, x: Floats, mean: Floats, reach: Floats, bounds: Range) -> None:
    """The values of `x` must rise."""
    axes.fill_between(x, *_ends(mean, reach, bounds), color=BAND, alpha=0.7, lw=0, label=_REACH)
    axes.plot(x, mean, color=MEAN, lw=1.4, label="mean")


def fields(corrected: OpenRun, uncorrected: OpenRun | None) -> Figure:
    model = corrected.model
    if len(model.coordinates) > 1:
        return maps(corrected)
    shown = [
        (i, name)
        for i, each in enumerate(corrected.experiments)
        for name in model.measurable
        if name not in model.outputs or name in each.task.observations
    ][:_MOST_PANELS]
    drawn = corrected.experiments[: shown[-1][0] + 1]
    figure, all_axes = laid_out(len(shown))
    grids = [_grid(each.task) for each in drawn]
    draws = [corrected.sample(each, grid, _DRAWS) for each, grid in zip(drawn, grids, strict=True)]
    for axes, (index, name) in zip(all_axes, shown, strict=True):
        experiment, grid = corrected.experiments[index], grids[index]
        axes.set_title(f"{name}, {experiment.label}" if experiment.label else name)
        if name not in draws[index]:
            continue
        _band(axes, grid[:, 0], *_moments(draws[index][name]), model.bounds.get(name, Range()))
        if uncorrected and name in (
            other := uncorrected.sample(uncorrected.experiments[index], grid, _DRAWS)
        ):
            axes.plot(
                grid[:, 0], other[name].mean(axis=0), "--", color="grey", lw=1, label="uncorrected"
            )
        if seen := experiment.task.observations.get(name):
            some = np.flatnonzero(seen.points[:, 0] <= grid[-1, 0])
            some = some[:: len(some) // _MOST_MARKS + 1]
            _draw_measurements(axes, seen.take(some))
        is_cut = grid[-1, 0] < experiment.task.bounds[1, 0]
        axes.set_xlabel(model.coordinates[0] + ", at the start of the record" * int(is_cut))
        if name in corrected.relative and draws[index][name].min() > 0:
            axes.set_yscale("log")
            plain_log_labels(axes.yaxis)
    if len(drawn) < len(corrected.experiments):
        figure.suptitle(f"The first {len(drawn)} of {len(corrected.experiments):,} experiments")
    add_legend(figure)
    return figure


def _draw_measurements(axes: Axes, seen: Observations) -> None:
    """A censored one is a triangle at its limit, which points to where the reading lay."""
    times, sides = seen.points[:, 0], seen.signs
    draw_data(axes, times[sides == 0], seen.values[sides == 0], "data")
    for side, marker, label in ((-1, "v", "below a limit"), (1, "^", "above a limit")):
        if (own := sides == side).any():
            draw_data(axes, times[own], seen.values[own], label, marker)


def _grid(task: Task) -> Floats:
    """Over as many cycles as a panel can show."""
    grid = evaluation_grid(task)
    count = max(turns(each.points[:, 0], each.values) for each in task.observations.values())
    return grid if count <= 2 * _TURNS else grid[0] + (grid - grid[0]) * _TURNS / count


def corrections(corrected: OpenRun, uncorrected: OpenRun | None) -> Figure | None:
    """The bands are those of `harness predict`, at points that reach each argument's extremes."""
    found = {name: _predicted(corrected, name) for name in corrected.model.functions()}
    if not found:
        return None
    figure, all_axes = laid_out(sum(len(each) + (len(each) == 2) for each, _ in found.values()))
    free = iter(all_axes)
    for name, (arguments, draws) in found.items():
        (mean, reach), bounds = _moments(draws), corrected.model.corrections[name]
        for text, values in arguments.items():
            axes = next(free)
            if len(arguments) == 1:
                _envelope(axes, values, mean, reach, bounds)
            else:
                axes.vlines(
                    values, *_ends(mean, reach, bounds), color=BAND, alpha=0.4, lw=1.2, label=_REACH
                )
                axes.plot(values, mean, ".", color=MEAN, ms=2, label="mean")
            axes.set(xlabel=text, ylabel=name)
        if len(arguments) == 2:
            _over_both(figure, next(free), name, arguments, mean)
    add_legend(figure)
    return figure


def _predicted(opened: OpenRun, name: str) -> tuple[dict[str, Floats], Floats]:
    """The arguments that a correction reads, and its draws, at some points of the solutions."""
    along = opened.along_solutions()
    texts = list(correction_draws(opened, name, _DRAWS, 2).arguments)
    table = np.array([along[text] for text in texts])
    defined = np.flatnonzero(np.isfinite(table).all(axis=0))
    table = table[:, defined]
    ends = [*table.argmin(axis=1), *table.argmax(axis=1)]
    rows = defined[np.union1d(spread_out(table, _POINTS), ends)]
    return {text: along[text][rows] for text in texts}, predicted_draws(opened, name, rows, _DRAWS)


def _envelope(axes: Axes, x: Floats, mean: Floats, reach: Floats, bounds: Range) -> None:
    """Points with one argument may differ in their bands, so each gets its neighbours' widest."""
    order = np.argsort(x)
    _band(axes, x[order], mean[order], maximum_filter1d(reach[order], 1 + len(x) // _STEPS), bounds)


def _over_both(
    figure: Figure, axes: Axes, name: str, arguments: dict[str, Floats], mean: Floats
) -> None:
    (first, x), (second, y) = arguments.items()
    reach = np.abs(mean).max()
    marks = axes.scatter(x, y, c=mean, s=10, cmap="coolwarm", vmin=-reach, vmax=reach, lw=0)
    figure.colorbar(marks, ax=axes, label=name, ticks=MaxNLocator(5))
    axes.set(xlabel=first, ylabel=second)

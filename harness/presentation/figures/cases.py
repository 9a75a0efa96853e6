"""The report's figures for one case. Each function gives None when it has nothing to draw."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from harness.analysis.comparison import contenders, ranked_quantities, run_score, shared_quantities
from harness.analysis.results import Series
from harness.analysis.sweeps import Sweep, is_number
from harness.presentation.figures.drawing import (
    BAND,
    MEAN,
    PALETTE,
    add_legend,
    draw_band,
    draw_map,
    panels,
    plain_log_labels,
    series_style,
)
from harness.scoring.metrics import LEVELS
from harness.storage.predictions import OnGrid
from harness.storage.record import Run
from harness.storage.run_files import stored_arrays

_MOST_COLUMNS, _MOST_TICKS, _CHARACTERS_ACROSS = 5, 7, 24


def error_against_time(all_series: Sequence[Series]) -> Figure | None:
    if not (quantities := ranked_quantities(all_series)):
        return None
    figure, ((axes,),) = panels(1, 1, (4.6, 2.9))
    compared = contenders(all_series)
    for index, series in enumerate(all_series):
        if series.succeeded and series in compared:
            x, y = (
                [run_score(run, each, quantities) for run in series.succeeded]
                for each in ("cost", "accuracy")
            )
            axes.loglog(x, y, ls="", ms=4.5, alpha=0.8, label=series.label, **series_style(index))
    for axis in (axes.xaxis, axes.yaxis):
        plain_log_labels(axis)
    axes.set(xlabel="fit time (s)", ylabel=f"rel_l2 over {', '.join(quantities)}")
    add_legend(figure)
    return figure


def reliability(all_series: Sequence[Series]) -> Figure | None:
    quantities = [
        name
        for name in shared_quantities(all_series)
        if any(name in series.first.reliability for series in all_series)
    ]
    if not quantities:
        return None
    figure, (row,) = panels(1, len(quantities), (2.2, 2.2), sharey=True)
    for axes, name in zip(row, quantities, strict=True):
        axes.plot([0, 1], [0, 1], color="grey", lw=0.8)
        for index, series in enumerate(all_series):
            if curves := [run.reliability[name] for run in series.runs if name in run.reliability]:
                axes.plot(
                    LEVELS,
                    np.mean(curves, axis=0),
                    ms=2.5,
                    label=series.label,
                    **series_style(index),
                )
        axes.set(title=name, xlabel="nominal coverage")
    row[0].set_ylabel("actual coverage")
    add_legend(figure)
    return figure


def sweep(found: Sweep) -> Figure | None:
    quantities, values = found.quantities[:_MOST_COLUMNS], found.values
    curves = {
        label: curve
        for label, curve in found.curves.items()
        if any(each.succeeded for each in curve.values())
    }
    if not quantities:
        return None
    is_scale = all(map(is_number, values))
    x = np.array(values, float) if is_scale else np.arange(len(values), dtype=float)
    figure, rows = panels(2, len(quantities), (2.3, 2.0), sharex=True)
    for (above, below), name in zip(rows.T, quantities, strict=True):
        below.axhline(0.95, color="grey", lw=0.8)
        for index, (label, curve) in enumerate(list(curves.items())[: len(PALETTE)]):
            for axes, metric in ((above, "rel_l2"), (below, "coverage95")):
                y = [curve[v].centre(name, metric) if v in curve else np.nan for v in values]
                axes.plot(
                    x, y, ls="-" if is_scale else "", ms=4, label=label, **series_style(index)
                )
        above.set(title=name, yscale="log")
        # Too tight a range would make chance differences look large.
        low, high = above.get_ylim()
        room = max(1.0, 3 * low / high) ** 0.5
        above.set_ylim(low / room, high * room)
        plain_log_labels(above.yaxis)
        below.set(xlabel=found.name, ylim=(-0.03, 1.03))
        if is_scale and x.min() > 0 and x.max() > 5 * x.min():
            below.set_xscale("log")
            plain_log_labels(below.xaxis)
        if len(values) <= _MOST_TICKS or not is_scale:
            is_crowded = len(values) * max(map(len, values)) > _CHARACTERS_ACROSS
            below.set_xticks(x, values, rotation=45 * is_crowded)
            below.set_xticks([], minor=True)
            below.margins(x=0.05 if is_scale else 0.3)
    rows[0, 0].set_ylabel("median rel_l2")
    rows[1, 0].set_ylabel("mean coverage95")
    add_legend(figure)
    return figure


def _first_runs(all_series: Sequence[Series]) -> list[Run]:
    """Each method's lowest finished seed, never a chosen one."""
    return [run for series in all_series for run in series.succeeded[:1] if run.folder]


def _row_label(run: Run) -> str:
    return f"{fill(run.label, 22)}\nseed {run.seed}"


def _functions(all_series: Sequence[Series], grids: Sequence[OnGrid]) -> list[str]:
    """Those that every contender predicts. A baseline's row has gaps."""
    drawn = [series for series in all_series if series.succeeded and series.succeeded[0].folder]
    compared = contenders(drawn)
    own = [grid for series, grid in zip(drawn, grids, strict=True) if series in compared]
    names = compared[0].quantities if drawn else []
    return [name for name in names if all(name in grid.reference for grid in own)]


def predictions(all_series: Sequence[Series]) -> Figure | None:
    return _grid_of(all_series, errors=False)


def errors(all_series: Sequence[Series]) -> Figure | None:
    return _grid_of(all_series, errors=True)


def _grid_of(all_series: Sequence[Series], errors: bool) -> Figure | None:
    runs = _first_runs(all_series)
    grids = [OnGrid.of(run) for run in runs]
    quantities = _functions(all_series, grids)
    if not quantities or grids[0].points.shape[1] > 2:
        return None
    labels = [_row_label(run) for run in runs]
    if grids[0].points.shape[1] == 2:
        return _maps(labels, grids, quantities, errors)
    figure, rows = panels(len(runs), len(quantities), (2.6, 1.7), sharex=True, sharey="col")
    for row, label, grid in zip(rows, labels, grids, strict=True):
        for axes, name in zip(row, quantities, strict=True):
            if name not in grid.reference:
                axes.set_axis_off()
            elif errors:
                x, reach = grid.points[:, 0], 2 * grid.std[name]
                axes.fill_between(
                    x, -reach, reach, color=BAND, alpha=0.7, lw=0, label="± 2 std, epistemic"
                )
                axes.plot(
                    x, grid.mean[name] - grid.reference[name], color=MEAN, label="mean − truth"
                )
            else:
                draw_band(axes, grid, name)
            axes.set(
                title=name if grid is grids[0] else "",
                xlabel=grid.task.model.coordinates[0] if grid is grids[-1] else "",
            )
        row[0].set_ylabel(label)
    add_legend(figure)
    return figure


def _maps(labels: list[str], grids: list[OnGrid], quantities: list[str], errors: bool) -> Figure:
    first = next(grid for grid in grids if set(quantities) <= set(grid.reference))
    labels = labels if errors else ["truth", *labels]
    figure, rows = panels(len(labels), len(quantities), (2.1, 1.9), sharex=True, sharey=True)
    for column, name in zip(rows.T, quantities, strict=True):
        truth = first.reference[name]
        images = [grid.mean.get(name, np.nan) - truth for grid in grids]
        # The colours leave out the top percent, where a singular corner would take them all.
        reach = np.nanpercentile(np.abs(images), 99)
        colours = {"cmap": "vlag", "vmin": -reach, "vmax": reach}
        if not errors:
            images = [truth, *(truth + image for image in images)]
            colours = {
                "cmap": "mako",
                "vmin": np.nanpercentile(truth, 1),
                "vmax": np.nanpercentile(truth, 99),
            }
        for axes, image in zip(column, images, strict=True):
            mesh = draw_map(axes, first, image, **colours)
            axes.label_outer()
        column[0].set_title(name)
        figure.colorbar(
            mesh, ax=column, location="bottom", aspect=14, pad=0.02, ticks=MaxNLocator(3)
        )
    for row, label in zip(rows, labels, strict=True):
        row[0].set_ylabel(f"{label}\n{first.task.model.coordinates[1]}")
    return figure


def losses(all_series: Sequence[Series]) -> Figure | None:
    curves = {}
    for series in all_series:
        stored = [
            stored_arrays(run, "fit").get("loss") for run in series.succeeded[:5] if run.folder
        ]
        if found := [curve for curve in stored if curve is not None and curve.shape[1:] == (2,)]:
            curves[series.label] = found
    if not curves:
        return None
    figure, (row,) = panels(1, len(curves), (2.7, 2.1))
    for axes, (label, found) in zip(row, curves.items(), strict=True):
        for curve in found:
            axes.plot(*curve.T, color=PALETTE[0], lw=0.8, alpha=0.7)
        if all((curve[:, 1] > 0).all() for curve in found):
            axes.set_yscale("log")
            plain_log_labels(axes.yaxis)
        axes.set(title=fill(label, 30), xlabel="step")
    row[0].set_ylabel("loss")
    return figure

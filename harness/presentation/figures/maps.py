"""Maps of a fit in two or three coordinates: its fields, their residuals and its corrections."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from harness.notation.numbers import number
from harness.presentation.figures.drawing import laid_out, panels
from harness.storage.experiments import Experiment
from harness.storage.opened import OpenRun
from problems.arrays import Floats
from problems.model.roughness import resolved_ticks
from problems.model.task import uniform_grid

_DRAWS, _MOST_MARKS, _MOST_PANELS = 60, 2500, 24
# The fewest and the most points along each side of a map.
_TICKS = (61, 121)


class _Layer(NamedTuple):
    """What one panel shows, over the first two of its coordinates."""

    title: str
    points: Floats
    values: Floats
    """A grid of them is drawn as an image, and a list as marks."""
    is_signed: bool


def maps(opened: OpenRun) -> Figure:
    """Three coordinates are cut at the start, the middle and the end of the time, or of the last
    one. Such a figure shows the first experiment alone."""
    model = opened.model
    if len(model.coordinates) == 2:
        layers: list[_Layer] = []
        for count, experiment in enumerate(opened.experiments):
            if count and len(layers) * (count + 1) > _MOST_PANELS * count:
                break
            layers += _layers(opened, experiment, [0, 1], None)
            shown = count + 1
        figure, all_axes = laid_out(len(layers))
        for axes, layer in zip(all_axes, layers, strict=True):
            figure.colorbar(_draw(axes, layer, [layer], model.coordinates), ax=axes)
    else:
        cut, first, shown = (
            model.coordinates.index(model.time or model.coordinates[-1]),
            opened.experiments[0],
            1,
        )
        order = [*(axis for axis in range(3) if axis != cut), cut]
        places = np.linspace(*first.task.domain[model.coordinates[cut]], 3).tolist()
        rows = list(zip(*(_layers(opened, first, order, each) for each in places), strict=True))
        figure, grid = panels(len(rows := rows[: _MOST_PANELS // 3]), 3, (2.9, 2.4))
        for own, row in zip(grid, rows, strict=True):
            names = [model.coordinates[axis] for axis in order]
            drawn = [_draw(axes, layer, row, names) for axes, layer in zip(own, row, strict=True)]
            figure.colorbar(drawn[0], ax=own)
    if shown < len(opened.experiments):
        figure.suptitle(f"The first {shown} of {len(opened.experiments):,} experiments")
    return figure


def _layers(
    opened: OpenRun, experiment: Experiment, order: list[int], place: float | None
) -> Iterator[_Layer]:
    """`order` has the axes that are shown, and then the one that is held at `place`."""
    task, model = experiment.task, experiment.task.model
    detail = np.max([resolved_ticks(each.points) for each in task.observations.values()], axis=0)
    shape, bounds = np.clip(detail, *_TICKS).astype(int), task.bounds
    where = f", {experiment.label}" * bool(experiment.label)
    if place is not None:
        shape[order[2]], bounds[:, order[2]] = 1, place
        where += f", {model.coordinates[order[2]]} = {number(place)}"
    grid = uniform_grid(bounds, tuple(shape))
    draws, is_covered = opened.sample(experiment, grid, _DRAWS), task.covers(grid)
    for name in (*model.measurable, *model.corrections):
        seen = task.observations.get(name)
        if name not in draws or (name in model.outputs and not seen):
            continue
        mean = np.where(is_covered, draws[name].mean(axis=0), np.nan).reshape(shape[order[:2]])
        is_signed = name in model.corrections and np.nanmin(mean) < 0 < np.nanmax(mean)
        yield _Layer(name + where, grid[:, order], mean, bool(is_signed))
        if seen:
            rows = np.arange(len(seen.values))
            if place is not None:
                # The nearest layer of a grid, or the nearest tenth of scattered points.
                gaps = np.abs(seen.points[:, order[2]] - place)
                is_layered = len(np.unique(gaps)) <= len(gaps) / 10
                rows = np.flatnonzero(gaps <= np.quantile(gaps, 0 if is_layered else 0.1))
            rows = np.random.default_rng(0).permutation(rows)[:_MOST_MARKS]
            fitted = opened.sample(experiment, seen.points[rows], _DRAWS)[name].mean(axis=0)
            title = f"{name} measured less fitted{where}"
            yield _Layer(title, seen.points[rows][:, order], seen.values[rows] - fitted, True)


def _draw(axes: Axes, layer: _Layer, alike: Any, names: Any) -> Any:
    """On the colour scale that it shares with the layers that are `alike`."""
    every = np.concatenate([each.values.ravel() for each in alike])
    low, high = np.nanmin(every), np.nanmax(every)
    colours: dict[str, Any] = {"cmap": "mako", "vmin": low, "vmax": high, "rasterized": True}
    if any(each.is_signed for each in alike):
        colours |= {"cmap": "coolwarm", "vmin": min(low, -high), "vmax": max(-low, high)}
    axes.set(xlabel=names[0], ylabel=names[1])
    axes.set_title(layer.title, fontsize=8)
    x, y = layer.points.T[:2]
    if layer.values.ndim == 2:
        return axes.pcolormesh(np.unique(x), np.unique(y), layer.values.T, **colours)
    return axes.scatter(x, y, c=layer.values, s=np.clip(1e4 / len(x), 4, 30), lw=0, **colours)

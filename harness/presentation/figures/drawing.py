"""What all figures share: the style, a run's stored predictions, and the band plot."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from textwrap import fill
from typing import Any

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import NDArray

from harness.storage.predictions import OnGrid
from problems.arrays import Floats

PALETTE = sns.color_palette("colorblind")
MEAN, BAND, DATA = PALETTE[3], PALETTE[9], PALETTE[0]
_MARKERS = "osD^vPX*"
# The ticks within a decade, for an axis that spans more than each factor.
_LOG_TICKS = ((100, (1,)), (4, (1, 2, 5)), (2, (1, 1.5, 2, 3, 5, 7)))
_LEGEND_LETTERS, _MOST_COLUMNS = 36, 4


@contextmanager
def styled() -> Iterator[None]:
    """The style holds inside the block alone, and a `$` in a name stays a dollar sign."""
    extra = {
        "text.parse_math": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.limits": (-3, 4),
    }
    with mpl.rc_context(sns.axes_style("ticks") | sns.plotting_context("paper") | extra):
        yield


def panels(
    rows: int, columns: int, size: tuple[float, float] = (2.9, 2.0), **options: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(size[0] * columns + 0.3, size[1] * rows + 0.4), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def laid_out(count: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, _MOST_COLUMNS if count > 6 or count == 4 else 3)
    figure, rows = panels(-(-count // columns), columns, (3.2, 2.4) if count > 1 else (4.6, 3.0))
    for unused in rows.ravel()[count:]:
        unused.remove()
    return figure, list(rows.ravel()[:count])


def series_style(index: int) -> dict[str, Any]:
    return {"color": PALETTE[index % len(PALETTE)], "marker": _MARKERS[index % len(_MARKERS)]}


def plain_log_labels(axis: Axis) -> None:
    """Matplotlib writes logarithmic ticks as mathematics, which the style turns off."""
    low, high = axis.get_view_interval()
    steps = next((each for span, each in _LOG_TICKS if high > span * low), range(1, 10))
    axis.set_major_locator(LogLocator(subs=tuple(steps), numticks=7))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def add_legend(figure: Figure) -> None:
    """One legend under the figure, for the labels of all its panels."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    labels = [fill(label, _LEGEND_LETTERS, break_on_hyphens=False) for label in entries]
    for columns in range(min(len(labels), max(2, int(figure.get_figwidth() / 1.7))), 0, -1):
        legend = figure.legend(
            entries.values(), labels, loc="outside lower center", ncols=columns, frameon=False
        )
        width, height = (side / figure.dpi for side in legend.get_window_extent().size)
        if width <= 0.96 * figure.get_figwidth() or columns == 1:
            break
        legend.remove()
    # The panels leave room for a legend of two lines.
    figure.set_figheight(figure.get_figheight() + max(0.0, height - 0.5))


def png(figure: Figure) -> bytes:
    """With a palette of colours, which makes the file a third of the size."""
    from PIL import Image

    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=120)
    Image.open(full).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(
        small, "png", optimize=True
    )
    return small.getvalue()


def line_through(found: OnGrid, at: tuple[str, float] | None) -> tuple[int, NDArray[np.intp]]:
    """The axis that the grid line nearest to `at` runs along, and its points' rows."""
    if not at:
        return 0, np.arange(len(found.points))
    held = found.task.model.coordinates.index(at[0])
    distance = np.abs(found.points[:, held] - at[1])
    nearest = found.points[distance.argmin(), held]
    return 1 - held, np.flatnonzero(found.points[:, held] == nearest)


def draw_band(
    axes: Axes, found: OnGrid, quantity: str, at: tuple[str, float] | None = None
) -> None:
    """Truth, mean, bands and data; in two coordinates, along the grid line nearest to `at`."""
    along, rows = line_through(found, at)
    x, mean, std = found.points[rows, along], found.mean[quantity][rows], found.std[quantity][rows]
    observed = found.task.observations.get(quantity)
    if observed and observed.noise:
        total = np.hypot(
            std, found.noise[quantity][rows] if quantity in found.noise else observed.noise
        )
        axes.fill_between(
            x,
            mean - 2 * total,
            mean + 2 * total,
            color=BAND,
            alpha=0.2,
            lw=0,
            label="± 2 std with noise",
        )
    axes.fill_between(
        x, mean - 2 * std, mean + 2 * std, color=BAND, alpha=0.7, lw=0, label="± 2 std, epistemic"
    )
    axes.plot(x, found.reference[quantity][rows], color="black", lw=1.1, label="truth")
    axes.plot(x, mean, "--", color=MEAN, lw=1.4, label="mean")
    if observed and not at:
        draw_data(axes, observed.points[:, 0], observed.values, "data")
    axes.set_xlabel(found.task.model.coordinates[along])


def draw_data(
    axes: Axes, x: Floats, y: Floats, label: str | None = None, marker: str = "o"
) -> None:
    axes.plot(x, y, marker, color=DATA, ms=3, mfc="none", mew=0.7, label=label, zorder=1.5)


def draw_map(axes: Axes, found: OnGrid, values: Floats, **options: Any) -> Any:
    mesh = axes.pcolormesh(*found.image(values), rasterized=True, **options)
    axes.set_xlabel(found.task.model.coordinates[0])
    return mesh

"""Counterparts of the paper's result figures. They show the lowest seed, never a chosen one."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from harness.analysis.paper.experiments import (
    CLEAN,
    OPERATOR,
    S1,
    S2,
    S3,
    VISCOSITY,
)
from harness.analysis.results import Series
from harness.presentation.figures.drawing import (
    MEAN,
    add_legend,
    draw_band,
    draw_map,
    panels,
    png,
    styled,
)
from harness.scoring.moments import predicted
from harness.storage.opened import OpenRun
from harness.storage.predictions import OnGrid
from harness.storage.record import Run
from harness.storage.writing import write_output

RECONSTRUCTION_DRAWS = 5000
_SYMBOLS = {"phi": "φ", "u_tilde": "ũ"}

Runs = Mapping[str, Run]
"""By scenario."""
Figures = Iterator[tuple[str, Figure]]


def _grids(runs: Runs, labels: Sequence[str]) -> dict[str, OnGrid]:
    return {label: OnGrid.of(runs[label]) for label in labels}


def _bands(grids: Mapping[str, OnGrid], quantities: Sequence[str]) -> Figure:
    """A row for each scenario."""
    figure, rows = panels(len(grids), len(quantities), (3.0, 1.9))
    for row, (label, grid) in zip(rows, grids.items(), strict=True):
        for axes, name in zip(row, quantities, strict=True):
            if name in grid.reference:
                draw_band(axes, grid, name)
                axes.set_title(_SYMBOLS.get(name, name))
            else:
                axes.set_axis_off()
        row[0].set_ylabel(label)
    add_legend(figure)
    return figure


def _slices(grids: Mapping[str, OnGrid], cuts: Mapping[str, tuple[str, float] | None]) -> Figure:
    """A column for each scenario."""
    figure, rows = panels(len(cuts), len(grids), (3.0, 2.1), sharey="row")
    for row, (name, at) in zip(rows, cuts.items(), strict=True):
        for axes, (label, grid) in zip(row, grids.items(), strict=True):
            draw_band(axes, grid, name, at)
            axes.set_title(label)
        row[0].set_ylabel(_SYMBOLS.get(name, name) + (f" at {at[0]} = {at[1]}" if at else ""))
    add_legend(figure)
    return figure


def _reconstruction(run: Run) -> OnGrid:
    grid, opened = OnGrid.of(run), OpenRun.of(run)
    mean, std = predicted(opened, grid.points, RECONSTRUCTION_DRAWS)
    return replace(grid, mean=mean, std=std)


def _ode(runs: Runs) -> Figures:
    quantities = ("u", "f", "phi")
    yield "", _bands(_grids(runs, [label for label in runs if label != OPERATOR]), quantities)
    if OPERATOR in runs:
        yield "-operator", _bands(_grids(runs, [OPERATOR]), quantities)
        yield (
            "-u-tilde",
            _slices(
                {label: _reconstruction(runs[label]) for label in (S1, S2, S3)}, {"u_tilde": None}
            ),
        )


def _reaction_diffusion(runs: Runs) -> Figures:
    grids = _grids(runs, list(runs))
    figure, rows = panels(2, 1 + len(grids), (2.3, 2.1), sharex=True, sharey=True)
    for row, name in zip(rows, ("u", "phi"), strict=True):
        truth = grids[S1].reference[name]
        images = {"truth": truth} | {label: grid.mean[name] for label, grid in grids.items()}
        for axes, (label, values) in zip(row, images.items(), strict=True):
            mesh = draw_map(
                axes, grids[S1], values, cmap="mako", vmin=truth.min(), vmax=truth.max()
            )
            axes.set(title=f"{_SYMBOLS.get(name, name)}: {label}", ylabel="t")
            axes.label_outer()
        figure.colorbar(mesh, ax=row, extend="both", pad=0.02)
    yield "-maps", figure
    yield "-slices", _slices(grids, {"u": ("t", 0.75), "phi": ("t", 0.5)})


def _channel(runs: Runs) -> Figures:
    yield "-clean", _bands(_grids(runs, [CLEAN, VISCOSITY]), ("u", "f", "s"))
    yield "-noisy", _bands(_grids(runs, [S2, S3]), ("u", "f", "s"))


def _cavity(runs: Runs) -> Figures:
    grids = _grids(runs, list(runs))
    figure, rows = panels(2, len(grids), (2.9, 2.9), sharex=True, sharey=True)
    for row, name in zip(rows, "uv", strict=True):
        for axes, (label, grid) in zip(row, grids.items(), strict=True):
            # Quantiles put the lines where the flow varies, not all under the lid.
            levels = np.unique(
                np.quantile(
                    grid.reference[name], [0.01, 0.04, 0.1, 0.2, 0.3, 0.85, 0.9, 0.95, 0.98]
                )
            )
            axes.contour(
                *grid.image(grid.reference[name]),
                levels,
                colors="black",
                linestyles="solid",
                linewidths=0.9,
            )
            axes.contour(
                *grid.image(grid.mean[name]),
                levels,
                colors=[MEAN],
                linestyles="dashed",
                linewidths=1.1,
            )
            axes.set(title=f"{name}: {label}", xlabel="x", ylabel="y", aspect="equal")
            axes.label_outer()
    rows[0, 0].plot([], color="black", label="truth")
    rows[0, 0].plot([], "--", color=MEAN, label="mean")
    add_legend(figure)
    yield "-contours", figure
    yield "-centrelines", _slices(grids, {"u": ("y", 0.5), "v": ("x", 0.5)})


FIGURES: dict[str, Callable[[Runs], Figures]] = {
    "ode": _ode,
    "reaction-diffusion": _reaction_diffusion,
    "channel": _channel,
    "cavity": _cavity,
}
"""By problem. Each gives the endings of its files' names, and the figures."""


def write_figures(folder: Path, name: str, found: Mapping[str, Series]) -> None:
    runs = {label: series.first for label, series in found.items() if not series.is_baseline}
    if failed := [run for run in runs.values() if run.status != "ok"]:
        print(f"No figures for {name}, since {failed[0]} failed.", file=sys.stderr)
        return
    first = next(iter(runs.values()))
    with styled():
        for ending, figure in FIGURES[first.problem](runs):
            figure.suptitle(
                f"{name}, {first.preset} preset, seed {first.seed}",
                x=0.005,
                ha="left",
                color="dimgrey",
                size="small",
            )
            write_output(folder / f"{name}{ending}.png", png(figure))

"""Each field from its own observations: where the full fit starts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from methods.core.linear_gaussian.evidence import Evidence, Hyperparameters, convergence_tolerance
from methods.core.linear_gaussian.noise import noise_prior_of
from methods.core.linear_gaussian.posterior import Indices
from methods.core.residuals.blocks import FACE_POINTS, OUTLIER, ResidualBlock
from methods.core.residuals.scales import Scales
from methods.gp.basis import GRADED, STATIONARY, Basis, lowest_modes
from methods.gp.enrichment import enrichment_of
from methods.gp.hypothesis import Hypothesis
from methods.gp.resolution import transferred, trimmed
from methods.gp.series.linearisation import State
from methods.gp.series.misfits import Misfit
from methods.gp.series.mode import SeriesMode, find_mode
from methods.gp.settings import GpSettings
from methods.gp.space import Process, Space, Start
from problems.arrays import Floats
from problems.model.expression import Symbol
from problems.model.roughness import resolved_ticks
from problems.model.task import Task, random_points

_UNOBSERVED_SIZE = 16
_LONGEST_SERIES = 400
_REWEIGHTINGS = 4
_PROBES = 512


class Smoothed(NamedTuple):
    start: Start
    observations: ResidualBlock
    """With less weight on those that no smooth function follows."""
    noise: float
    """The log of their variance."""


def unobserved(
    task: Task, field: str, scales: Scales, like: Start | None, settings: GpSettings
) -> Start:
    """Zero, and as fine as an observed field if there is one."""
    if like:
        basis = replace(like.process.basis, enrichment=enrichment_of(task, field, settings))
        return Start(Process(basis, *scales.of(field)), np.zeros(len(basis)), like.hyperparameters)
    dimensions = len(task.model.coordinates)
    sizes = np.full(dimensions, _UNOBSERVED_SIZE / dimensions + 4)
    space = _space(
        task,
        field,
        scales,
        _basis(task, field, GRADED, lowest_modes(sizes, settings.basis), settings),
    )
    return Start(space.processes[field], np.zeros(space.size), space.prior.mean)


def rates_of(task: Task, start: Start) -> Floats:
    """How fast a field varies along each coordinate; no slower than one wave across the domain."""
    points = random_points(task.bounds, _PROBES)
    tables = start.process.basis.tables(list(points.T))
    gradient = [tables.design((axis,)) @ start.coefficients for axis in range(points.shape[1])]
    spread = np.std(tables.design(()) @ start.coefficients) or 1.0
    return np.asarray(np.maximum(np.std(gradient, axis=1) / spread, np.pi / task.half_widths))


def smooth(
    task: Task, observations: ResidualBlock, scales: Scales, settings: GpSettings
) -> Smoothed:
    """GP regression, under the kind of prior that has the higher evidence.

    Outliers are handled by iteratively reweighted least squares: a residual r beyond 4.5 noise
    levels σ is multiplied by 4.5 σ / |r|, which bounds its influence (compare Huber, 1964).
    """
    # A measured output is smoothed as if it were a field.
    field, formula = observations.name, observations.expression
    observations = replace(observations, expression=Symbol(field))
    modes = lowest_modes(_first_sizes(observations.points), settings.basis)
    kinds = {"graded": [GRADED], "stationary": [STATIONARY], "evidence": [GRADED, STATIONARY]}
    # Exact data leaves only the error of the prior's smoothness. And through an equation that holds
    # everywhere, a very smooth field flattens the correction. Both take the rougher prior.
    is_bound = len(task.model.equations) > len(task.model.sources)
    needs_rough = settings.prior == "evidence" and (observations.noise == 0 or is_bound)
    kind = "graded" if needs_rough else settings.prior
    fits = []
    for boundary_factor in kinds[kind]:
        basis = _basis(task, field, boundary_factor, modes, settings)
        fits.append(_regression(_space(task, field, scales, basis), observations, settings))
    mode = max(fits, key=lambda each: each.evidence.log_marginal)

    # A singular corner or a stray reading would otherwise ring through the whole series.
    for _ in range(_REWEIGHTINGS):
        misfits = Misfit(observations, mode.space).rows(mode.coefficients)
        excess = np.abs(misfits) / (OUTLIER * np.exp(mode.evidence.at.noise[0] / 2))
        if (excess * mode.misfits[0].block.weights).max() <= 1.1:
            break
        weighted = replace(observations, weights=1 / np.maximum(excess, 1))
        mode = _regression(mode.space, weighted, settings, mode.evidence.at)

    process, cut = mode.space.processes[field], trimmed(mode, field, settings.basis)
    coefficients, at = transferred(mode.coefficients, process.basis, cut), mode.evidence.at
    start = Start(process._replace(basis=cut), coefficients, at.prior)
    return Smoothed(start, replace(mode.misfits[0].block, expression=formula), float(at.noise[0]))


def _basis(
    task: Task, field: str, boundary_factor: float, modes: Indices, settings: GpSettings
) -> Basis:
    periodic = Hypothesis(task, "all").periodic(list(map(Symbol, task.model.coordinates)))
    return Basis(
        task.bounds,
        np.full(modes.shape[1], boundary_factor),
        modes,
        periodic,
        enrichment_of(task, field, settings),
    )


def _space(task: Task, field: str, scales: Scales, basis: Basis) -> Space:
    return Space(Hypothesis(task, "all"), {field: Process(basis, *scales.of(field))})


def _regression(
    space: Space,
    observations: ResidualBlock,
    settings: GpSettings,
    at: Hyperparameters | None = None,
) -> SeriesMode:
    misfit, noise_prior = Misfit(observations, space), noise_prior_of([observations], settings)
    terms = [misfit.linearised(np.zeros(space.size))]
    # Quick wiggles can pass for noise around a slow trend, so try lengths down to the basis's own.
    finest = space.processes[observations.name].basis.frequencies.max()
    is_length = np.arange(len(space.prior.mean)) >= 2
    noise = np.clip(
        2 * np.log(np.where(noise_prior.exponent > 0, 0.1, 0.01)), noise_prior.low, noise_prior.high
    )
    trials = [
        Hyperparameters(space.prior.mean - shortening * is_length, noise)
        for shortening in np.arange(0, max(np.log(finest / 3), 0.1), 1.0)
    ]
    found = [Evidence(terms, space.prior, noise_prior, each) for each in ([at] if at else trials)]
    best = max(found, key=lambda each: each.log_posterior)
    at = best.maximised(4 * convergence_tolerance(space.size)).at
    return find_mode(State(space, [misfit], noise_prior, np.zeros(space.size), at), 1, 0)


def _first_sizes(points: Floats) -> Floats:
    """Degrees enough for all that the observations could show."""
    dimensions = points.shape[1]
    most = FACE_POINTS[dimensions - 1] if dimensions > 1 else _LONGEST_SERIES
    return np.asarray(np.clip(1.5 * resolved_ticks(points), 8, most))

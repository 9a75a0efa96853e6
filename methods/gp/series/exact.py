"""Bands for exact data along one coordinate, whose noise level is only a floor for the algebra.

The fit uses the floor σ_b, while the residuals of block b have the smaller variance q_b σ_b². The
error of the posterior mean then has the sandwich covariance

    C (diag v⁻¹ + Σ_b q_b J_bᵀ J_b / σ_b²) C,

where C is the posterior covariance; with every q_b = 1, this is C itself. What is left is the error
of interpolation. The prior is as rough everywhere as the function is at its worst, so that error is
overstated elsewhere. Each draw is therefore scaled by the size that the standardised leave-one-out
residuals have nearby (compare Bachoc, 2013).
"""

import numpy as np

from methods.core.linear_gaussian.evidence import Evidence
from methods.core.linear_gaussian.posterior import Posterior
from methods.gp.hypothesis import process_symbol
from methods.gp.series.mode import SeriesMode
from methods.gp.space import Values
from problems.arrays import Floats

_LEAST_SHARE = 1e-4
# Residuals below this share are those of the basis, and say nothing of which model is right.
_LEAST_COMPARED = 1e-2
# The factor on the residuals' size, the window as a share of the domain, and the scale's bounds.
_MARGIN, _WINDOW, _SCALES = 2.0, 0.04, (0.02, 3.0)
# With this weight, the scale returns to one far from every sample.
_PRIOR_WEIGHT = 3e-4
# A function whose band is wider than this share of it is not fixed by the data, however exact.
_DETERMINED = 0.01
_NODES = 400


def is_exact(mode: SeriesMode, min_noise: float) -> bool:
    """Whether all the observations are met to within the floor, and none states its noise."""
    blocks = [each.block for each in mode.misfits]
    seen = [each.kind == "observation" for each in blocks]
    return (
        len(mode.space.hypothesis.model.coordinates) == 1
        and not any(each.noise for each in blocks)
        and any(seen)
        and bool((mode.evidence.at.noise[seen] < 2 * np.log(min_noise) + 0.1).all())
    )


def exact_log_evidence(mode: SeriesMode) -> float:
    """At the observations' real variances, to first order in the degrees of freedom that are left.

    At the floor, any formula that comes within it would seem as good as the right one.
    """
    evidence, seen = mode.evidence, [each.block.kind == "observation" for each in mode.misfits]
    squares, halves = evidence.posterior.misfits[seen], evidence.newton.noise_curvature[seen]
    shares = np.clip(squares / np.maximum(2 * halves, 1), _LEAST_COMPARED, 1)
    return mode.log_evidence - float(halves @ np.log(shares) + squares @ (1 / shares - 1) / 2)


def exact_steps(
    mode: SeriesMode, inflation: Floats, pairs: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """From the mode, in antithetic pairs; and the log of each block's real variance."""
    evidence = mode.evidence.inflated(inflation)
    posterior, floors = evidence.posterior, np.exp(evidence.at.noise)
    shares = (posterior.misfits / [term.count for term in evidence.terms]).clip(_LEAST_SHARE, 1)
    filling = Posterior(evidence.terms, floors / shares, posterior.prior_stds)
    normals = random.standard_normal((pairs, len(posterior.mean)))
    deviations = posterior.solve(filling.scores(normals))
    deviations += _rescaling(mode, evidence, shares, deviations)
    steps = np.stack([deviations, -deviations], axis=1).reshape(2 * pairs, -1)
    return steps + posterior.mean - mode.evidence.posterior.mean, np.log(floors * shares)


def _rescaling(mode: SeriesMode, evidence: Evidence, shares: Floats, deviations: Floats) -> Floats:
    """The least change of the coefficients that multiplies each function by the local scale."""
    task, posterior = mode.space.hypothesis.task, evidence.posterior
    nodes = task.bounds.mean() + np.cos(np.linspace(0, np.pi, _NODES)) * task.half_widths
    scales = _local_scales(mode, evidence, shares, nodes)
    values, change = Values(mode.space, nodes[:, None], posterior.mean), np.zeros_like(deviations)
    for name in mode.space.processes:
        symbol = name if name in task.model.fields else process_symbol(name, ()).name
        design, own = values.jacobian(symbol, np.ones(_NODES)), mode.space.places[name]
        present, stds = design @ deviations[:, own].T, posterior.prior_stds[own]
        if np.median(present.std(axis=1)) > _DETERMINED * np.abs(values[symbol]).mean():
            return np.zeros_like(deviations)
        wanted = (scales - 1)[:, None] * present
        change[:, own] = np.linalg.lstsq(design * stds, wanted, rcond=1e-11)[0].T * stds
    return change


def _local_scales(mode: SeriesMode, evidence: Evidence, shares: Floats, nodes: Floats) -> Floats:
    """The largest over the measured quantities. A residual's leverage cancels in its ratio."""
    posterior, found = evidence.posterior, []
    for misfit, level, share in zip(mode.misfits, evidence.at.noise, shares, strict=True):
        if misfit.block.kind == "observation":
            rows, residuals, own = next(misfit.pieces(posterior.mean))
            points, jacobian = misfit.block.points[rows], np.zeros((len(own), mode.space.size))
            jacobian[:, misfit.columns] = own
            gains = posterior.solve(jacobian)
            leverages = (gains * jacobian).sum(axis=1) / np.exp(level)
            variances = np.sum((gains / posterior.prior_stds) ** 2, axis=1)
            ratios = residuals**2 / (variances + share * np.exp(level) * (1 - leverages) ** 2)
            distances = (nodes[:, None] - points[:, 0]) / (_WINDOW * np.ptp(nodes))
            weights = np.exp(-(distances**2) / 2)
            total = _MARGIN**2 * weights @ ratios + _PRIOR_WEIGHT
            found.append(total / (weights.sum(axis=1) + _PRIOR_WEIGHT))
    return np.asarray(np.sqrt(np.max(found, axis=0)).clip(*_SCALES))

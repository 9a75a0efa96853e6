"""The best formulas for a function, from its posterior draws alone.

For the posterior mean μ and covariance C at some points, a formula f has the misfit
(f − μ)ᵀ (C + τ² I)⁻¹ (f − μ), where τ is a nugget. So it has to follow the function closely where
that is well known, and may stray where it is not.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from harness.analysis.discovery.correction_draws import CorrectionDraws
from harness.analysis.discovery.library import Term, named
from harness.analysis.discovery.likelihood import Likelihood
from harness.analysis.discovery.refitting import Ranking
from harness.analysis.discovery.search import Grid, Search
from problems.arrays import Floats

# The nugget, as a share of the band; and its least and greatest share of the function.
_OF_THE_BAND, _FINEST, _COARSEST = 0.3, 1e-5, 3e-3
_ROUGH = 0.03
# A method whose draws are too alike leaves the best formula with a χ² above this.
_TOO_FINE = 30.0
# The share of a parameter's variance that the function must account for, to settle it.
_LINKED = 0.6
_DRAWS_PER_PARAMETER = 10


def ranked_on_draws(function: CorrectionDraws, terms: list[Term], is_final: bool) -> Ranking:
    """One that is not final gives a short formula, to start a search on the measurements from."""
    grid = Grid(terms, named(list(function.arguments.values())))
    size = float(np.linalg.norm(function.draws.mean(axis=0))) or 1.0
    nugget = max(_nugget(function.draws), _ROUGH * size * (not is_final))
    while True:
        likelihood = _likelihood(function, nugget)
        found = Search(likelihood, grid).best(is_thorough=is_final)
        if found[0].misfit < _TOO_FINE or nugget >= _COARSEST * size or not is_final:
            return Ranking(found, likelihood.smooth_cost() if is_final else np.inf, likelihood)
        nugget = min(nugget * max(3.0, np.sqrt(found[0].misfit / _TOO_FINE)), _COARSEST * size)


def _nugget(draws: Floats) -> float:
    size = float(np.linalg.norm(draws.mean(axis=0))) or 1.0
    return max(_OF_THE_BAND * float(np.linalg.norm(draws.std(axis=0))), _FINEST * size)


def _likelihood(function: CorrectionDraws, nugget: float) -> Likelihood:
    points, draws = np.array(list(function.arguments.values())), function.draws
    mean = draws.mean(axis=0)
    _, values, vectors = np.linalg.svd((draws - mean) / np.sqrt(len(draws) - 1), False)
    shrink = 1 - nugget / np.hypot(values, nugget)
    weights = (np.eye(len(mean)) - vectors.T @ (shrink[:, None] * vectors)) / nugget
    return Likelihood(points, weights, weights @ mean, 0.0, float(np.sqrt(np.mean(mean**2))))


def parameter_slopes(function: CorrectionDraws, likelihood: Likelihood | None) -> dict[str, Floats]:
    """How each parameter's mean follows the function, if the function accounts for most of it."""
    likelihood = likelihood or _likelihood(function, _nugget(function.draws))
    deviations, found = function.draws - function.draws.mean(axis=0), {}
    for name, draws in function.unknowns.items():
        covariances = (draws[:, 0] - draws.mean()) @ deviations / (len(draws) - 1)
        links = likelihood.weights @ covariances
        if links @ links > _LINKED * draws.var():
            found[name] = links @ likelihood.weights
    return found


class Agreement(NamedTuple):
    """Between a formula and the fit's own function, as shares of that function's size."""

    misfit: float
    band: float
    """The half-width of the function's 95% band."""


def agreement(
    function: CorrectionDraws, formula: Floats, parameters: Mapping[str, float]
) -> Agreement:
    """If parameters trade off against the function, it is taken at the formula's values."""
    mean = function.draws.mean(axis=0)
    deviations, names = function.draws - mean, [n for n in parameters if function.unknowns[n].std()]
    if names and len(deviations) > _DRAWS_PER_PARAMETER * len(names):
        draws = np.hstack([function.unknowns[name] for name in names])
        centres, stds = draws.mean(axis=0), draws.std(axis=0)
        trade = np.linalg.lstsq((draws - centres) / stds, deviations)[0]
        mean = mean + ((np.array([parameters[n] for n in names]) - centres) / stds) @ trade
        deviations = deviations - (draws - centres) / stds @ trade
    size = float(np.linalg.norm(mean)) or 1.0
    band = 1.96 * float(np.linalg.norm(deviations)) / np.sqrt(len(deviations) - 1)
    return Agreement(float(np.linalg.norm(formula - mean)) / size, band / size)

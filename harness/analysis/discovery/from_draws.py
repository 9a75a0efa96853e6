"""The best formulas for a function that no fit has weighed any for, from its draws alone.

For the posterior mean μ and covariance C at some points, a formula f has the misfit
(f − μ)ᵀ (C + τ² I)⁻¹ (f − μ), where τ is a nugget. So it has to follow the function closely where
that is well known, and may stray where it is not.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from harness.analysis.discovery.correction_draws import CorrectionDraws
from harness.analysis.discovery.from_fit import Drawn
from harness.analysis.discovery.weighed import Finding, Weighed
from methods.core.linear_gaussian.mixture import apportion
from methods.gp.formulas.candidate import Candidate
from methods.gp.formulas.library import named
from methods.gp.formulas.likelihood import Likelihood
from methods.gp.formulas.search import Grid, Search
from methods.gp.formulas.vocabulary import library_for
from problems.arrays import Floats
from problems.model import Model

# The nugget, as a share of the band; and its least and greatest share of the function.
_OF_THE_BAND, _FINEST, _COARSEST = 0.3, 1e-5, 3e-3
# A method whose draws are too alike leaves the best formula with a χ² above this.
_TOO_FINE = 30.0
# The share of a parameter's variance that the function must account for, to settle it.
_LINKED = 0.6


def finding_in_draws(
    model: Model, name: str, function: CorrectionDraws, added: Sequence[str]
) -> Finding:
    arguments, mean = function.arguments, function.draws.mean(axis=0)
    grid = Grid(library_for(model, arguments, added), named(list(arguments.values())))
    size = float(np.linalg.norm(mean)) or 1.0
    nugget = max(_OF_THE_BAND * float(np.linalg.norm(function.draws.std(axis=0))), _FINEST * size)
    while True:
        likelihood = _likelihood(function, nugget)
        found = Search(likelihood, grid).best()
        if found[0].misfit < _TOO_FINE or nugget >= _COARSEST * size:
            break
        nugget = min(nugget * max(3.0, np.sqrt(found[0].misfit / _TOO_FINE)), _COARSEST * size)
    shares = softmax(-np.array([*(each.cost for each in found), likelihood.smooth_cost()]) / 2)
    weighed = [
        Weighed(each, _covariance(each, likelihood), share)
        for each, share in zip(found, shares.tolist(), strict=False)
    ]
    finding = Finding(name, function, arguments, weighed, likelihood=likelihood)
    parameters = {
        parameter: float(function.unknowns[parameter].mean() + slopes @ (finding.values - mean))
        for parameter, slopes in parameter_slopes(function, likelihood).items()
    }
    return replace(finding, parameters=parameters)


def _likelihood(function: CorrectionDraws, nugget: float) -> Likelihood:
    points, draws = np.array(list(function.arguments.values())), function.draws
    mean = draws.mean(axis=0)
    _, values, vectors = np.linalg.svd((draws - mean) / np.sqrt(len(draws) - 1), False)
    shrink = 1 - nugget / np.hypot(values, nugget)
    weights = (np.eye(len(mean)) - vectors.T @ (shrink[:, None] * vectors)) / nugget
    return Likelihood(points, weights, weights @ mean, 0.0, float(np.sqrt(np.mean(mean**2))))


def _covariance(candidate: Candidate, likelihood: Likelihood) -> Floats:
    widths = candidate.widths
    design = likelihood.weights @ candidate.jacobian(likelihood.arguments) * widths
    inverse = np.linalg.pinv(np.vstack([design, np.eye(len(widths))]))
    return np.asarray(inverse @ inverse.T * np.outer(widths, widths))


def parameter_slopes(function: CorrectionDraws, likelihood: Likelihood) -> dict[str, Floats]:
    """How each parameter's mean follows the function, if the function accounts for most of it."""
    deviations, found = function.draws - function.draws.mean(axis=0), {}
    for name, draws in function.unknowns.items():
        covariances = (draws[:, 0] - draws.mean()) @ deviations / (len(draws) - 1)
        links = likelihood.weights @ covariances
        if links @ links > _LINKED * draws.var():
            found[name] = links @ likelihood.weights
    return found


def projected(finding: Finding, draws: Floats) -> tuple[list[Drawn], Floats]:
    """Each draw's least-squares formula, and by how much that changes the draw."""
    likelihood, shares = finding.likelihood, np.array([each.total for each in finding.formulas])
    assert likelihood is not None
    counts = apportion(len(draws), softmax(np.log(shares + 1e-300)))
    deviations = np.split(draws - draws.mean(axis=0), np.cumsum(counts)[:-1])
    found = []
    for (candidate, covariance, *_), own in zip(finding.formulas, deviations, strict=True):
        if len(own):
            design = likelihood.weights @ candidate.jacobian(likelihood.arguments)
            steps = own @ likelihood.weights.T @ design @ covariance
            found.append(Drawn(candidate, _on_the_ridge(candidate, steps, likelihood)))
    values = [each.candidate.at(likelihood.arguments, each.values) for each in found]
    return found, np.concatenate(values) - draws


def _on_the_ridge(candidate: Candidate, steps: Floats, likelihood: Likelihood) -> Floats:
    """The values after the steps, with coefficients that make up for the terms' curvature.

    A loose constant and its term's coefficient lie along a curved ridge, which a Gaussian leaves.
    """
    count, arguments, values = len(candidate.terms), likelihood.arguments, candidate.values + steps
    if count < len(candidate.values):
        linear = candidate.at(arguments) + steps @ candidate.jacobian(arguments).T
        columns = np.stack([each + 0 * linear for each in candidate.columns(arguments, values)], -1)
        design = np.nan_to_num(likelihood.weights @ columns, posinf=0.0, neginf=0.0)
        values[:, :count] = (np.linalg.pinv(design) @ (linear @ likelihood.weights.T)[..., None])[
            ..., 0
        ]
    return values

"""Formulas for a function that no fit has weighed any for, from its draws alone."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from harness.analysis.discovery.correction_draws import CorrectionDraws
from harness.analysis.discovery.from_fit import Drawn
from harness.analysis.discovery.weighed import Finding, Weighed
from methods.core.linear_gaussian.mixture import apportion
from methods.gp.formulas.candidate import Candidate
from methods.gp.formulas.from_draws import search_draws
from methods.gp.formulas.likelihood import Likelihood
from problems.arrays import Floats
from problems.model import Model


def finding_in_draws(
    model: Model, name: str, function: CorrectionDraws, added: Sequence[str]
) -> Finding:
    likelihood, found = search_draws(model, name, function.arguments, function.draws, added)
    shares = softmax(-np.array([*(each.cost for each in found), likelihood.smooth_cost()]) / 2)
    weighed = [
        Weighed(each, _covariance(each, likelihood), share)
        for each, share in zip(found, shares.tolist(), strict=False)
    ]
    return Finding(name, function, function.arguments, weighed, likelihood=likelihood)


def _covariance(candidate: Candidate, likelihood: Likelihood) -> Floats:
    widths = candidate.widths
    design = likelihood.weights @ candidate.jacobian(likelihood.arguments) * widths
    inverse = np.linalg.pinv(np.vstack([design, np.eye(len(widths))]))
    return np.asarray(inverse @ inverse.T * np.outer(widths, widths))


def projected(finding: Finding) -> list[Drawn]:
    """The least-squares formula of each of the function's draws."""
    draws = finding.function.draws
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
    return found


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

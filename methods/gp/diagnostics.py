"""What a fit found, and what its user should be warned of, whatever its basis."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import expit, logit, softmax

from methods.core.linear_gaussian.posterior import Posterior
from methods.core.residuals.arguments import Reads
from methods.core.residuals.transforms import constrain
from methods.gp.formulas.library import LOG_NORMALISER
from methods.gp.mixture import Structure
from methods.gp.mode import DECISIVE, Mode
from methods.gp.noise import PLAIN
from methods.gp.representation import Report
from methods.gp.resolution import unresolved
from methods.gp.settings import GpSettings

_READS = {
    "coordinates": "the coordinates",
    "state": "the state",
    "all": "all its arguments",
    "no-logarithms": "no logarithm",
}
# The factor on the corrections' priors that leaves them as good as free.
_FREE = 1e4
# A parameter is not identified if the data leave more than this share of its prior's variance.
_OPEN = 0.25
# The summary names a model of the noise once the plain one has less than this probability.
_UNLIKELY = 0.1
# The bands are too narrow if more than this share of the draws had to be shortened.
_MOST_SHORTENED = 0.5


def described(mode: Mode, number: int) -> Structure:
    """One component of the posterior, as `methods.gp.mixture` reads it."""
    space, values, formulas = mode.space, mode.coefficients, {}
    for name, formula in space.hypothesis.formulas.items():
        own = space.columns(name)[: len(formula.units)]
        units = np.arange(space.size) == np.array(own, int)[:, None]
        formulas[name] = formula.stored() | {
            "raws": values[own].tolist(),
            "covariance": mode.evidence.posterior.solve(units)[:, own].tolist(),
        }
    unknowns = space.hypothesis.model.unknowns
    return {
        "group": f"{space.hypothesis.reads}~{number}",
        "log_posterior": mode.log_posterior,
        "noise": mode.noise_model.name,
        "processes": mode.processes,
        "formulas": formulas,
        "parameters": {
            name: float(constrain(values[column], unknowns[name], np))
            for name, column in zip(space.unknowns, space.parameter_columns, strict=False)
        },
        "misfit": mode.misfit,
        "log_marginal": None
        if (marginal := mode.log_marginal) is None
        else marginal + mode.log_prior,
    }


def diagnose(
    modes: Sequence[Mode],
    flexible: Mode,
    weights: Mapping[Reads, float],
    report: Report,
    shortened: float,
    settings: GpSettings,
) -> dict[str, Any]:
    """`modes` has the likeliest first, and `flexible` is the likeliest that has no formula.

    `weights` has the probability of each choice of what the Gaussian processes read, and
    `shortened` is the share of the likeliest mode's draws that were moved towards it.
    """
    best, preferred = modes[0], max(weights, key=weights.__getitem__)
    preference = (
        f"the evidence prefers a correction that reads {_READS[preferred]} "
        f"(probability {weights[preferred]:.2f})"
    )
    outliers = {name: count for name, count in report.outliers.items() if count}
    probabilities = softmax([each.log_posterior for each in modes])
    plain = float(probabilities @ [each.noise_model is PLAIN for each in modes])
    # Away from a mode, Laplace's method is no guide to the evidence that a formula has to beat.
    converged = best.converged and any(
        each.converged and each.log_posterior > flexible.log_posterior - DECISIVE
        for each in modes
        if not each.space.hypothesis.formulas
    )
    summary = [
        preference * (len(weights) > 1),
        *report.summary,
        best.noise_model.finding * (plain < _UNLIKELY),
        *(f"{n} outlying values of {name} have less weight" for name, n in outliers.items()),
    ]
    return report.details | {
        "preferred": preferred,
        "weights": dict(weights),
        "log_evidence": best.log_evidence,
        "noise_model": best.noise_model.name,
        "probability_of_forces_alone": float(probabilities @ list(map(_is_forced_alone, modes))),
        "unidentified": [n for n, each in _freedoms(flexible).items() if each > _OPEN],
        "absences": _absences(modes, settings),
        "outliers": outliers,
        "shortened": shortened,
        "converged": converged,
        "summary": "; ".join(filter(None, summary)),
        "warnings": [*_warnings(best, converged, shortened), *report.warnings],
    }


def _absences(modes: Sequence[Mode], settings: GpSettings) -> dict[str, float]:
    """For each correction that formulas were sought for, the probability that the model can do
    without it, from even odds. It is then zero, or a constant if it cannot be zero."""
    model, found = modes[0].space.hypothesis.model, {}
    logs = np.array([each.log_posterior for each in modes])
    for name in model.functions():
        formulas = [each.space.hypothesis.formulas.get(name) for each in modes]
        terms = {"1"} if model.corrections[name].neutral else set()
        idle = [own for own in formulas if own and own.candidate.key == terms]
        is_idle = np.array([any(own is each for each in idle) for own in formulas])
        if any(formulas):
            complexity = idle[0].candidate.complexity if idle else 0.0
            prior = settings.formula_probability * np.exp(-LOG_NORMALISER - complexity)
            sums = [np.logaddexp.reduce(logs[e], initial=-np.inf) for e in (is_idle, ~is_idle)]
            found[name] = float(expit(sums[0] - sums[1] - logit(prior)))
    return found


def _is_forced_alone(mode: Mode) -> bool:
    """Whether its corrections are zero, and random forces take their place."""
    has_terms = any(each.candidate.terms for each in mode.space.hypothesis.formulas.values())
    return mode.noise_model.is_forced and not (mode.processes or has_terms)


def _freedoms(mode: Mode) -> dict[str, float]:
    """The share of each parameter's prior variance that remains if the corrections are left free.

    It is near zero for a parameter that the data fix. It is one for a parameter that a correction
    can make up for, and a half for each of two of which only the product is fixed.
    """
    space, evidence = mode.space, mode.evidence
    if not (columns := space.parameter_columns):
        return {}
    stds = evidence.posterior.prior_stds.copy()
    for name in mode.processes:
        stds[space.places[name]] *= _FREE
    free = Posterior(evidence.terms, np.exp(evidence.at.noise), stds)
    variances = free.whitened_covariance().diagonal()[columns]
    return dict(zip(space.unknowns, variances.tolist(), strict=False))


def _warnings(mode: Mode, converged: bool, shortened: float) -> Iterator[str]:
    if not converged:
        yield "Gauss–Newton did not converge; raise gp.steps, or improve the parameters' guesses"
    if shortened > _MOST_SHORTENED:
        yield (
            "the data leave the unknowns so loose that the bands are too narrow; give a parameter "
            "a known value, or measure another field"
        )
    for name in mode.space.processes:
        if unresolved(mode, name):
            setting = "correction_basis" if name in mode.processes else "basis"
            yield f"the basis does not resolve {name}; raise gp.{setting}"

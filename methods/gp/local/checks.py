"""What the linearisation at a mode says of the model itself."""

import numpy as np
from scipy.special import logsumexp

from methods.gp.local.linearisation import BandedLinearisation
from methods.gp.local.mode import LocalMode
from methods.gp.noise import PLAIN
from problems.arrays import Floats
from problems.model.expression import symbols

_FEATURES, _LENGTH = 30, 1.5
_AMPLITUDES = np.geomspace(1e-3, 3, 12)
# The correlation up to which errors are plain noise.
_WHITE = 0.2


def has_plain_errors(linear: BandedLinearisation) -> bool:
    """Whether the equations are exact and the errors independent, in the model and in fact."""
    system = linear.state.system
    sides = np.concatenate([each.sides for each in system.records.readings.values()])
    errors = linear.left[system.are("observation"), 0][sides == 0]
    is_white = errors[1:] @ errors[:-1] < _WHITE * (errors @ errors)
    return bool(linear.state.noise.model is PLAIN and is_white)


def missing_term_odds(mode: LocalMode) -> Floats:
    """For each equation, the log odds that what passes for noise is a function of the state.

    Noise does not know where in the state space it falls, and the error of a wrong equation does.
    The function is a Gaussian process of random Fourier features (Rahimi and Recht, 2007), whose
    evidence is taken to first order, and averaged over its amplitude.
    """
    linear, sizes, random = mode.linear, mode.linear.state.sizes, np.random.default_rng(0)
    form, model = sizes.system.formulation, sizes.system.records.model
    written = symbols(*map(model.residual, model.equations))
    used = {each for name in written for each in model.needs(name)} - set(form.leads)
    used |= set(sizes.system.records.state)
    known = (*model.fields, *model.given, *model.delays)
    names = sorted(name for name in {*used, *model.fields} if model.derivative(name)[0] in known)
    state = np.array([sizes.values[name] for name in names])
    spreads = np.where(state.std(axis=1) > 0, state.std(axis=1), np.inf)
    rates = random.normal(0, 1 / _LENGTH, (len(names), _FEATURES)) / spreads[:, None]
    phases = (state.T - state.mean(axis=1)) @ rates + random.uniform(0, 2 * np.pi, _FEATURES)
    found = []
    for index, (_, place) in enumerate(sizes.system.of_kind("equation")):
        factors = (
            np.sqrt(2 / _FEATURES)
            * sizes.equations[index].typical
            * linear.whitening.weights[place]
        )
        columns = np.zeros((len(linear.residuals), _FEATURES))
        columns[place] = np.cos(phases) * factors[:, None]
        response = linear.respond(columns)
        scores = linear.left[:, 0] @ columns
        if linear.state.noise.model.is_forced:
            following = response.local + linear.elimination.following @ response.shared
            scores += linear.determinants.derivatives[0] @ following
            for name, own in zip(names, rates, strict=True):
                if model.derivative(name)[0] in model.fields:
                    scores -= own * (
                        (factors * linear.determinants.covariance(index, name)) @ np.sin(phases)
                    )
        values, vectors = np.linalg.eigh(columns.T @ response.left)
        signals = np.outer(_AMPLITUDES**2, values.clip(0))
        gains = np.outer(_AMPLITUDES, scores @ vectors) ** 2 / (1 + signals)
        found.append(logsumexp((gains - np.log1p(signals)).sum(axis=1) / 2, b=1 / len(signals)))
    return np.array(found)

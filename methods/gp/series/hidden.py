"""A first guess at the hidden fields that a measured output depends on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from methods.core.linear_gaussian.posterior import NormalEquations, Posterior
from methods.core.residuals.blocks import ResidualBlock
from methods.gp.hypothesis import Hypothesis
from methods.gp.series.guess import Guess
from methods.gp.series.misfits import Misfit
from problems.arrays import Floats
from problems.model.expression import Call
from problems.model.task import Task

_STEPS, _HALVINGS = 20, 10
# The noise that is assumed at least, as a share of each quantity's spread.
_LEAST_NOISE = 0.01


def through_outputs(task: Task, guess: Guess, observations: Sequence[ResidualBlock]) -> Guess:
    """Fit the hidden fields to the measured outputs by Gauss–Newton steps, with no equation."""
    model, space = task.model, guess.space(Hypothesis(task, "all"))
    hidden = {name for name in model.fields if name not in task.observations}
    misfits = []
    for block in observations:
        bases = model.bases(block.expression)
        if bases & hidden and not bases & set(model.corrections):
            misfits.append(Misfit(_without_logarithm(block), space))
    if not misfits:
        return guess
    start = now = guess.coefficients
    hyperparameters = np.concatenate([each.hyperparameters for each in guess.starts.values()])
    stds = np.exp(space.prior.log_variances(hyperparameters) / 2)
    is_free = np.zeros(space.size, bool)
    for name in hidden:
        is_free[space.places[name]] = True
    variances = np.exp([guess.noise[each.block.name] for each in misfits]) + _LEAST_NOISE**2

    def energy(trial: Floats) -> float:
        squares = np.array([each.at(trial) for each in misfits]) / variances
        return float(squares.sum() + np.sum((trial / stds)[is_free] ** 2))

    for _ in range(_STEPS):
        held = start * ~is_free
        terms = [_less(each.linearised(now), held) for each in misfits]
        step = held + Posterior(terms, variances, stds * is_free).mean - now
        enough = energy(now) - 0.1
        trials = (now + step / 2**halving for halving in range(_HALVINGS))
        if (better := next((each for each in trials if energy(each) < enough), None)) is None:
            break
        now = better
    return guess.with_starts(
        {name: guess.starts[name]._replace(coefficients=now[space.places[name]]) for name in hidden}
    )


def _less(term: NormalEquations, held: Floats) -> NormalEquations:
    """The same sum of squares, of the coefficients' difference from `held`."""
    return replace(term, rhs=term.rhs - term.gram @ held[term.columns], constant=term.at(held))


def _without_logarithm(block: ResidualBlock) -> ResidualBlock:
    """log |f| = y as (f − eʸ) / eʸ = 0, which is the same to first order, and has no pole."""
    match block.expression:
        case Call("log", (Call("abs", (inner,)),)) | Call("log", (inner,)):
            targets = np.exp(block.targets)
            return replace(
                block, expression=inner, targets=targets, weights=block.weights / targets
            )
    return block

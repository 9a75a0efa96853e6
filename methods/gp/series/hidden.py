"""A first guess at the hidden fields that a measured output depends on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from methods.core.linear_gaussian.evidence import Hyperparameters
from methods.core.linear_gaussian.noise import NoisePrior
from methods.core.residuals.blocks import ResidualBlock
from methods.gp.hypothesis import Hypothesis
from methods.gp.series.guess import Guess
from methods.gp.series.linearisation import State
from methods.gp.series.misfits import Misfit
from methods.gp.series.mode import find_mode
from problems.model.expression import Call
from problems.model.task import Task

_STEPS = 20
# A prior this narrow holds a parameter at its guess.
_HELD = 1e-12
# The noise that is assumed at least, as a share of each quantity's spread.
_LEAST_NOISE = 0.01


def through_outputs(task: Task, guess: Guess, observations: Sequence[ResidualBlock]) -> Guess:
    """Fit the fields to the measurements, with no equation and with the parameters' guesses."""
    model, space = task.model, guess.space(Hypothesis(task, "all"))
    hidden = {name for name in model.fields if name not in task.observations}
    blocks = [e for e in observations if not model.bases(e.expression) & set(model.corrections)]
    if not any(model.bases(each.expression) & hidden for each in blocks):
        return guess
    space = replace(space, widths=(_HELD,) * len(space.unknowns))
    misfits = [Misfit(_without_logarithm(each), space) for each in blocks]
    levels = np.log(np.exp([guess.noise[each.name] for each in blocks]) + _LEAST_NOISE**2)
    fixed = NoisePrior(levels, levels, np.zeros(len(blocks)), np.zeros(len(blocks), bool))
    at = Hyperparameters(guess.hyperparameters, levels)
    found = Guess.at(find_mode(State(space, misfits, fixed, guess.coefficients, at), _STEPS, 0))
    return guess.with_starts({name: found.starts[name] for name in hidden})


def _without_logarithm(block: ResidualBlock) -> ResidualBlock:
    """log |f| = y as (f − eʸ) / eʸ = 0, which is the same to first order, and has no pole."""
    match block.expression:
        case Call("log", (Call("abs", (inner,)),)) | Call("log", (inner,)):
            targets = np.exp(block.targets)
            return replace(
                block, expression=inner, targets=targets, weights=block.weights / targets
            )
    return block

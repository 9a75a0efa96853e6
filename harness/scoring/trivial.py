"""The errors of the trivial answer, which no limit may let pass."""

from functools import cache, partial

import numpy as np

from harness.scoring.metrics import rms
from harness.solving.fitted import FittedDraws
from harness.solving.integration import solve
from harness.solving.lines import MethodOfLines
from harness.solving.nodes import Nodes
from problems.arrays import Floats
from problems.base import Problem, Transfer
from problems.model import Model
from problems.model.evolution import Evolution
from problems.model.expression import evaluate, symbols
from problems.model.parsing import parse

ZERO_PREDICTION = 1.0
"""The relative error of predicting zero, which is the trivial answer for all other quantities."""


def _trivial_values(model: Model) -> dict[str, float]:
    """A correction is zero, or its guessed size if it is positive; a parameter is its guess."""
    corrections = {name: each.positive_near or 0.0 for name, each in model.corrections.items()}
    return corrections | {name: each.guess for name, each in model.unknowns.items()}


def trivial_answer(problem: Problem) -> dict[str, Floats]:
    """On the evaluation grid, each learned term that a correction of zero gives.

    The fields are taken to be exact. A term that needs their derivatives is left out.
    """
    if not (problem.has_reference and (corrected := problem.models.get("corrected"))):
        return {}
    grid, found = problem.grid(), {}
    reference = problem.reference(grid)
    for model in (*problem.forms.values(), corrected):
        values = dict(zip(model.coordinates, grid.T, strict=True))
        values |= {name: reference[name] for name in model.fields}
        values |= {name: np.full(len(grid), each) for name, each in _trivial_values(model).items()}
        for name, expression in model.quantities().items():
            used = set(symbols(expression))
            if name in reference and used & set(model.corrections) and used <= set(values):
                found[name] = np.asarray(evaluate(expression, values))
    if problem.transfer:
        found |= _uncorrected_transfer(corrected, problem.transfer, grid[:, 0])
    return found


def _uncorrected_transfer(model: Model, transfer: Transfer, times: Floats) -> dict[str, Floats]:
    evolution = Evolution(model)
    constants = {name: np.full((1, 1), each) for name, each in _trivial_values(model).items()}
    start = np.array([[[transfer.initial[name] for name in evolution.state]]])
    sizes = np.maximum(np.abs(start[0, 0]), 1.0)
    forcing = {name: partial(evaluate, parse(text)) for name, text in transfer.forcing.items()}
    lines = MethodOfLines(evolution, FittedDraws(1, constants, {}, {}, {}, sizes), Nodes(), forcing)
    states = solve(lines, start.astype(float), times, sizes, 1e-8)[:, 0, 0]
    return {f"{name}_transfer": states[:, evolution.state.index(name)] for name in model.fields}


@cache
def trivial_errors(problem: Problem) -> dict[str, float]:
    """The relative L2 error of each term of `trivial_answer`, or of zero if that is nearer."""
    grid, errors = problem.grid(), {}
    reference = problem.reference(grid)
    for name, values in trivial_answer(problem).items():
        scored = problem.scored(name, grid)
        if size := rms(truth := reference[name][scored]):
            errors[name] = min(rms(values[scored] - truth) / size, ZERO_PREDICTION)
    return errors

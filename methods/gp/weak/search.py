"""Gauss–Newton steps in the fields, with the regression for the shared unknowns inside each."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from methods.core.residuals.balance import balanced
from methods.core.residuals.scales import Scales
from methods.gp.hypothesis import Hypothesis
from methods.gp.series.guess import Guess
from methods.gp.series.sizes import Sizes
from methods.gp.series.solving import Solver
from methods.gp.settings import GpSettings
from methods.gp.space import Space
from methods.gp.weak.blocks import LEAST_SIGNAL, blocks_of
from methods.gp.weak.elimination import Elimination
from methods.gp.weak.estimate import Estimate, Jacobian
from methods.gp.weak.fields import Field, Smoother
from methods.gp.weak.onset import after_onset
from methods.gp.weak.regression import WeakMode, WeakSolver
from problems.arrays import Floats
from problems.model.expression import symbols
from problems.model.task import Task

_log = logging.getLogger(__name__)

# The prior that smooths the measurements best hides what is small or brief, such as a nonlinear
# term's harmonics and a start's quick decay, and a correction would be bent to make up for that.
# So its amplitude and its length in time get these factors, which leaves more to the equations.
_AMPLITUDE, _TIME_LENGTH = 10.0, 0.5
_LINEARISATIONS, _NOISE_STEPS, _HALVINGS = 10, 6, 5
# The equations' noise is left as it is once a step would add less than this to the log evidence.
_LEAST_GAIN = 2.0
# The search has converged when a step's squared length, and the squared error of its linearisation,
# are below these shares of the number of tests.
_STEP, _DEFECT = 0.01, 0.01


class Search(NamedTuple):
    solver: WeakSolver
    mode: WeakMode
    converged: bool


def start(hypothesis: Hypothesis, settings: GpSettings) -> tuple[Solver, Estimate, Guess]:
    """At the smoothed measurements, with each parameter's term about as large as its neighbours."""
    task, model = hypothesis.task, hypothesis.model
    fitted, since = after_onset(task)
    fields = _smoothed(fitted, settings)
    white = np.zeros(sum(len(each.mean) for each in fields.values()))
    estimate = Estimate(fields, blocks_of(fitted, fields, settings.tests, since), white)
    scales, guess = Scales(task), Guess({}, dict.fromkeys(model.unknowns, 0.0), {})

    def sizes_at(guess: Guess) -> Sizes:
        return Sizes(task, scales, guess.space(hypothesis), guess.coefficients, estimate.at)

    equations, values, table = (
        list(map(model.residual, model.equations)),
        sizes_at(guess).values,
        {},
    )
    for name in symbols(*equations):
        base, order = model.derivative(name)
        own = model.corrections.get(base)
        table[name] = np.full(1, (own.positive_near or 0.0) * (not order)) if own else values[name]
    guess = Guess({}, {**guess.unknowns, **balanced(equations, table, model.unknowns)}, {})
    solver = Solver(task, settings, scales, [], sizes_at(guess), 0.0, held=estimate.at)
    return solver, estimate, solver.with_processes(hypothesis, guess)


def _smoothed(task: Task, settings: GpSettings) -> dict[str, Field]:
    """The length in time is shortened only if there are enough tests for the modes that this adds.
    Otherwise their noise would stay in the fields."""
    model = task.model
    rings = [name in model.periodic for name in model.coordinates]
    own = {n: Smoother.of(task.observations[n], task.bounds, rings, settings) for n in model.fields}
    lengths = np.where([name == model.time for name in model.coordinates], _TIME_LENGTH, 1.0)
    modes = {name: each.modes(_AMPLITUDE, lengths) for name, each in own.items()}
    if sum(np.sum(each.signals >= LEAST_SIGNAL) for each in modes.values()) > settings.tests:
        modes = {name: each.modes(_AMPLITUDE) for name, each in own.items()}
    return {name: each.field(modes[name]) for name, each in own.items()}


def search(solver: Solver, estimate: Estimate, hypothesis: Hypothesis, guess: Guess) -> Search:
    counts = np.array(list(map(len, estimate.blocks)))
    most = (solver.settings.tolerance * block_sizes(solver, estimate)) ** 2 / counts
    variances = np.zeros(len(counts))
    for turn in range(_LINEARISATIONS):
        before = guess.space(hypothesis), guess.coefficients
        jacobian = Jacobian(estimate, *before)
        # Noise that is small beside what the measurements leave in most tests costs no accuracy.
        own = np.array([np.quantile(jacobian.gram.diagonal()[rows], 0.1) for rows in estimate.rows])
        least = solver.settings.equation_noise_ratio**2 * own + 1e-12 * most
        elimination = Elimination(jacobian, np.maximum(variances, least))
        for _ in range(_NOISE_STEPS):
            weak = WeakSolver.at(solver, elimination)
            mode = weak.solve(hypothesis, guess)
            guess, limits = Guess.at(mode), (least, np.maximum(most, least))
            elimination, gain = elimination.with_better_noise(mode.residuals, *limits)
            if gain < _LEAST_GAIN:
                break
        variances, (estimate, converged) = elimination.variances, _stepped(mode, before)
        if converged and turn:
            break
    return Search(weak, mode, converged)


def _stepped(mode: WeakMode, before: tuple[Space, Floats]) -> tuple[Estimate, bool]:
    """The fields after a step, and whether they have converged.

    The fields were linearised with the shared unknowns `before`. The step is halved until the error
    of that linearisation is less than its own length (Deuflhard, 2004).
    """
    elimination, estimate = mode.elimination, mode.elimination.estimate
    step = elimination.following(mode.residuals[None])[0] - estimate.white
    change = elimination.change(mode.residuals)

    def defect(moved: Estimate, share: float, space: Space, shared: Floats) -> float:
        errors = moved.tested(space, shared) - estimate.tested(space, shared) - share * change
        return float(np.sum(elimination.whitened(errors) ** 2))

    for share in (0.5 ** np.arange(_HALVINGS)).tolist():
        moved = replace(estimate, white=estimate.white + share * step)
        if defect(moved, share, *before) <= share**2 * (step @ step) / 2:
            break
    count, left = len(change), defect(moved, share, mode.space, mode.coefficients)
    _log.debug(
        "χ² is %.0f for %d tests; %g of a step of %.0f leaves %.1f",
        *(mode.residuals @ mode.residuals, count, share, step @ step, left),
    )
    return moved, bool(share == 1 and left < _DEFECT * count and step @ step < _STEP * count)


def block_sizes(solver: Solver, estimate: Estimate) -> Floats:
    """The size of each equation's terms, and the spread of each condition's over the domain."""
    count = len(solver.task.model.equations)
    return np.array(
        [solver.sizes.of_equation(each.expression) for each in estimate.blocks[:count]]
        + [solver.scales.of_condition(each.expression) for each in estimate.blocks[count:]]
    )

"""Parameters whose estimate is held by their guess, and not by the data."""

from collections.abc import Iterator, Sequence

import numpy as np

from harness.notation.numbers import number
from harness.storage.experiments import Experiment
from harness.storage.record import Doubt
from methods.base import Fit
from methods.core.residuals.balance import balanced
from methods.core.residuals.transforms import constrain, unconstrain
from methods.draws import checked_draws, mean_values
from problems.model.expression import symbols
from problems.model.task import covered_grid

_DRAWS, _POINTS = 40, 64
# In the unbounded coefficient, whose prior has a standard deviation of 2.
_FAR, _UNMOVED = 5.0, 4.0
# A term that its parameter would have to raise by more than this factor has no effect.
_IDLE = np.log(1e4)


def parameter_doubts(experiments: Sequence[Experiment], fit: Fit, seed: int) -> Iterator[Doubt]:
    """A shared parameter is in doubt only if it is in every experiment, since any one may fix it.

    A method that `overrules_guesses` has searched over their orders of magnitude itself.
    """
    unknowns = experiments[0].task.model.unknowns
    if not unknowns or fit.diagnostics.get("overrules_guesses"):
        return
    found = [dict(_in_experiment(each, fit, seed)) for each in experiments]
    for name, unknown in unknowns.items():
        texts = [own[name] for own in found if name in own]
        if texts and (unknown.per_experiment or len(texts) == len(found)):
            yield Doubt(check="guess", text=texts[0])


def _in_experiment(experiment: Experiment, fit: Fit, seed: int) -> Iterator[tuple[str, str]]:
    task, method, model = experiment.task, experiment.method, experiment.task.model
    grid = covered_grid(task)
    grid = grid[:: len(grid) // _POINTS + 1]
    draws = checked_draws(method, task, fit, grid, _DRAWS, seed)
    if not model.unknowns.keys() <= draws.keys():
        return
    estimates = {name: float(np.median(draws[name])) for name in model.unknowns}
    equations = [model.residual(text) for text in model.equations]
    others = [name for name in symbols(*equations) if name not in model.unknowns]
    with np.errstate(all="ignore"):
        raws = {n: unconstrain(np.array(estimates[n]), each) for n, each in model.unknowns.items()}
        values = mean_values(method, task, fit, others, grid, _DRAWS, seed)
        moved = balanced(equations, values, model.unknowns) if set(others) <= set(values) else {}
    for name, unknown in model.unknowns.items():
        better = float(constrain(moved.get(name, 0.0), unknown, np))
        if abs(raws[name]) > _FAR:
            yield (
                name,
                f"{name} came out as {number(estimates[name])}, far from its guess, whose "
                f"prior may hold it back; set its guess to {number(estimates[name], 2)}, and fit "
                "again",
            )
        elif abs(raws[name]) < _UNMOVED and abs(moved.get(name, 0.0)) > _IDLE:
            yield (
                name,
                f"near its guess, {name} is so far out of scale with the other terms that the "
                f"fit cannot find it; set its guess to {number(better, 1)}, and fit again",
            )

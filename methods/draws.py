"""A method's draws, checked before anything is computed from them."""

from collections.abc import Collection, Iterable
from functools import cache
from typing import Any

import numpy as np

from methods.base import Draws, Fit, Method
from problems.arrays import Floats
from problems.model.expression import evaluate
from problems.model.names import Order
from problems.model.task import Task

_FEWEST_STEPS, _SHORTER = 20, 8


def checked_draws(
    method: Method[Any],
    task: Task,
    fit: Fit,
    points: Floats,
    draws: int,
    seed: int,
    names: Collection[str] | None = None,
) -> Draws:
    """`method.sample`, held to its contract. Quantities that are not in `names` may be left out."""
    given = (
        method.sample(task, fit, points, draws, seed)
        if names is None
        else method.sample_of(names, task, fit, points, draws, seed)
    )
    found = {name: np.asarray(each, np.float64) for name, each in given.items()}
    fields = [name for name in task.model.fields if names is None or name in names]
    for name in (name for name in fields if name not in found):
        raise ValueError(f"sample() gave no draws of the field {name!r}.")
    count = found[(fields or list(found))[0]].shape[:1] if found else ()
    for name, values in found.items():
        if values.shape != (*count, len(points)) or values.ndim != 2 or len(values) < 2:
            raise ValueError(
                f"sample() gave {name!r} the shape {values.shape}. Give every quantity the shape "
                f"(draws, {len(points)}), with at least 2 draws."
            )
        if not np.isfinite(values).all():
            raise FloatingPointError(f"The draws of {name!r} are not finite.")
    return found


def mean_values(
    method: Method[Any],
    task: Task,
    fit: Fit,
    symbols: Iterable[str],
    points: Floats,
    draws: int,
    seed: int,
) -> dict[str, Floats]:
    """The posterior mean of those symbols that the draws give, and of their derivatives.

    Derivatives are central differences over a step that is short beside the sampling.
    """
    model, (low, high) = task.model, task.bounds
    counts = [len(each.values) for each in task.observations.values()]
    steps = (high - low) / (4 * max(*counts, _FEWEST_STEPS ** len(low)) ** (1 / len(low)))
    symbols = list(symbols)
    order = max((len(model.derivative(name)[1]) for name in symbols), default=0)
    # A first difference loses few digits, and a short one comes close to a wall.
    steps = steps / (_SHORTER if order < 2 and len(low) > 1 else 1)
    inside = points.clip(low + order * steps / 2, high - order * steps / 2)

    @cache
    def means(shift: tuple[int, ...]) -> dict[str, Floats]:
        read = [*symbols, *(model.unknowns if model.delays else ())]
        names = {model.derivative(name)[0] for name in read} & set(model.quantities())
        found = checked_draws(method, task, fit, inside + steps * shift / 2, draws, seed, names)
        return {name: each.mean(axis=0) for name, each in found.items()}

    def difference(name: str, order: Order, shift: Floats) -> Floats:
        if not order:
            return means(tuple(shift))[name]
        unit = np.eye(len(low))[order[0]]
        ahead, behind = (difference(name, order[1:], shift + each) for each in (unit, -unit))
        return np.asarray((ahead - behind) / steps[order[0]])

    found = dict(zip(model.coordinates, inside.T, strict=True)) | task.given(inside)
    for symbol in (symbol for symbol in symbols if symbol not in found):
        if delay := model.delays.get(symbol):
            lags = evaluate(delay.lag, found | means((0,)))
            found[symbol] = task.inputs[delay.input].along_time(inside[:, 0] - lags)
        elif (split := model.derivative(symbol))[0] in means((0,) * len(low)):
            found[symbol] = difference(*split, np.zeros(len(low)))
    return found

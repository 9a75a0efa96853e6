"""The members of a fitted ensemble at any times. This needs no engine."""

import numpy as np
from numpy.typing import NDArray

from methods.base import Draws, Fit, Learned, noise_key
from methods.core.networks.functions import correction_values, network_functions
from methods.core.networks.layout import Layout
from methods.core.residuals.transforms import constrain
from methods.packing import unpack
from problems.arrays import Floats
from problems.model.edges import clamped
from problems.model.evolution import Evolution
from problems.model.expression import Expression, evaluate, symbols
from problems.model.task import Task


def _members(fit: Fit, draws: int, seed: int) -> tuple[NDArray[np.intp], dict[str, Floats]]:
    """Their places, and their weights."""
    chosen = np.random.default_rng(seed).permutation(len(fit.arrays["paths"]))[:draws]
    return chosen, {name: each[chosen] for name, each in unpack(fit.arrays, "weights").items()}


def learned(task: Task, fit: Fit, draws: int, seed: int) -> list[Learned]:
    layout, weights = (
        Layout(task.model, fit.diagnostics["correction_inputs"]),
        _members(fit, draws, seed)[1],
    )
    return [Learned(slice(None), network_functions(layout, weights, unpack(fit.arrays, "scales")))]


def sample(task: Task, fit: Fit, points: Floats, draws: int, seed: int) -> Draws:
    """Cubic splines join the solver's nodes. Beyond the domain, the state keeps its end value."""
    from scipy.interpolate import CubicSpline

    model, evolution, (chosen, weights) = (
        task.model,
        Evolution(task.model),
        _members(fit, draws, seed),
    )
    spline = CubicSpline(fit.arrays["nodes"], fit.arrays["paths"][chosen], axis=1)
    times, zero = points[:, 0].clip(*task.bounds[:, 0]), np.zeros((len(chosen), len(points)))
    stored = [*evolution.state, *model.sources]
    values = dict(zip(stored, np.moveaxis(spline(times), -1, 0), strict=True))
    values |= {evolution.time: points[:, 0]} | task.given(points)
    for index, (name, unknown) in enumerate(model.unknowns.items()):
        values[name] = constrain(weights["unknowns.0"][..., index], unknown, np)

    def value(expression: Expression) -> Floats:
        for name in (name for name in symbols(expression) if name not in values):
            field, order = model.derivative(name)
            last = evolution.orders[field] - 1
            values[name] = spline(times, len(order) - last)[
                ..., stored.index(evolution.rate(field, last))
            ]
        return np.asarray(evaluate(clamped(expression), values) + zero)

    layout = Layout(model, fit.diagnostics["correction_inputs"])
    values |= correction_values(layout, weights, unpack(fit.arrays, "scales"), value, np)
    found = {
        n: values[n] + zero
        for n in (*model.fields, *model.sources, *model.corrections, *model.unknowns)
    }
    found |= {name: value(model.output(name)) for name in model.outputs}
    levels = unpack(fit.arrays, "noise")
    return found | {noise_key(name): each[chosen, None] + zero for name, each in levels.items()}

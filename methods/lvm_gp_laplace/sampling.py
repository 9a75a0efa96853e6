"""Evaluating the stored draws of the weights through the linearised network."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from methods.base import Draws, Fit, Function, Learned, noise_key
from methods.core.engines.jax_engine import fixed_arithmetic
from methods.core.linear_gaussian.mixture import antithetic_rows
from methods.core.linear_gaussian.nugget import NUGGETS, nugget_values
from methods.core.networks.functions import network_functions
from methods.core.networks.layers import unflat
from methods.lvm_gp_laplace.linearisation import LinearisedNetwork
from methods.packing import unpack
from problems.arrays import Floats
from problems.model.task import Task

# f(w + i h δ) = f(w) + i h J δ, to rounding (Squire and Trapp, 1998). A real difference would lose
# digits, and their noise would spoil the Jacobian that a stiff solver takes in a forecast.
_STEP = 1e-20
_POINTS = 512


@fixed_arithmetic()
def sample(task: Task, fit: Fit, points: Floats, draws: int, seed: int) -> Draws:
    chosen = antithetic_rows(len(fit.arrays["changes"]), draws, seed)
    changes, quantities = fit.arrays["changes"][chosen], task.model.quantities()
    result = np.empty((len(quantities), len(changes), len(points)))
    network = LinearisedNetwork(task, fit)
    for start in range(0, len(points), _POINTS):
        columns = slice(start, start + _POINTS)
        for own, expression in zip(result, quantities.values(), strict=True):
            values, jacobian = network.linearised(expression, points[columns])
            own[:, columns] = values + changes @ jacobian.T
    found = dict(zip(quantities, result, strict=True))
    for name, nuggets in unpack(fit.arrays, NUGGETS).items():
        found[name] += nugget_values(nuggets[chosen], points)
    for name, levels in unpack(fit.arrays, "noise").items():
        found[noise_key(name)] = np.broadcast_to(levels[chosen[0], None], result.shape[1:])
    return found


def learned(task: Task, fit: Fit, draws: int, seed: int) -> list[Learned]:
    network = LinearisedNetwork(task, fit)
    chosen = antithetic_rows(len(fit.arrays["changes"]), draws, seed)
    changes = unflat(fit.arrays["changes"][chosen], network.parameters)
    nudged = {
        name: each + 1j * _STEP * changes[name].astype(np.float64)
        for name, each in network.parameters.items()
    }
    found = network_functions(network.architecture.layout, nudged, network.scales)

    def evaluate(name: str, arguments: Sequence[Floats]) -> Floats:
        value = found[name].evaluate(arguments)
        return value.real + value.imag / _STEP

    functions = {
        name: Function(each.arguments, partial(evaluate, name)) for name, each in found.items()
    }
    return [Learned(slice(None), functions)]

"""Correction networks as functions of their arguments."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import ModuleType

import numpy as np

from methods.base import Function
from methods.core.networks.jets import Array, Jet
from methods.core.networks.layers import Weights, perceptron
from methods.core.networks.layout import Layout
from methods.core.residuals.scales import scale_key
from problems.arrays import Floats
from problems.model.expression import Expression

Network = Callable[[Weights, Mapping[str, Array], int, Jet, ModuleType], Jet]
"""A group's outputs, from the weights, the scales, the group's index and its scaled inputs."""


def _perceptron(
    weights: Weights, scales: Mapping[str, Array], index: int, inputs: Jet, xp: ModuleType
) -> Jet:
    return perceptron(weights, f"correction{index}", inputs, xp)


def _correction(
    network: Network,
    layout: Layout,
    weights: Weights,
    scales: Mapping[str, Array],
    index: int,
    name: str,
    arguments: Sequence[Array],
    xp: ModuleType = np,
) -> Array:
    """One output of a group's network."""
    group = layout.groups[index]
    centres, spreads = xp.asarray([scales[scale_key(text)] for text in group.inputs]).T
    inputs = (xp.stack(xp.broadcast_arrays(*arguments), axis=-1) - centres) / spreads
    outputs = network(weights, scales, index, {(): inputs}, xp)
    raw, size = (
        outputs[()][..., group.names.index(name)],
        layout.model.corrections[name].positive_near,
    )
    return size * xp.exp(raw) if size else scales[name][0] + scales[name][1] * raw


def network_functions(
    layout: Layout, weights: Weights, scales: Mapping[str, Floats], network: Network = _perceptron
) -> dict[str, Function]:
    """The corrections that read the state. `weights` may have a leading axis of draws."""
    functions = {}
    for index, group in enumerate(layout.groups):
        for name in group.names if layout.model.reads_state(group.inputs) else ():
            function = partial(_correction, network, layout, weights, scales, index, name)
            functions[name] = Function(group.inputs, function, function)
    return functions


def correction_values(
    layout: Layout,
    weights: Weights,
    scales: Mapping[str, Array],
    value: Callable[[Expression], Array],
    xp: ModuleType,
) -> dict[str, Array]:
    """Every correction, given the `value` of each of its arguments."""
    model, applied = layout.model, partial(_correction, _perceptron, layout, weights, scales, xp=xp)
    return {
        name: applied(index, model.function_of(name), [value(model.argument(t)) for t in texts])
        for index, group in enumerate(layout.groups)
        for texts, names in layout.uses(group).items()
        for name in names
    }

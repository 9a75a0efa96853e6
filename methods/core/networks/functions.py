"""Correction networks as functions of their arguments."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import ModuleType

import numpy as np

from methods.base import Function
from methods.core.networks import jets
from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights, perceptron
from methods.core.networks.layout import Layout
from methods.core.residuals.scales import scale_key
from problems.arrays import Floats
from problems.model.expression import Expression


def _correction(
    layout: Layout,
    weights: Weights,
    scales: Mapping[str, Array],
    xp: ModuleType,
    index: int,
    name: str,
    arguments: Sequence[Array],
) -> Array:
    """One output of a group's network."""
    group = layout.groups[index]
    centres, spreads = xp.asarray([scales[scale_key(text)] for text in group.inputs]).T
    inputs = (xp.stack(xp.broadcast_arrays(*arguments), axis=-1) - centres) / spreads
    outputs = perceptron(weights, f"correction{index}", {(): inputs}, partial(jets.tanh, xp=xp))
    raw, size = (
        outputs[()][..., group.names.index(name)],
        layout.model.corrections[name].positive_near,
    )
    return size * xp.exp(raw) if size else scales[name][0] + scales[name][1] * raw


def network_functions(
    layout: Layout, weights: Weights, scales: Mapping[str, Floats]
) -> dict[str, Function]:
    """The corrections that read the state. `weights` may have a leading axis of draws."""
    return {
        name: Function(group.inputs, partial(_correction, layout, weights, scales, np, index, name))
        for index, group in enumerate(layout.groups)
        for name in group.names
        if layout.model.reads_state(group.inputs)
    }


def correction_values(
    layout: Layout,
    weights: Weights,
    scales: Mapping[str, Array],
    value: Callable[[Expression], Array],
    xp: ModuleType,
) -> dict[str, Array]:
    """Every correction, given the `value` of each of its arguments."""
    model, applied = layout.model, partial(_correction, layout, weights, scales, xp)
    return {
        name: applied(index, model.function_of(name), [value(model.argument(t)) for t in texts])
        for index, group in enumerate(layout.groups)
        for texts, names in layout.uses(group).items()
        for name in names
    }

"""Correction networks as functions of their arguments, in NumPy."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from methods.base import Function
from methods.core.networks import jets
from methods.core.networks.layers import Weights, perceptron
from methods.core.networks.layout import Layout
from methods.core.residuals.scales import scale_key
from problems.arrays import Floats


def network_functions(
    layout: Layout, weights: Weights, scales: Mapping[str, Floats]
) -> dict[str, Function]:
    """The corrections that read the state. `weights` may have a leading axis of draws."""
    model = layout.model

    def evaluate(index: int, column: int, arguments: Sequence[Floats]) -> Floats:
        group = layout.groups[index]
        centres, spreads = np.array([scales[scale_key(text)] for text in group.inputs]).T
        inputs = (np.stack(np.broadcast_arrays(*arguments), axis=-1) - centres) / spreads
        outputs = perceptron(weights, f"correction{index}", {(): inputs}, partial(jets.tanh, xp=np))
        name, raw = group.names[column], outputs[()][..., column]
        size = model.corrections[name].positive_near
        return np.asarray(size * np.exp(raw) if size else scales[name][0] + scales[name][1] * raw)

    return {
        name: Function(group.inputs, partial(evaluate, index, column))
        for index, group in enumerate(layout.groups)
        for column, name in enumerate(group.names)
        if model.reads_state(group.inputs)
    }

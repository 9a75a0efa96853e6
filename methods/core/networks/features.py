"""What a network reads at some points. No weight changes it, so a training computes it once."""

from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from methods.core.networks import jets
from methods.core.networks.jets import Array, Jet
from methods.core.networks.layers import FOURIER_LAYER
from methods.core.networks.layout import Layout
from methods.core.networks.splines import CENTRES, Splines, splines_at
from problems.model.names import Order


class Features(NamedTuple):
    """Every array has a row for each point."""

    inputs: Jet
    """Of the first trained layer: the sines of `fourier_layer`, or else the coordinates."""
    splines: Splines | None = None

    def map(self, change: Callable[[Array], Array]) -> "Features":
        if self.splines is None:
            return Features(jets.linear(change, self.inputs))
        splines = Splines(change(self.splines.places), jets.linear(change, self.splines.basis))
        return Features(jets.linear(change, self.inputs), splines)

    def take(self, rows: Array) -> "Features":
        return self.map(lambda part: part[rows])


def first_inputs(
    layout: Layout,
    scales: Mapping[str, Array],
    sites: Array,
    orders: Sequence[Order] = ((),),
    xp: ModuleType = np,
) -> Jet:
    inputs = layout.embedded(layout.coordinates(sites, orders, scales, xp), xp)
    layer = scales[FOURIER_LAYER]
    return jets.sine(jets.affine(inputs, layer, xp), xp) if layer.shape[-1] else inputs


def features_at(
    layout: Layout, scales: Mapping[str, Array], sites: Array, orders: Sequence[Order] = ((),)
) -> Features:
    """In NumPy. Single precision could not place a point between the knots of a long record."""
    inputs = {
        order: np.broadcast_to(part, (len(sites), part.shape[-1]))
        for order, part in first_inputs(layout, scales, sites, orders).items()
    }
    if CENTRES not in scales:
        return Features(inputs)
    half_width = scales[layout.model.coordinates[0]][1]
    count, is_periodic = len(scales[CENTRES]), bool(layout.model.periodic)
    return Features(inputs, splines_at(sites[:, 0], count, orders, half_width, is_periodic))

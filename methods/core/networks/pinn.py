"""A physics-informed network with a correction network, for any array library.

One network gives the fields u(x), and another the correction s in Ñ[u] + s = f, as in Zou, Meng
and Karniadakis (2024).
"""

from collections.abc import Mapping, Sequence
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from methods.base import Draws, Fit, Learned, noise_key
from methods.core.networks.features import Features, features_at
from methods.core.networks.functions import network_functions
from methods.core.networks.jets import Array
from methods.core.networks.layers import SPLINES, Weights, layer_stds, perceptron
from methods.core.networks.layout import Layout, Networks, to_sites
from methods.core.networks.settings import NetworkSettings
from methods.core.networks.splines import GAINS, with_splines
from methods.packing import unpack
from problems.arrays import Floats
from problems.model.expression import Expression
from problems.model.task import Task

# Draws times points in one NumPy pass: small enough to stay in the processor's cache.
_CHUNK = 2048
# The prior spread of an unbounded parameter: a factor of e² either way, for a positive one.
_UNKNOWN_STD = 2.0


def prior_stds(
    layout: Layout, settings: NetworkSettings, scales: Mapping[str, Floats]
) -> dict[str, Floats]:
    """The prior standard deviation of every weight."""
    model = layout.model
    sizes = [
        settings.inputs(layout.embedded_size),
        *[settings.width] * settings.depth,
        len(model.fields),
    ]
    hidden = [settings.correction_width] * settings.correction_depth
    return (
        layer_stds("fields", sizes, input_gain=settings.input_gain)
        | correction_stds(layout, hidden, **settings.correction_gains)
        | spline_stds(scales)
    )


def correction_stds(layout: Layout, hidden: Sequence[int], **gains: float) -> dict[str, Floats]:
    """Those of the corrections' weights, and of the unknown parameters."""
    found: dict[str, Floats] = {}
    for index, group in enumerate(layout.groups):
        sizes = [len(group.inputs), *hidden, len(group.names)]
        found |= layer_stds(f"correction{index}", sizes, **gains)
    if unknowns := layout.model.unknowns:
        found["unknowns.0"] = np.full((1, len(unknowns)), _UNKNOWN_STD)
    return found


def spline_stds(scales: Mapping[str, Floats]) -> dict[str, Floats]:
    """A spline's coefficient may move by its field's spread."""
    return {SPLINES: 1 / scales[GAINS]} if GAINS in scales else {}


def predict(
    layout: Layout,
    weights: Weights,
    scales: Mapping[str, Array],
    sites: Array,
    expressions: Sequence[Expression],
    xp: ModuleType,
    features: Features | None = None,
) -> list[Array]:
    """The expressions at the points: shape (members, points), or (points,) for a single network.

    Only NumPy's arrays can do without the points' `features`.
    """
    orders = layout.orders(expressions)
    features = features or features_at(layout, scales, sites, orders)
    fields = perceptron(weights, "fields", features.inputs, xp)
    networks = Networks(
        with_splines(fields, weights, scales, features.splines, xp),
        lambda index, inputs: perceptron(weights, f"correction{index}", inputs, xp),
        weights.get("unknowns.0"),
    )
    coordinates = layout.coordinates(sites, orders, scales, xp)
    return layout.evaluate(expressions, sites, coordinates, networks, scales, xp)


def _chosen(fit: Fit, draws: int, seed: int) -> NDArray[np.intp]:
    return np.random.default_rng(seed).permutation(len(fit.arrays["weights.fields.0"]))[:draws]


def learned(task: Task, fit: Fit, draws: int, seed: int) -> list[Learned]:
    layout = Layout(task.model, fit.diagnostics["correction_inputs"])
    chosen = _chosen(fit, draws, seed)
    weights = {name: each[chosen] for name, each in unpack(fit.arrays, "weights").items()}
    return [Learned(slice(None), network_functions(layout, weights, unpack(fit.arrays, "scales")))]


def sample(task: Task, fit: Fit, points: Floats, draws: int, seed: int) -> Draws:
    """The fit's networks at the points, up to `draws` of them. This needs no engine."""
    layout = Layout(task.model, fit.diagnostics["correction_inputs"])
    weights, scales = unpack(fit.arrays, "weights"), unpack(fit.arrays, "scales")
    chosen = _chosen(fit, draws, seed)
    quantities = task.model.quantities()
    sites = to_sites(task, points)
    result = np.empty((len(quantities), len(chosen), len(points)))
    members, expressions = max(1, _CHUNK // max(1, len(points))), list(quantities.values())
    for start in range(0, len(points), _CHUNK):
        columns = slice(start, start + _CHUNK)
        features = features_at(layout, scales, sites[columns], layout.orders(expressions))
        for first in range(0, len(chosen), members):
            rows = slice(first, first + members)
            some = {name: each[chosen[rows]].astype(np.float64) for name, each in weights.items()}
            result[:, rows, columns] = predict(
                layout, some, scales, sites[columns], expressions, np, features
            )
    return dict(zip(quantities, result, strict=True)) | {
        noise_key(name): np.broadcast_to(levels[chosen, None], result.shape[1:])
        for name, levels in unpack(fit.arrays, "noise").items()
    }

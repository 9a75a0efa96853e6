"""The trained network as a linear function of its weights and of the latent prior's ω."""

from collections.abc import Mapping
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from methods.base import Fit
from methods.core.engines.jax_engine import single
from methods.core.networks.jets import Array
from methods.core.networks.layers import flat
from methods.core.networks.layout import to_sites
from methods.lvm_gp.network import Architecture, Paths, Sites, sites_at
from methods.lvm_gp.prior import stored_prior
from methods.lvm_gp.state_correction import CONFIDENCE, LATENT
from methods.packing import unpack
from problems.arrays import Floats
from problems.model.expression import Expression
from problems.model.task import Task

# Every call has this many points, so it compiles once.
_POINTS = 64


class Frame(NamedTuple):
    """What is fixed in the network."""

    scales: Mapping[str, Array]
    nodes: Sites


def _predict(
    architecture: Architecture,
    expressions: tuple[Expression, ...],
    parameters: Mapping[str, Array],
    frame: Frame,
    sites: Sites,
) -> Array:
    """Shape (expressions, points)."""
    omega = parameters[LATENT][:, None]
    paths = Paths(architecture, parameters, frame.scales, frame.nodes, omega)
    return jnp.concatenate(paths.predict(expressions, sites))


@partial(jax.jit, static_argnums=(0, 1))
def _jacobian(
    architecture: Architecture,
    expressions: tuple[Expression, ...],
    parameters: Mapping[str, Array],
    frame: Frame,
    sites: Sites,
    choice: Array,
) -> tuple[Array, Array]:
    """The values (points,) of the expression that `choice` picks, and their Jacobian."""

    def at(site: Sites) -> tuple[Array, Array]:
        site = jax.tree.map(lambda part: part[None], site)
        value, gradient = jax.value_and_grad(
            lambda own: choice @ _predict(architecture, expressions, own, frame, site)[:, 0]
        )(parameters)
        return value, flat(gradient, jnp)

    return jax.vmap(at)(sites)


class LinearisedNetwork:
    """The network of an LVM-GP fit, at its trained weights and the latent prior's mean."""

    def __init__(self, task: Task, fit: Fit) -> None:
        self._task, prior = task, stored_prior(unpack(fit.arrays, "prior"))
        self.architecture = Architecture(task.model, fit.diagnostics["correction"])
        weights = unpack(fit.arrays, "weights")
        channels = weights["solution.0"].shape[0] - 1
        # A correction's confidence stands in for the uncertainty in its weights, which this
        # posterior has itself. The evidence would count it a second time.
        parameters = {
            name: each
            for name, each in weights.items()
            if not name.startswith("noise.") and CONFIDENCE not in name
        }
        parameters[LATENT] = np.zeros((len(prior.modes), channels), np.float32)
        self.parameters = dict(sorted(parameters.items()))
        self.size = sum(each.size for each in parameters.values())
        model, layout = task.model, self.architecture.layout
        self.scales = unpack(fit.arrays, "scales")
        self._at = partial(sites_at, layout, self.scales, prior)
        self._on_device = single(
            (self.parameters, Frame(self.scales, self._at(fit.arrays["nodes"])))
        )
        texts = [*model.equations, *(each.equation for each in model.conditions)]
        residuals = [
            each
            for each in map(model.residual, texts)
            if model.bases(each).isdisjoint(model.sources)
        ]
        distinct = list(dict.fromkeys([*model.quantities().values(), *residuals]))
        plain = tuple(each for each in distinct if layout.orders([each]) == ((),))
        rest = tuple(each for each in distinct if each not in plain)
        # All expressions with derivatives share one compiled function, and all others a second.
        self._passes = {each: own for own in (plain, rest) for each in own}

    def linearised(self, expression: Expression, points: Floats) -> tuple[Floats, Floats]:
        """A quantity's or a residual's values (points,), and their Jacobian (points, weights)."""
        expressions = self._passes[expression]
        choice = np.array([each == expression for each in expressions], np.float32)
        padded = np.resize(np.arange(len(points)), -(-len(points) // _POINTS) * _POINTS)
        orders = self.architecture.layout.orders(expressions)
        sites = self._at(to_sites(self._task, points[padded]), orders)
        values = np.empty(len(padded))
        jacobian: NDArray[Any] = np.empty((len(padded), self.size), np.float32)
        for start in range(0, len(padded), _POINTS):
            rows = slice(start, start + _POINTS)
            tile = single(jax.tree.map(itemgetter(rows), sites))
            values[rows], jacobian[rows] = _jacobian(
                self.architecture, expressions, *self._on_device, tile, choice
            )
        return values[: len(points)], jacobian[: len(points)]

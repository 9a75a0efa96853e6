"""The trained network as a linear function of its weights and of the latent prior's ω."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from methods.base import Fit
from methods.core.engines.jax_engine import single
from methods.core.networks.jets import Array
from methods.core.networks.layers import flat
from methods.core.networks.layout import to_sites
from methods.lvm_gp.network import Architecture, Paths, Sites
from methods.lvm_gp.prior import stored_prior
from methods.packing import unpack
from problems.arrays import Floats
from problems.model.expression import Expression
from problems.model.task import Task

LATENT = "latent.0"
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
    choices: Array,
) -> tuple[Array, Array]:
    """Values (points, choices), and their Jacobian (points, choices, parameters).

    Each row of `choices` picks one of the expressions.
    """

    def at(site: Sites) -> tuple[Array, Array]:
        site = jax.tree.map(lambda part: part[None], site)
        values, pull_back = jax.vjp(
            lambda own: _predict(architecture, expressions, own, frame, site)[:, 0], parameters
        )
        (jacobian,) = jax.vmap(pull_back)(choices)
        return choices @ values, flat(jacobian, jnp)

    return jax.vmap(at)(sites)


class LinearisedNetwork:
    """The network of an LVM-GP fit, at its trained weights and the latent prior's mean."""

    def __init__(self, task: Task, fit: Fit) -> None:
        self._task, self._prior = task, stored_prior(unpack(fit.arrays, "prior"))
        self.architecture = Architecture(task.model, fit.diagnostics["correction"])
        weights = unpack(fit.arrays, "weights")
        channels = weights["solution.0"].shape[0] - 1
        parameters = {name: each for name, each in weights.items() if not name.startswith("noise.")}
        parameters[LATENT] = np.zeros((len(self._prior.modes), channels), np.float32)
        self.parameters = dict(sorted(parameters.items()))
        self.size = sum(each.size for each in parameters.values())
        nodes = fit.arrays["nodes"]
        frame = Frame(
            unpack(fit.arrays, "scales"),
            Sites(nodes, self._prior.basis(nodes, [()], task.half_widths)),
        )
        self._on_device = single((self.parameters, frame))

    def tiles(
        self, expressions: tuple[Expression, ...], points: Floats, only: Expression | None = None
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some of the points at a time, with the expressions' values and Jacobian there.

        With `only`, that one is differentiated, by code that is compiled once for them all.
        """
        choices = np.eye(len(expressions), dtype=np.float32)
        if only is not None:
            choices = choices[[expressions.index(only)]]
        orders = self.architecture.layout.orders(expressions)
        all_sites = to_sites(self._task, points)
        for start in range(0, len(points), _POINTS):
            some = all_sites[start : start + _POINTS]
            padded = np.resize(some, (_POINTS, some.shape[1]))
            sites = single(Sites(padded, self._prior.basis(padded, orders, self._task.half_widths)))
            values, jacobian = jax.device_get(
                _jacobian(self.architecture, expressions, *self._on_device, sites, choices)
            )
            yield slice(start, start + len(some)), values[: len(some)], jacobian[: len(some)]

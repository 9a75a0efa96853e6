"""Monte Carlo propagation through the latent field."""

from collections.abc import Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from methods.base import Draws, Fit, Learned, noise_key
from methods.core.engines.jax_engine import fixed_arithmetic, single
from methods.core.networks.functions import network_functions
from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights
from methods.core.networks.layout import to_sites
from methods.lvm_gp.network import Architecture, Paths, Sites, noise_factors, sites_at
from methods.lvm_gp.prior import stored_prior
from methods.lvm_gp.state_correction import LATENT, state_correction
from methods.packing import unpack
from problems.arrays import Floats
from problems.model.task import Task

# Every call has this shape, so it compiles once, and memory does not grow with the request.
_POINTS, _DRAWS = 128, 25


@partial(jax.jit, static_argnums=0)
def _tile(
    architecture: Architecture,
    weights: Weights,
    scales: Mapping[str, Array],
    nodes: Sites,
    sites: Sites,
    omega: Array,
) -> Array:
    expressions = list(architecture.model.quantities().values())
    return jnp.stack(Paths(architecture, weights, scales, nodes, omega).predict(expressions, sites))


def _latent_draws(fit: Fit, draws: int, seed: int) -> Floats:
    """ω, shape (draws, modes, channels). More draws begin with the same ones."""
    modes, channels = len(fit.arrays["prior.modes"]), len(fit.arrays["weights.solution.0"]) - 1
    return np.random.default_rng(seed).standard_normal((draws, modes, channels))


@fixed_arithmetic()
def sample(task: Task, fit: Fit, points: Floats, draws: int, seed: int) -> Draws:
    architecture = Architecture(task.model, fit.diagnostics["correction"])
    layout, prior = architecture.layout, stored_prior(unpack(fit.arrays, "prior"))
    at = partial(sites_at, layout, unpack(fit.arrays, "scales"), prior)
    weights, scales = single((unpack(fit.arrays, "weights"), unpack(fit.arrays, "scales")))
    quantities = task.model.quantities()
    orders, nodes = layout.orders(list(quantities.values())), single(at(fit.arrays["nodes"]))
    omega = _latent_draws(fit, -(-draws // _DRAWS) * _DRAWS, seed).swapaxes(0, 1)
    omegas = single(np.split(omega, omega.shape[1] // _DRAWS, axis=1))

    all_sites = to_sites(task, points)
    result = np.empty((len(quantities), draws, len(points)))
    for start in range(0, len(points), _POINTS):
        some = all_sites[start : start + _POINTS]
        padded = np.resize(some, (_POINTS, some.shape[1]))
        sites = single(at(padded, orders))
        tiles = [_tile(architecture, weights, scales, nodes, sites, omega) for omega in omegas]
        result[:, :, start : start + _POINTS] = np.concatenate(tiles, axis=1)[
            :, :draws, : len(some)
        ]

    found = dict(zip(quantities, result, strict=True))
    if terms := fit.diagnostics["noisy_terms"]:
        sigmas = (
            np.asarray(jax.jit(noise_factors)(weights, single(all_sites))) * fit.arrays["sigmas"]
        )
        for name in task.observations:
            found[noise_key(name)] = np.broadcast_to(sigmas[:, terms.index(name)], result.shape[1:])
    return found


def learned(task: Task, fit: Fit, draws: int, seed: int) -> list[Learned]:
    layout = Architecture(task.model, fit.diagnostics["correction"]).layout
    weights = unpack(fit.arrays, "weights") | {LATENT: _latent_draws(fit, draws, seed)}
    functions = network_functions(layout, weights, unpack(fit.arrays, "scales"), state_correction)
    return [Learned(slice(None), functions)]

"""Running the chains: Hamiltonian Monte Carlo (Neal, 2011) or NUTS (Hoffman and Gelman, 2014)."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from methods.base import Fit
from methods.bpinn.diagnostics import diagnose
from methods.bpinn.posterior import NOISE, Density, Posterior, posterior_of
from methods.bpinn.preconditioning import Coordinates, preconditioned
from methods.bpinn.settings import BpinnSettings
from methods.core.engines.jax_engine import (
    compile_clock,
    device_name,
    fixed_arithmetic,
    minimise,
    single,
)
from methods.core.engines.loop import Training
from methods.core.networks.batches import Batches
from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights, draw_weights, flat, unflat
from methods.core.networks.pinn_loss import Fixed
from methods.monitor import State, run_in_chunks
from methods.packing import pack
from problems.arrays import Floats
from problems.model.task import Task

# The most iterations, and the most leapfrog steps, between two reports of progress.
_CHUNK, _CHUNK_STEPS = 25, 5000
# Each iteration's record: acceptance probability, divergence, leapfrog steps, step size, energy.
_STATISTICS = 5
# The shares of the warm-up after which the preconditioner is taken again.
_RENEWALS = (0.15, 0.4)
# Higher than any true energy, so that the first step is accepted.
_NO_ENERGY = 1e30


@cache
def _kernel(
    density: Density, settings: BpinnSettings
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """NumPyro's sampler, with the data as an argument: chains and seeds share one compilation."""

    def potential_for(fixed: Fixed, frame: Coordinates) -> Callable[[Array], Array]:
        return lambda z: density.potential(fixed, frame.weights(z.astype(np.float32), jnp))

    initialise, transition = hmc(potential_fn_gen=potential_for, algo=settings.sampler.upper())
    adapts_gently = settings.preconditioning > 0 and not settings.adapt_mass

    def start(fixed: Fixed, frame: Coordinates, key: Array) -> Any:
        """At the frame's centre. Its energy and its gradient are not yet the right ones."""
        origin = jnp.zeros(flat(frame.stds, jnp).shape)
        return initialise(
            ParamInfo(origin, jnp.array(_NO_ENERGY, float), origin),
            settings.warmup,
            step_size=max(1e-3, 0.05 * settings.preconditioning**0.5),
            adapt_step_size=not adapts_gently,
            adapt_mass_matrix=settings.adapt_mass,
            target_accept_prob=settings.target_acceptance,
            num_steps=settings.leapfrog_steps,
            trajectory_length=None,
            max_tree_depth=settings.max_tree_depth,
            model_args=(fixed, frame),
            rng_key=key,
        )

    def iterate(
        state: Any, fixed: Fixed, frame: Coordinates, jitter: Array, normals: Array
    ) -> tuple[Any, Array]:
        usual, is_warming = state.adapt_state.step_size, state.i < settings.warmup
        state = transition(_with_step(state, usual * jitter), model_args=(fixed, frame))
        adapted = state.adapt_state.step_size
        if adapts_gently:
            adapted = usual * _robbins_monro(
                state.accept_prob - settings.target_acceptance, state.i
            )
        state = _with_step(state, jnp.where(is_warming, adapted, usual))
        statistics = (
            state.accept_prob,
            state.diverging,
            state.num_steps,
            state.adapt_state.step_size,
            state.potential_energy,
        )
        weights = density.completed(fixed, frame.weights(state.z.astype(np.float32), jnp), normals)
        return state, jnp.concatenate([jnp.array(statistics), flat(weights, jnp)])

    return jax.jit(start), jax.jit(iterate)


def _with_step(state: Any, step_size: Array) -> Any:
    return state._replace(adapt_state=state.adapt_state._replace(step_size=step_size))


def _robbins_monro(excess_acceptance: Array, iteration: Array) -> Array:
    """The factor on the step size after an iteration (Andrieu and Thoms, 2008).

    A preconditioned chain starts near its best step. NumPyro's dual averaging would swing far
    from it, and after a short warm-up would end at half the step that is stable.
    """
    return jnp.exp(1.5 * excess_acceptance / (iteration + 1) ** 0.6)


def _mode(
    posterior: Posterior,
    weights: Weights,
    settings: BpinnSettings,
    seed: int,
    stage: str,
    span: tuple[float, float],
) -> Weights:
    points = posterior.points.with_smaller_batches(settings.search_batch)
    loss = replace(posterior.density.loss, passes=points.passes)
    batches = Batches(points.pools, settings.importance)
    training = Training(loss, weights, posterior.fixed._replace(data=points.data), batches, seed)
    return minimise(training, settings, stage, span)[0]


def _run_chain(posterior: Posterior, settings: BpinnSettings, seed: int, chain: int) -> Floats:
    """A row for each iteration, warm-up included: its statistics, then its weights."""
    random = np.random.default_rng([seed, 0, chain])
    prior_stds, iterations = posterior.fixed.prior_stds, settings.warmup + settings.samples
    weights: Weights = draw_weights(prior_stds, random)
    search = settings.steps * settings.search_batch
    share = search / (search + iterations * settings.leapfrog_steps)
    begin, middle, end = (chain + np.array([0, share, 1])) / settings.chains
    if settings.steps:
        stage = f"the search for mode {chain + 1}"
        weights = _mode(posterior, weights, settings, seed, stage, (begin, middle))

    with jax.enable_x64():
        return _sample(posterior, weights, settings, random, f"chain {chain + 1}", (middle, end))


def _sample(
    posterior: Posterior,
    mode: Weights,
    settings: BpinnSettings,
    random: np.random.Generator,
    stage: str,
    span: tuple[float, float],
) -> Floats:
    (start, compiled), fixed = _kernel(posterior.density, settings), single(posterior.fixed)
    stds, iterations = posterior.stds, settings.warmup + settings.samples
    key = random.integers(2**32, size=2, dtype=np.uint32)
    jitters = 1 + settings.jitter * random.uniform(-1, 1, iterations)
    integrated = sum(stds[name].size for name in posterior.density.integrated)
    normals = random.standard_normal((iterations, integrated))
    renewals = {round(each * settings.warmup) for each in _RENEWALS if settings.preconditioning}

    def iterate(state: Any, frame: Coordinates, jitter: float, index: int) -> tuple[Any, Floats]:
        # Through NumPy, since JAX would compile afresh for NumPyro's weakly typed numbers.
        return jax.device_get(compiled(state, fixed, frame, np.float64(jitter), normals[index]))  # type: ignore[no-any-return]

    def centred_on(weights: Weights) -> tuple[Any, Coordinates]:
        frame = Coordinates(posterior.sampled(weights), posterior.sampled(stds))
        if settings.preconditioning:
            frame = preconditioned(frame, posterior.whitened_jacobian(weights), settings, stds)
        frame = single(frame)
        state = jax.device_get(start(fixed, frame, key))
        # A step of length zero finds the energy and its gradient, which spares compiling those.
        found = iterate(state, frame, 0.0, 0)[0]
        return state._replace(potential_energy=found.potential_energy, z_grad=found.z_grad), frame

    first = {name: mode.get(name, np.zeros_like(std)) for name, std in stds.items()}
    leaves, structure = jax.tree.flatten(jax.device_get(centred_on(first)))

    def advance(saved: State, begin: int, stop: int) -> tuple[State, Floats]:
        (state, frame), rows = jax.tree.unflatten(structure, saved), []
        frame = single(frame)
        for index in range(begin, stop):
            state, row = iterate(state, frame, jitters[index], index)
            rows.append(row.astype(np.float32))
            if index + 1 in renewals:
                fresh, frame = centred_on(unflat(rows[-1][_STATISTICS:], stds))
                state = state._replace(z=fresh.z, z_grad=fresh.z_grad)
        return jax.device_get(jax.tree.leaves((state, frame))), np.array(rows)

    chunk = max(1, min(_CHUNK, _CHUNK_STEPS // settings.leapfrog_steps))
    return run_in_chunks(advance, leaves, iterations, chunk=chunk, stage=stage, span=span)[1]


@fixed_arithmetic()
def fit(task: Task, settings: BpinnSettings, seed: int) -> Fit:
    posterior = posterior_of(task, settings, seed)
    with compile_clock() as clock:
        chains = np.array(
            [_run_chain(posterior, settings, seed, n) for n in range(settings.chains)]
        )

    kept, scales = chains[:, settings.warmup :], posterior.fixed.data.scales
    weights = unflat(np.concatenate(kept[..., _STATISTICS:]), posterior.stds)
    names, sigmas = posterior.points.term_names, posterior.fixed.data.sigmas
    logs = weights.pop(NOISE, None)
    noise = {
        names[term]: sigmas[term] * np.exp(logs[:, 0, index])
        for index, term in enumerate(posterior.density.unstated)
    }
    energy = np.column_stack([np.arange(1, chains.shape[1] + 1), chains[..., 4].mean(axis=0)])
    sampler = {
        "acceptance": float(kept[..., 0].mean()),
        "divergences": int(kept[..., 1].sum()),
        "gradients": int(chains[..., 2].sum()),
        "step_sizes": kept[:, -1, 3].tolist(),
    }
    return Fit(
        pack(weights=weights, scales=scales, noise=noise) | {"loss": energy},
        diagnose(task, posterior, weights, settings, sampler)
        | {
            "correction_inputs": settings.correction_inputs,
            "compile_seconds": clock.seconds,
            "device": device_name(),
        },
    )

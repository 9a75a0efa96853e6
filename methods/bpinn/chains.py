"""Running the chains: Hamiltonian Monte Carlo (Neal, 2011) or NUTS (Hoffman and Gelman, 2014).

The sampler moves in the whitened weights w / std. With `preconditioning` = c, its mass matrix is
I + c Jᵀ J, with the Jacobian J of the residuals taken where the chain starts.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from methods.base import Fit
from methods.bpinn.diagnostics import diagnose
from methods.bpinn.posterior import Conditioning, Posterior, curvature, to_position, to_weights
from methods.bpinn.settings import BpinnSettings
from methods.core.engines.jax_engine import (
    compile_clock,
    device_name,
    fixed_arithmetic,
    minimise,
    single,
)
from methods.core.networks import pinn
from methods.core.networks.jets import Array
from methods.core.networks.layers import draw_weights
from methods.core.networks.layout import Layout
from methods.core.networks.training_set import TrainingSet
from methods.monitor import State, run_in_chunks
from methods.packing import pack
from problems.arrays import Floats
from problems.task import Task

_CHUNK = 25
# Each iteration's record: acceptance probability, divergence, leapfrog steps, step size, energy.
_STATISTICS = 5


@cache
def _kernel(
    posterior: Posterior, settings: BpinnSettings
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """NumPyro's sampler, with the data as an argument: chains and seeds share one compilation."""

    def potential_for(given: Conditioning) -> Callable[[Array], Array]:
        return lambda position: posterior(to_weights(position, given.prior_stds), given)

    initialise, transition = hmc(potential_fn_gen=potential_for, algo=settings.sampler.upper())

    def start(position: Array, given: Conditioning, key: Array, inverse_mass: Array | None) -> Any:
        return initialise(
            position,
            settings.warmup,
            step_size=1e-3,
            inverse_mass_matrix=inverse_mass,
            dense_mass=inverse_mass is not None,
            adapt_mass_matrix=settings.adapt_mass,
            target_accept_prob=settings.target_acceptance,
            num_steps=settings.leapfrog_steps,
            trajectory_length=None,
            max_tree_depth=settings.max_tree_depth,
            model_args=(given,),
            rng_key=key,
        )

    def iterate(state: Any, given: Conditioning) -> tuple[Any, Array]:
        state = transition(state, model_args=(given,))
        statistics = (
            state.accept_prob,
            state.diverging,
            state.num_steps,
            state.adapt_state.step_size,
            state.potential_energy,
        )
        return state, jnp.concatenate([jnp.array(statistics, dtype=state.z.dtype), state.z])

    return jax.jit(start), jax.jit(iterate)


def _run_chain(
    posterior: Posterior, given: Conditioning, settings: BpinnSettings, seed: int, chain: int
) -> Floats:
    """A row for each iteration, warm-up included: its statistics, then its position."""
    random = np.random.default_rng([seed, 0, chain])
    weights = draw_weights(given.prior_stds, random)
    iterations = settings.warmup + settings.samples
    gradients = settings.steps + iterations * settings.leapfrog_steps
    begin, middle, end = (chain + np.array([0, settings.steps / gradients, 1])) / settings.chains
    if settings.steps:
        stage = f"the search for mode {chain + 1}"
        weights, _ = minimise(
            posterior,
            weights,
            given,
            lambda start: None,
            settings,
            stage=stage,
            span=(begin, middle),
        )

    start, iterate = _kernel(posterior, settings)
    position, on_device = single((to_position(weights, given.prior_stds), given))
    key = random.integers(2**32, size=2, dtype=np.uint32)
    inverse_mass = None
    if settings.preconditioning:
        values, vectors = np.linalg.eigh(np.array(curvature(posterior, position, on_device), float))
        inverse_mass = single(vectors / (1 + settings.preconditioning * values.clip(0)) @ vectors.T)
    leaves, structure = jax.tree.flatten(
        jax.device_get(start(position, on_device, key, inverse_mass))
    )

    def advance(saved: State, first: int, stop: int) -> tuple[State, Floats]:
        state, rows = jax.tree.unflatten(structure, single(saved)), []
        for _ in range(first, stop):
            state, row = iterate(state, on_device)
            rows.append(row)
        return jax.device_get(jax.tree.leaves(state)), np.array(rows)

    stage = f"chain {chain + 1}"
    return run_in_chunks(
        advance, leaves, iterations, chunk=_CHUNK, stage=stage, span=(middle, end)
    )[1]


def set_up(
    task: Task, settings: BpinnSettings, seed: int
) -> tuple[Posterior, Conditioning, TrainingSet]:
    """The density to sample, what it is conditioned on, and the task in the form behind both."""
    layout = Layout(task.model, settings.correction_inputs)
    training = TrainingSet(task, layout, settings, seed, tolerance=settings.nominal_noise)
    prior_stds = pinn.prior_stds(layout, settings)
    if settings.prior == "unit":
        prior_stds = {name: np.ones_like(std) for name, std in prior_stds.items()}
    batch = [rows[0] for rows in training.batches(np.random.default_rng([seed, 2]), 1)]
    return (
        Posterior(layout, training.passes),
        Conditioning(training.data, batch, prior_stds),
        training,
    )


@fixed_arithmetic()
def fit(task: Task, settings: BpinnSettings, seed: int) -> Fit:
    posterior, given, training = set_up(task, settings, seed)
    with compile_clock() as clock:
        chains = np.array(
            [_run_chain(posterior, given, settings, seed, n) for n in range(settings.chains)]
        )

    kept = chains[:, settings.warmup :]
    positions = kept[..., _STATISTICS:].reshape(settings.chains * settings.samples, -1)
    weights = {
        name: each.astype(np.float32)
        for name, each in to_weights(positions, given.prior_stds).items()
    }
    energy = np.column_stack([np.arange(1, chains.shape[1] + 1), chains[..., 4].mean(axis=0)])
    sampler = {
        "acceptance": float(kept[..., 0].mean()),
        "divergences": int(kept[..., 1].sum()),
        "gradients": int(chains[..., 2].sum()),
        "step_sizes": kept[:, -1, 3].tolist(),
    }
    return Fit(
        pack(weights=weights, scales=training.data.scales) | {"loss": energy},
        diagnose(task, posterior.layout, training, weights, settings, sampler)
        | {
            "correction_inputs": settings.correction_inputs,
            "compile_seconds": clock.seconds,
            "device": device_name(),
        },
    )

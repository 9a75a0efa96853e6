"""Optimisation and compile timing on JAX."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from methods.core.engines import gauss_newton, soap
from methods.core.engines.loop import Advanced, Chunk, Optimiser, Training, train
from methods.core.networks.batches import Batch
from methods.core.networks.jacobian import Transforms, misfit_jacobian
from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights, flat, unflat
from methods.core.networks.loss import Objective
from methods.core.networks.settings import NetworkSettings
from methods.monitor import State
from problems.arrays import Floats

Shapes = tuple[tuple[str, tuple[int, ...]], ...]


class CompileClock:
    """The time that JAX spent tracing and compiling."""

    def __init__(self) -> None:
        self._spans: list[tuple[float, float]] = []

    def hear(self, event: str, start_time: float, end_time: float, **details: str | int) -> None:
        if event.startswith("/jax/core/compile/"):
            self._spans.append((start_time, end_time))

    @property
    def seconds(self) -> float:
        # Traces nest, so measure the union of the spans.
        total, reached = 0.0, 0.0
        for start, end in sorted(self._spans):
            total += max(0.0, end - max(start, reached))
            reached = max(reached, end)
        return total


@contextmanager
def compile_clock() -> Iterator[CompileClock]:
    clock = CompileClock()
    listener = clock.hear
    jax.monitoring.register_event_time_span_listener(listener)
    try:
        yield clock
    finally:
        jax.monitoring.unregister_event_time_span_listener(listener)


def device_name() -> str:
    return str(jax.default_backend())


def single(tree: Any) -> Any:
    """A tree of NumPy arrays on the device, floats in single precision."""

    def cast(leaf: Any) -> Any:
        array = np.asarray(leaf)
        return array.astype(np.float32) if array.dtype.kind == "f" else array

    return jax.device_put(jax.tree.map(cast, tree))


def _optimiser(name: str, like: Weights) -> optax.GradientTransformation:
    """From the gradient to the direction of descent, both as `flat` gives them."""
    if name == "adam":
        return optax.scale_by_adam()
    stacks = soap.Soap(like, jnp)

    def update(gradient: Any, state: Any, params: Any = None) -> Any:
        step = state[0] + 1
        direction, moments = stacks.direction(state[1], gradient, step)
        is_due = step % soap.REFRESH_EVERY == 1
        return direction, (step, jax.lax.cond(is_due, stacks.refresh, list, moments))

    return optax.GradientTransformation(lambda _: (np.int32(0), stacks.start()), update)


def _gradients(
    objective: Objective, weights: Weights, fixed: Any, batch: Sequence[Batch], inputs: Any
) -> tuple[Array, Weights, list[Array]]:
    """The loss, and its gradients by the weights and by the batch's factors."""

    def loss(own: Weights, factors: list[Array]) -> Array:
        rows = [each.rows for each in batch]
        return objective(own, fixed, list(map(Batch, rows, factors)), inputs)

    value, (gradients, by_factors) = jax.value_and_grad(loss, (0, 1))(
        weights, [each.factors for each in batch]
    )
    return value, gradients, jax.tree.leaves(by_factors)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _descend(
    objective: Objective, optimiser: str, shapes: Shapes, state: Any, fixed: Any, chunk: Chunk
) -> tuple[Any, Array, list[Array]]:
    """A chunk's steps in one call, which spares the dispatch that would dominate each."""

    like = {name: np.empty(shape) for name, shape in shapes}
    transformation = _optimiser(optimiser, like)

    def step(index: Array, carry: Any) -> Any:
        vector, moments, total, by_factors = carry
        weights = unflat(vector, like)
        value, gradients, own = _gradients(objective, weights, fixed, *_step_of(chunk, index))
        direction, moments = transformation.update(flat(gradients, jnp), moments)
        by_factors = [each.at[index].set(new) for each, new in zip(by_factors, own, strict=True)]
        return vector - chunk.learning_rates[index] * direction, moments, total + value, by_factors

    factors = jax.tree.leaves([each.factors for each in chunk.batches])
    first = (*state, jnp.zeros((), chunk.learning_rates.dtype), factors)
    vector, moments, total, by_factors = jax.lax.fori_loop(0, chunk.stop - chunk.start, step, first)
    return (vector, moments), total, by_factors


def _step_of(chunk: Chunk, index: Array) -> Any:
    return jax.tree.map(lambda each: each[index], (chunk.batches, chunk.inputs))


def _first_order(training: Training, name: str) -> Optimiser:
    weights, fixed = training.weights, single(training.fixed)
    shapes, vector = tuple((key, each.shape) for key, each in weights.items()), flat(weights)
    leaves, structure = jax.tree.flatten((vector, _optimiser(name, weights).init(vector)))

    def advance(state: State, chunk: Chunk) -> Advanced:
        tree, steps = jax.tree.unflatten(structure, single(state)), chunk.stop - chunk.start
        tree, total, by_factors = jax.device_get(
            _descend(training.objective, name, shapes, tree, fixed, single(chunk))
        )
        return Advanced(jax.tree.leaves(tree), total / steps, [each[:steps] for each in by_factors])

    return Optimiser(leaves, advance)


@partial(jax.jit, static_argnums=0)
def jacobian_of(
    objective: Objective, weights: Weights, fixed: Any, batch: Sequence[Batch], inputs: Any
) -> Array:
    """The misfits' Jacobian; see `misfit_jacobian`."""
    first = jax.eval_shape(objective.misfits, weights, fixed, batch, inputs)
    draws = first.size // first.shape[-1]
    engine = Transforms(jnp, partial(jnp.asarray, dtype=first.dtype), jax.vmap, jax.grad)
    mixtures = np.eye(draws) / draws**0.5
    return misfit_jacobian(objective, weights, fixed, batch, inputs, mixtures, engine)


_compiled_gradients = jax.jit(_gradients, static_argnums=0)


def _second_order(training: Training, settings: NetworkSettings) -> Optimiser:
    fixed = single(training.fixed)

    def arguments(weights: Weights, chunk: Chunk, step: int) -> tuple[Any, ...]:
        return training.objective, single(weights), fixed, *single(_step_of(chunk, step))

    def loss(weights: Weights, chunk: Chunk, step: int) -> Floats:
        return np.asarray(_compiled_gradients(*arguments(weights, chunk, step))[0])

    def linearise(weights: Weights, chunk: Chunk, step: int) -> gauss_newton.Linearisation:
        given = arguments(weights, chunk, step)
        value, gradients, by_factors = jax.device_get(_compiled_gradients(*given))
        jacobian = np.asarray(jacobian_of(*given))
        return gauss_newton.Linearisation(value, flat(gradients), jacobian, by_factors)

    return gauss_newton.optimiser(training, settings, linearise, loss)


def minimise(
    training: Training,
    settings: NetworkSettings,
    stage: str = "training",
    span: tuple[float, float] = (0.0, 1.0),
) -> tuple[dict[str, Floats], Floats]:
    """The trained weights, and rows of (step, mean loss since the row before)."""
    if settings.optimiser == "gauss-newton":
        return train(training, _second_order(training, settings), settings, stage, span)
    return train(training, _first_order(training, settings.optimiser), settings, stage, span)


@contextmanager
def fixed_arithmetic() -> Iterator[None]:
    """Single precision at full accuracy, whatever JAX's settings are in the user's process.

    On a GPU, JAX would otherwise multiply matrices in TF32, which keeps 10 bits of each number.
    """
    with (
        jax.enable_x64(False),
        jax.default_matmul_precision("highest"),
        jax.default_prng_impl("threefry2x32"),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield

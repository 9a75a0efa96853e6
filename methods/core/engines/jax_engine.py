"""Optimisation and compile timing on JAX."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from methods.core.engines import soap
from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights
from methods.core.networks.settings import NetworkSettings
from methods.monitor import State, run_in_chunks
from problems.arrays import Floats

CHUNK = 100

Loss = Callable[[Weights, Any, Any], Array]
"""From weights, fixed data and one step's inputs. Equal losses, by hash, compile once."""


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


def scale_by_soap() -> optax.GradientTransformation:
    def start(weights: Any) -> Any:
        return np.int32(0), {name: soap.start(matrix.shape) for name, matrix in weights.items()}

    def refresh(moments: Mapping[str, soap.Moments]) -> dict[str, soap.Moments]:
        return {name: soap.refresh(each, jnp) for name, each in moments.items()}

    def update(gradients: Any, state: Any, params: Any = None) -> Any:
        step, directions, moments = state[0] + 1, {}, {}
        for name, gradient in gradients.items():
            directions[name], moments[name] = soap.direction(state[1][name], gradient, step, jnp)
        moments = jax.lax.cond(step % soap.REFRESH_EVERY == 1, refresh, dict, moments)
        return directions, (step, moments)

    return optax.GradientTransformation(start, update)


_OPTIMISERS = {"soap": scale_by_soap, "adam": optax.scale_by_adam}


@partial(jax.jit, static_argnums=(0, 1))
def _descend(
    loss: Loss, optimiser: str, state: Any, data: Any, inputs: Any, rates: Array, steps: Array
) -> tuple[Any, Array]:
    """Up to `CHUNK` steps in one call, which spares the dispatch that would dominate each."""

    def step(index: Array, carry: Any) -> Any:
        (weights, moments), total = carry
        own_inputs = jax.tree.map(lambda each: each[index], inputs)
        value, gradients = jax.value_and_grad(loss)(weights, data, own_inputs)
        directions, moments = _OPTIMISERS[optimiser]().update(gradients, moments)
        weights = {
            name: matrix - rates[index] * directions[name] for name, matrix in weights.items()
        }
        return (weights, moments), total + value

    state, total = jax.lax.fori_loop(0, steps, step, (state, jnp.zeros((), rates.dtype)))
    return state, total / steps


def minimise(
    loss: Loss,
    weights: Weights,
    data: Any,
    inputs_from: Callable[[int], Any],
    settings: NetworkSettings,
    *,
    stage: str = "training",
    span: tuple[float, float] = (0.0, 1.0),
) -> tuple[dict[str, Array], Floats]:
    """The trained weights, and rows of (step, mean loss since the row before).

    `inputs_from(start)` gives the inputs of `CHUNK` steps, stacked along the first axis.
    """
    leaves, structure = jax.tree.flatten((weights, _OPTIMISERS[settings.optimiser]().init(weights)))
    data = single(data)

    def advance(state: State, start: int, stop: int) -> tuple[State, Floats]:
        inputs, rates = single(
            (inputs_from(start), settings.learning_rates(start + np.arange(CHUNK)))
        )
        tree = jax.tree.unflatten(structure, single(state))
        tree, mean = _descend(
            loss, settings.optimiser, tree, data, inputs, rates, np.int32(stop - start)
        )
        return jax.device_get(jax.tree.leaves(tree)), np.array([[stop, float(mean)]])

    leaves, losses = run_in_chunks(
        advance, leaves, settings.steps, chunk=CHUNK, stage=stage, span=span
    )
    return jax.tree.unflatten(structure, leaves)[0], losses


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

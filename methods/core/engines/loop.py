"""The training loop that the engines and the optimisers share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from methods.core.networks.batches import Batch, Batches, updated_losses
from methods.core.networks.layers import Weights, unflat
from methods.core.networks.loss import Objective
from methods.core.networks.settings import NetworkSettings
from methods.monitor import State, run_in_chunks
from problems.arrays import Floats

CHUNK = 100
"""The steps whose batches are drawn together, and between which a fit can be interrupted."""


class Training(NamedTuple):
    """All that an optimiser is given, in NumPy's arrays."""

    objective: Objective
    weights: Weights
    fixed: Any
    batches: Batches
    seed: int
    inputs: Callable[[np.random.Generator, int], Any] | None = None
    """What else `CHUNK` steps draw, from the given one on; stacked along the first axis."""


class Chunk(NamedTuple):
    """The steps from `start` to `stop`. Its arrays hold `CHUNK` steps, even if it has fewer."""

    start: int
    stop: int
    batches: list[Batch]
    inputs: Any
    learning_rates: Floats


class Advanced(NamedTuple):
    state: State
    mean_loss: float
    factor_gradients: list[Floats]
    """By the factors of each step's batch, for each pass that has any."""


class Optimiser(NamedTuple):
    state: State
    """It begins with the `flat` weights."""
    advance: Callable[[State, Chunk], Advanced]
    chunk: int = CHUNK


def chunk_of(
    training: Training, settings: NetworkSettings, start: int, stop: int, losses: State
) -> Chunk:
    random = np.random.default_rng([training.seed, 2, start])
    batches = training.batches.draw(random, CHUNK, losses)
    inputs = training.inputs(random, start) if training.inputs else None
    return Chunk(start, stop, batches, inputs, settings.learning_rates(start + np.arange(CHUNK)))


def train(
    training: Training,
    optimiser: Optimiser,
    settings: NetworkSettings,
    stage: str = "training",
    span: tuple[float, float] = (0.0, 1.0),
) -> tuple[dict[str, Floats], Floats]:
    """The trained weights, and rows of (step, mean loss since the row before)."""
    size = len(optimiser.state)

    def advance(saved: State, start: int, stop: int) -> tuple[State, Floats]:
        chunk = chunk_of(training, settings, start, stop, saved[size:])
        state, mean_loss, gradients = optimiser.advance(saved[:size], chunk)
        losses = updated_losses(saved[size:], chunk.batches, gradients)
        return [*state, *losses], np.array([[stop, mean_loss]])

    first = [*optimiser.state, *training.batches.first_losses()]
    state, record = run_in_chunks(
        advance, first, settings.steps, chunk=optimiser.chunk, stage=stage, span=span
    )
    return unflat(state[0], training.weights), record

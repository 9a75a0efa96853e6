"""Training a deep ensemble (Lakshminarayanan et al., 2017) of PINNs with PyTorch.

Each member minimises the loss in `networks/loss.py`, plus `weight_penalty` · ½ Σ (w / std)².
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import torch

from methods.base import Fit
from methods.core.engines import soap
from methods.core.networks import pinn
from methods.core.networks.layers import FOURIER_LAYER, draw_weights, weight_penalty
from methods.core.networks.layout import Layout
from methods.core.networks.loss import convert, mean_square_loss
from methods.core.networks.settings import EnsembleSettings
from methods.core.networks.training_set import TrainingSet
from methods.monitor import State, run_in_chunks
from methods.packing import pack
from problems.arrays import Floats
from problems.task import Task

CHUNK = 100


class _Soap:
    """SOAP over matrices that it changes in place."""

    def __init__(
        self, matrices: list[torch.Tensor], saved: Iterator[torch.Tensor], done: int
    ) -> None:
        self._matrices, self._done = matrices, done
        self._moments = [
            soap.Moments(*(next(saved) for _ in soap.Moments._fields)) for _ in matrices
        ]

    @staticmethod
    def start(shape: tuple[int, ...]) -> State:
        return list(soap.start(shape))

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        self._done += 1
        for index, matrix in enumerate(self._matrices):
            direction, moments = soap.direction(
                self._moments[index], matrix.grad, self._done, torch
            )
            matrix.sub_(direction, alpha=learning_rate)
            is_due = self._done % soap.REFRESH_EVERY == 1
            self._moments[index] = soap.refresh(moments, torch) if is_due else moments

    def state(self) -> list[torch.Tensor]:
        return list(chain(*self._moments))


class _Adam:
    """PyTorch's Adam behind the same interface."""

    _MOMENTS = ("exp_avg", "exp_avg_sq")

    def __init__(
        self, matrices: list[torch.Tensor], saved: Iterator[torch.Tensor], done: int
    ) -> None:
        self._adam = torch.optim.Adam(matrices, foreach=True)
        for matrix in matrices:
            moments = {name: next(saved) for name in self._MOMENTS}
            self._adam.state[matrix] = {"step": torch.tensor(float(done)), **moments}

    @classmethod
    def start(cls, shape: tuple[int, ...]) -> State:
        return [np.zeros(shape, np.float32) for _ in cls._MOMENTS]

    def step(self, learning_rate: float) -> None:
        self._adam.param_groups[0]["lr"] = learning_rate
        self._adam.step()

    def state(self) -> list[torch.Tensor]:
        return [moments[name] for moments in self._adam.state.values() for name in self._MOMENTS]


def fit_members(task: Task, settings: EnsembleSettings, seed: int) -> Fit:
    """Train all members at once. They share batches of points, and nothing else."""
    device = "cuda" if torch.cuda.is_available() else "cpu"

    def tensor(array: Floats) -> torch.Tensor:
        # Rounding depends on the memory layout, which a checkpoint does not keep.
        return torch.tensor(array, dtype=torch.float32, device=device).contiguous()

    layout = Layout(task.model, settings.correction_inputs)
    training = TrainingSet(task, layout, settings, seed)
    # Plain numbers spare each step the operations that would pick them out of tensors.
    scales = {
        name: tensor(each) if name == FOURIER_LAYER else each.tolist()
        for name, each in training.data.scales.items()
    }
    data = convert(training.data, tensor)._replace(
        sigmas=training.data.sigmas.tolist(), scales=scales
    )
    prior_stds = pinn.prior_stds(layout, settings)
    prior = {name: tensor(std) for name, std in prior_stds.items()}
    optimiser_type = _Soap if settings.optimiser == "soap" else _Adam

    def advance(state: State, start: int, stop: int) -> tuple[State, Floats]:
        saved = map(tensor, state)
        weights = {name: next(saved).requires_grad_() for name in prior_stds}
        optimiser = optimiser_type(list(weights.values()), saved, start)
        batches = training.batches(np.random.default_rng([seed, 2, start]), stop - start)
        rows = [torch.tensor(each, dtype=torch.long, device=device) for each in batches]
        total = torch.zeros((), device=device)
        for index, learning_rate in enumerate(settings.learning_rates(np.arange(start, stop))):
            batch = [each[index] for each in rows]
            terms = pinn.pinn_misfits(layout, training.passes, weights, data, batch, torch)
            losses = mean_square_loss(terms, data, torch)
            if settings.weight_penalty:
                losses = losses + settings.weight_penalty * weight_penalty(weights, prior)
            gradients = torch.autograd.grad(
                losses.sum(), list(weights.values()), materialize_grads=True
            )
            for matrix, gradient in zip(weights.values(), gradients, strict=True):
                matrix.grad = gradient
            optimiser.step(float(learning_rate))
            total += losses.detach().mean()
        tensors = [*weights.values(), *optimiser.state()]
        record = np.array([[stop, total.item() / (stop - start)]])
        return [each.detach().cpu().numpy() for each in tensors], record

    first = draw_weights(prior_stds, np.random.default_rng([seed, 0]), (settings.members,))
    state = [
        *first.values(),
        *chain(*(optimiser_type.start(each.shape) for each in first.values())),
    ]
    state, losses = run_in_chunks(advance, state, settings.steps, chunk=CHUNK, stage="training")
    weights = dict(zip(prior_stds, state, strict=False))
    return Fit(
        pack(weights=weights, scales=training.data.scales) | {"loss": losses},
        {"correction_inputs": settings.correction_inputs, "device": device},
    )

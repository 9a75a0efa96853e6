"""Training a deep ensemble (Lakshminarayanan et al., 2017) of PINNs with PyTorch."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
import torch

from methods.base import Fit
from methods.core.engines import gauss_newton, soap
from methods.core.engines.loop import Advanced, Chunk, Optimiser, Training, train
from methods.core.networks import pinn
from methods.core.networks.batches import Batch, Batches
from methods.core.networks.jacobian import Transforms, misfit_jacobian
from methods.core.networks.layers import FOURIER_LAYER, Weights, draw_weights, flat
from methods.core.networks.layout import Layout
from methods.core.networks.loss import convert
from methods.core.networks.pinn_loss import Fixed, PinnLoss
from methods.core.networks.settings import EnsembleSettings
from methods.core.networks.training_set import TrainingSet
from methods.monitor import State
from methods.packing import pack
from problems.arrays import Floats
from problems.model.task import Task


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


class _Engine:
    """A training's objective, on the device."""

    def __init__(self, training: Training) -> None:
        self.device = "cuda" if torch.cuda.is_available() else "cpu"
        self._objective, (data, prior_stds, penalty, _) = training.objective, training.fixed
        # Plain numbers spare each step the operations that would pick them out of tensors.
        scales = {
            name: self.tensor(each) if name == FOURIER_LAYER else each.tolist()
            for name, each in data.scales.items()
        }
        data = convert(data, self.tensor)._replace(sigmas=data.sigmas.tolist(), scales=scales)
        self._fixed = Fixed(data, self._tensors(prior_stds), penalty)

    def tensor(self, array: Floats) -> torch.Tensor:
        # Rounding depends on the memory layout, which a checkpoint does not keep.
        return torch.tensor(array, dtype=torch.float32, device=self.device).contiguous()

    def _tensors(self, matrices: Weights) -> dict[str, torch.Tensor]:
        return {name: self.tensor(each) for name, each in matrices.items()}

    def batch(self, chunk: Chunk, step: int) -> list[Batch]:
        return [
            Batch(
                torch.tensor(rows[step], dtype=torch.long, device=self.device),
                None if factors is None else self.tensor(factors[step]).requires_grad_(),
            )
            for rows, factors in chunk.batches
        ]

    def gradients(
        self, weights: Weights, batch: Sequence[Batch]
    ) -> tuple[torch.Tensor, Sequence[torch.Tensor], Sequence[torch.Tensor]]:
        """Each member's loss, and its gradients by the weights and by the batch's factors."""
        losses = self._objective(weights, self._fixed, batch, None)
        factors = [each.factors for each in batch if each.factors is not None]
        found = torch.autograd.grad(
            losses.sum(), [*weights.values(), *factors], materialize_grads=True
        )
        return losses.detach(), found[: len(weights)], found[len(weights) :]

    @torch.no_grad()
    def loss(self, weights: Weights, chunk: Chunk, step: int) -> Floats:
        batch = self.batch(chunk, step)
        return _array(self._objective(self._tensors(weights), self._fixed, batch, None))

    def linearise(self, weights: Weights, chunk: Chunk, step: int) -> gauss_newton.Linearisation:
        own, batch = self._tensors(weights), self.batch(chunk, step)
        tracked = {name: each.detach().requires_grad_() for name, each in own.items()}
        losses, gradients, by_factors = self.gradients(tracked, batch)
        engine = Transforms(torch, self.tensor, torch.func.vmap, torch.func.grad)
        with torch.no_grad():
            jacobian = misfit_jacobian(
                self._objective, own, self._fixed, batch, None, np.ones((1, len(losses))), engine
            )
        gradient = flat(dict(zip(own, gradients, strict=True)), torch)
        return gauss_newton.Linearisation(
            _array(losses), _array(gradient), _array(jacobian), list(map(_array, by_factors))
        )


def _array(tensor: torch.Tensor) -> Floats:
    return tensor.detach().cpu().numpy()


def _first_order(training: Training, engine: _Engine, kind: type[_Soap | _Adam]) -> Optimiser:
    names = sorted(training.weights)

    def advance(state: State, chunk: Chunk) -> Advanced:
        saved = map(engine.tensor, state)
        weights = {name: next(saved).requires_grad_() for name in names}
        optimiser = kind(list(weights.values()), saved, chunk.start)
        losses, by_factors = [], []
        for step in range(chunk.stop - chunk.start):
            loss, gradients, own = engine.gradients(weights, engine.batch(chunk, step))
            for matrix, gradient in zip(weights.values(), gradients, strict=True):
                matrix.grad = gradient
            optimiser.step(float(chunk.learning_rates[step]))
            losses.append(loss)
            by_factors.append(own)
        return Advanced(
            list(map(_array, [*weights.values(), *optimiser.state()])),
            torch.stack(losses).mean().item(),
            [_array(torch.stack(each)) for each in zip(*by_factors, strict=True)],
        )

    first = [training.weights[name] for name in names]
    return Optimiser([*first, *chain(*(kind.start(each.shape) for each in first))], advance)


def fit_members(task: Task, settings: EnsembleSettings, seed: int) -> Fit:
    """Train all members at once. They share batches of points, and nothing else."""
    layout = Layout(task.model, settings.correction_inputs)
    points = TrainingSet.of(task, layout, settings, seed)
    prior_stds = pinn.prior_stds(layout, settings)
    training = Training(
        PinnLoss(layout, points.passes, torch),
        draw_weights(prior_stds, np.random.default_rng([seed, 0]), (settings.members,)),
        Fixed(points.data, prior_stds, settings.weight_penalty or None),
        Batches(points.pools, settings.importance),
        seed,
    )
    engine = _Engine(training)
    if settings.optimiser == "gauss-newton":
        optimiser = gauss_newton.optimiser(training, settings, engine.linearise, engine.loss)
    else:
        optimiser = _first_order(training, engine, _Soap if settings.optimiser == "soap" else _Adam)
    weights, losses = train(training, optimiser, settings)
    return Fit(
        pack(weights=weights, scales=points.data.scales) | {"loss": losses},
        {"correction_inputs": settings.correction_inputs, "device": engine.device},
    )

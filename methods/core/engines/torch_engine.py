"""Training a deep ensemble (Lakshminarayanan et al., 2017) of PINNs with PyTorch."""

from collections.abc import Sequence
from functools import partial
from itertools import chain

import numpy as np
import torch

from methods.base import Fit
from methods.core.engines import gauss_newton, soap
from methods.core.engines.loop import Advanced, Chunk, Optimiser, Training, train
from methods.core.networks import pinn
from methods.core.networks.batches import Batch, Batches
from methods.core.networks.jacobian import Transforms, misfit_jacobian
from methods.core.networks.layers import Weights, draw_weights, flat, unflat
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
    """SOAP on a vector of weights that it changes in place."""

    def __init__(self, vector: torch.Tensor, like: Weights) -> None:
        self._vector = vector
        self._stacks = soap.Soap(like, torch, partial(torch.tensor, device=vector.device))

    def start(self) -> State:
        return list(chain(*self._stacks.start()))

    def load(self, saved: Sequence[torch.Tensor], done: int) -> None:
        size, self._done = len(soap.Moments._fields), done
        self._moments = [soap.Moments(*saved[n : n + size]) for n in range(0, len(saved), size)]

    def step(self, gradient: torch.Tensor, learning_rate: float) -> None:
        self._done += 1
        direction, moments = self._stacks.direction(self._moments, gradient, self._done)
        self._vector.sub_(direction, alpha=learning_rate)
        is_due = self._done % soap.REFRESH_EVERY == 1
        self._moments = self._stacks.refresh(moments) if is_due else moments

    def state(self) -> list[torch.Tensor]:
        return list(chain(*self._moments))


class _Adam:
    """PyTorch's Adam behind the same interface."""

    _MOMENTS = ("exp_avg", "exp_avg_sq")

    def __init__(self, vector: torch.Tensor, like: Weights) -> None:
        self._vector, self._adam = vector, torch.optim.Adam([vector])

    def start(self) -> State:
        return [np.zeros(self._vector.shape, np.float32) for _ in self._MOMENTS]

    def load(self, saved: Sequence[torch.Tensor], done: int) -> None:
        moments = dict(zip(self._MOMENTS, saved, strict=True))
        self._adam.state[self._vector] = {"step": torch.tensor(float(done)), **moments}

    def step(self, gradient: torch.Tensor, learning_rate: float) -> None:
        self._vector.grad, self._adam.param_groups[0]["lr"] = gradient, learning_rate
        self._adam.step()

    def state(self) -> list[torch.Tensor]:
        return [self._adam.state[self._vector][name] for name in self._MOMENTS]


class _Engine:
    """A training's objective, on the device."""

    def __init__(self, training: Training) -> None:
        self.device = "cuda" if torch.cuda.is_available() else "cpu"
        self._objective, (data, prior_stds, penalty) = training.objective, training.fixed
        # Plain numbers spare each step the operations that would pick them out of tensors.
        scales = {
            name: self.tensor(each) if each.ndim > 1 else each.tolist()
            for name, each in data.scales.items()
        }
        data = convert(data, self.tensor)._replace(scales=scales)
        self._fixed = Fixed(data, self._tensors(prior_stds), penalty)

    def tensor(self, array: Floats) -> torch.Tensor:
        # Rounding depends on the memory layout, which a checkpoint does not keep.
        kind = torch.long if np.asarray(array).dtype.kind == "i" else torch.float32
        return torch.tensor(array, dtype=kind, device=self.device).contiguous()

    def _tensors(self, matrices: Weights) -> dict[str, torch.Tensor]:
        return {name: self.tensor(each) for name, each in matrices.items()}

    def batch(self, chunk: Chunk, step: int) -> list[Batch]:
        return [
            Batch(
                self.tensor(rows[step]),
                None if factors is None else self.tensor(factors[step]).requires_grad_(),
            )
            for rows, factors in chunk.batches
        ]

    def gradients(
        self, weights: Weights, batch: Sequence[Batch]
    ) -> tuple[torch.Tensor, torch.Tensor, Sequence[torch.Tensor]]:
        """Each member's loss, and its gradients by the `flat` weights and the batch's factors."""
        losses = self._objective(weights, self._fixed, batch, None)
        factors = [each.factors for each in batch if each.factors is not None]
        found = torch.autograd.grad(
            losses.sum(), [*weights.values(), *factors], materialize_grads=True
        )
        gradient = flat(dict(zip(weights, found, strict=False)), torch)
        return losses.detach(), gradient, found[len(weights) :]

    @torch.no_grad()
    def loss(self, weights: Weights, chunk: Chunk, step: int) -> Floats:
        batch = self.batch(chunk, step)
        return _array(self._objective(self._tensors(weights), self._fixed, batch, None))

    def linearise(self, weights: Weights, chunk: Chunk, step: int) -> gauss_newton.Linearisation:
        own, batch = self._tensors(weights), self.batch(chunk, step)
        tracked = {name: each.detach().requires_grad_() for name, each in own.items()}
        losses, gradient, by_factors = self.gradients(tracked, batch)
        engine = Transforms(torch, self.tensor, torch.func.vmap, torch.func.grad)
        with torch.no_grad():
            jacobian = misfit_jacobian(
                self._objective, own, self._fixed, batch, None, np.ones((1, len(losses))), engine
            )
        return gauss_newton.Linearisation(
            _array(losses), _array(gradient), _array(jacobian), list(map(_array, by_factors))
        )


def _array(tensor: torch.Tensor) -> Floats:
    return tensor.detach().cpu().numpy()


def _first_order(training: Training, engine: _Engine, kind: type[_Soap | _Adam]) -> Optimiser:
    vector = engine.tensor(flat(training.weights))
    # These share the vector's memory, so each of its steps moves them.
    weights = {
        name: each.detach().requires_grad_()
        for name, each in unflat(vector, training.weights).items()
    }
    optimiser = kind(vector, training.weights)

    def advance(state: State, chunk: Chunk) -> Advanced:
        vector.copy_(engine.tensor(state[0]))
        optimiser.load(list(map(engine.tensor, state[1:])), chunk.start)
        losses, by_factors = [], []
        for step in range(chunk.stop - chunk.start):
            loss, gradient, own = engine.gradients(weights, engine.batch(chunk, step))
            optimiser.step(gradient, float(chunk.learning_rates[step]))
            losses.append(loss)
            by_factors.append(own)
        return Advanced(
            [_array(each).copy() for each in (vector, *optimiser.state())],
            torch.stack(losses).mean().item(),
            [_array(torch.stack(each)) for each in zip(*by_factors, strict=True)],
        )

    return Optimiser([flat(training.weights), *optimiser.start()], advance)


def fit_members(task: Task, settings: EnsembleSettings, seed: int) -> Fit:
    """Train all members at once. They share batches of points, and nothing else."""
    layout = Layout(task.model, settings.correction_inputs)
    points = TrainingSet.of(task, layout, settings, seed)
    prior_stds = pinn.prior_stds(layout, settings, points.data.scales)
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

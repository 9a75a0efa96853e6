"""The corrected ode and cavity in DeepXDE, with scaled terms, Adam and then L-BFGS.

The settings were tuned on seeds from 100.
"""

import math
import os
import time

import numpy as np
import torch

os.environ["DDE_BACKEND"] = "pytorch"
import deepxde as dde

from problems.paper.cavity.flow import ASSUMED_VISCOSITY, LID_SPEED, LID_STEEPNESS

ODE = {"width": 16, "depth": 2, "adam": 200, "rate": 0.02, "gain": 1.5}
CAVITY = {"width": 32, "depth": 3, "adam": 200, "rate": 0.01, "gain": 1.5, "points": 150}
# Weights of continuity, momentum and the walls.
CAVITY_WEIGHTS = (0.1, 0.01, 0.1)


class Watch(dde.callbacks.Callback):
    """Stops at the target or the cap. The time that its checks take is not counted."""

    def __init__(self, error, target, cap):
        super().__init__()
        self.error, self.target, self.cap = error, target, cap
        self.seconds, self.best, self.since, self.next = 0.0, math.inf, time.perf_counter(), 0

    @property
    def over(self):
        return self.best <= self.target or self.seconds >= self.cap

    def on_epoch_end(self):
        if self.model.train_state.step >= self.next:
            self.on_train_end()

    def on_train_end(self):
        self.seconds += time.perf_counter() - self.since
        with torch.no_grad():
            self.best = min(self.best, self.error())
        self.model.stop_training = self.over
        self.since, self.next = time.perf_counter(), self.model.train_state.step + 25


def train(data, network, weights, options, watch):
    model = dde.Model(data, network)
    quiet = {"callbacks": [watch], "display_every": 10**9, "verbose": 0}
    model.compile("adam", lr=options["rate"], loss_weights=weights, verbose=0)
    model.train(iterations=options["adam"], **quiet)
    # Short rounds, so that it is stopped soon after it gets there.
    dde.optimizers.set_LBFGS_options(maxiter=10**6)
    dde.optimizers.LBFGS_options.update(iter_per_step=25, fun_per_step=100)
    while not watch.over:
        model.compile("L-BFGS", loss_weights=weights, verbose=0)
        model.train(**quiet)
    return watch


def tensor(array):
    return torch.tensor(array, dtype=torch.float32)


def network_of(sizes, gain, output):
    network = dde.nn.FNN(sizes, "tanh", "Glorot normal")
    network.apply_feature_transform(lambda x: gain * (2 * x - 1))
    network.apply_output_transform(output)
    return network


def relative_error(values, truth):
    return float(np.linalg.norm(values.numpy() - truth) / np.linalg.norm(truth))


def fit_ode(problem, seed, target, cap, options=ODE):
    """The correction is a network of u, as it is for our ensemble."""
    dde.config.set_random_seed(seed)
    u, f = (problem.observe("clean", seed)[name] for name in "uf")
    centre, spread = u.values.mean(), u.values.std()
    correction = dde.nn.FNN([1, 16, 1], "tanh", "Glorot normal")

    def with_phi(_, unit):
        value = centre + spread * unit
        return torch.hstack([value, 0.2 * torch.cos(value) + 0.2 * correction(unit)])

    network = network_of([1, *[options["width"]] * options["depth"], 1], options["gain"], with_phi)
    network.correction = correction
    conditions = [
        dde.icbc.PointSetBC(u.points, u.values[:, None].copy()),
        dde.icbc.PointSetBC(np.zeros((1, 1)), np.zeros((1, 1))),
        dde.icbc.PointSetOperatorBC(
            f.points,
            f.values[:, None].copy(),
            lambda t, y, _: dde.grad.jacobian(y, t, 0) - y[:, 1:],
        ),
    ]
    data = dde.data.PDE(dde.geometry.TimeDomain(0, 1), None, conditions)
    grid, truth = tensor(problem.grid()), problem.reference(problem.grid())["phi"]
    watch = Watch(lambda: relative_error(network(grid)[:, 1], truth), target, cap)
    return train(data, network, [spread**-2, spread**-2, 1 / f.values.var()], options, watch)


def fit_cavity(problem, seed, target, cap, options=CAVITY, weights=CAVITY_WEIGHTS):
    """In units of the lid's speed. DeepXDE differentiates at every point, so p is thinned."""
    dde.config.set_random_seed(seed)
    seen, random = problem.observe("clean", seed), np.random.default_rng(seed)
    viscosity = ASSUMED_VISCOSITY / LID_SPEED

    def equations(x, y):
        def d(field, axis):
            return dde.grad.jacobian(y, x, field, axis)

        def momentum(field):
            laplacian = sum(dde.grad.hessian(y, x, field, axis, axis) for axis in (0, 1))
            advection = y[:, :1] * d(field, 0) + y[:, 1:2] * d(field, 1)
            return advection + d(2, field) - viscosity * laplacian - y[:, 3 + field, None]

        return [d(0, 0) + d(1, 1), momentum(0), momentum(1)]

    def lid(x):
        shape = 1 - np.cosh(LID_STEEPNESS * (x[:, :1] - 0.5)) / np.cosh(LID_STEEPNESS / 2)
        return shape * np.isclose(x[:, 1:], 1)

    square = dde.geometry.Rectangle([0, 0], [1, 1])
    conditions, prior_stds = [], []
    for index, (name, unit) in enumerate(
        {"u": LID_SPEED, "v": LID_SPEED, "p": LID_SPEED**2}.items()
    ):
        rows = random.permutation(len(seen[name].values))[:400]
        values = seen[name].values[rows, None] / unit
        conditions.append(dde.icbc.PointSetBC(seen[name].points[rows], values, index))
        prior_stds.append(values.std())
    walls = square.uniform_boundary_points(160)
    conditions += [dde.icbc.PointSetBC(walls, lid(walls) * (axis == 0), axis) for axis in (0, 1)]
    data = dde.data.PDE(square, equations, conditions, num_domain=options["points"])
    sizes = tensor([*prior_stds, 0.3, 0.3])
    layers = [2, *[options["width"]] * options["depth"], 5]
    network = network_of(layers, options["gain"], lambda _, y: sizes * y)
    grid, truth = tensor(problem.grid()), problem.reference(problem.grid())["u"] / LID_SPEED
    watch = Watch(lambda: relative_error(network(grid)[:, 0], truth), target, cap)
    continuity, momentum, wall = weights
    scaled = [each**-2 for each in prior_stds]
    loss_weights = [
        continuity * scaled[0],
        momentum,
        momentum,
        *scaled,
        *(wall * each for each in scaled[:2]),
    ]
    return train(data, network, loss_weights, options, watch)

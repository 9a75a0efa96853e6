"""Derivatives pushed forward through the networks, against automatic differentiation."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch

from methods.core.networks import jets, pinn
from methods.core.networks.features import Features, first_inputs
from methods.core.networks.layers import FOURIER_LAYER, fourier_layer
from methods.core.networks.layout import Layout
from methods.core.networks.settings import PinnSettings
from methods.lvm_gp import activations
from methods.lvm_gp.network import Architecture, Paths, Sites, sites_at
from methods.lvm_gp.prior import expand
from methods.lvm_gp.settings import LvmGpSettings
from methods.lvm_gp.state_correction import prior_layers
from methods.lvm_gp.training import quadrature_nodes
from methods.lvm_gp.weights import first_weights, prior_stds, random_corrections
from problems.model import Model
from problems.model.expression import Symbol

MODEL = Model(
    coordinates=["x", "y"],
    fields=["u"],
    equations=["mu_x*u_x + mu_y*u_y + mu*u_xy = s"],
    corrections={
        "mu": {"arguments": ["x", "y", "u", "u_x"], "positive_near": 2.0},
        "s": ["x", "y", "u"],
    },
)
HALF_WIDTHS = np.array([0.5, 3.0])
SCALES = {
    "x": (1, 0.5),
    "y": (-2, 3.0),
    "u": (4, 2.0),
    "u_x": (0, 5.0),
    "mu": (2, 0),
    "s": (0, 0.3),
}
NAMES = ["u", "u_x", "u_y", "u_xx", "u_xy", "u_yy", "mu", "mu_x", "mu_y", "s", "s_y"]
POINTS = np.random.default_rng(0).uniform(-1, 1, (4, 2))
SIZES = {"width": 5, "depth": 2, "correction_width": 4, "correction_depth": 1}


def assert_consistent(found, differentiate):
    """Each named derivative is the derivative of the name with one letter less."""
    for name in (name for name in NAMES if "_" in name):
        axis = MODEL.coordinates.index(name[-1])
        expected = differentiate(name[:-1].rstrip("_"), axis) / HALF_WIDTHS[axis]
        assert np.abs(expected).max() > 1e-6
        np.testing.assert_allclose(found[name], expected, rtol=1e-8, atol=1e-11, err_msg=name)


@pytest.mark.parametrize("count", [0, 3])
@pytest.mark.parametrize("inputs", ["coordinates", "state", "all"])
def test_pinn_against_pytorch(inputs, count):
    layout, random = Layout(MODEL, inputs), np.random.default_rng(1)
    shapes = pinn.prior_stds(layout, PinnSettings(fourier_frequencies=count, **SIZES), {})
    weights = {name: torch.tensor(random.normal(0, spread)) for name, spread in shapes.items()}
    scales = SCALES | {FOURIER_LAYER: torch.tensor(fourier_layer(count, 2.0, 2))}
    points = torch.tensor(POINTS, requires_grad=True)
    names = [*map(Symbol, NAMES)]
    features = Features(first_inputs(layout, scales, points, layout.orders(names), torch))
    values = pinn.predict(layout, weights, scales, points, names, torch, features)
    found = dict(zip(NAMES, values, strict=True))

    def differentiate(name, axis):
        return torch.autograd.grad(found[name].sum(), points, retain_graph=True)[0][:, axis].numpy()

    assert_consistent({name: values.detach() for name, values in found.items()}, differentiate)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"correction": "operator"},
        {"correction": "latent", "decoder": "pointwise", "fourier_frequencies": 3},
        {"correction": "both"},
    ],
    ids=lambda changes: changes["correction"],
)
def test_lvm_gp_against_jax(changes):
    settings = LvmGpSettings(latent=3, nodes=4, confidence=0.5, **SIZES, **changes)
    architecture, random = Architecture(MODEL, settings.correction), np.random.default_rng(1)
    first = first_weights(architecture, prior_stds(architecture, settings, {}), settings, 0, seed=0)
    weights = {name: matrix + random.normal(0, 0.2, matrix.shape) for name, matrix in first.items()}
    prior, nodes = expand(0.6, 2), quadrature_nodes(4, 2)
    omega = random.standard_normal((len(prior.modes), 2, 3))
    scales = SCALES | {FOURIER_LAYER: fourier_layer(settings.fourier_frequencies, 2.0, 2)}
    layout, names = architecture.layout, [*map(Symbol, NAMES)]
    for index, group in random_corrections(architecture).items():
        scales |= prior_layers(index, len(group.inputs), 30.0)

    def basis(points):
        """The prior's modes, written again from their definition for JAX to differentiate."""

        def at(point):
            kernels = jnp.exp(-(((point[:, None] - prior.nodes) / prior.length) ** 2) / 2)
            along_x, along_y = kernels @ prior.coefficients
            return along_x[prior.modes[:, 0]] * along_y[prior.modes[:, 1]]

        first, second = jax.vmap(jax.jacfwd(at))(points), jax.vmap(jax.hessian(at))(points)
        return (
            {(): jax.vmap(at)(points)}
            | {(a,): first[..., a] / HALF_WIDTHS[a] for a in (0, 1)}
            | {
                (a, b): second[..., a, b] / (HALF_WIDTHS[a] * HALF_WIDTHS[b])
                for a, b in [(0, 0), (0, 1), (1, 1)]
            }
        )

    def predict(points):
        paths = Paths(architecture, weights, scales, sites_at(layout, scales, prior, nodes), omega)
        features = Features(first_inputs(layout, scales, points, layout.orders(names), jnp))
        values = paths.predict(names, Sites(points, features, basis(points)))
        return dict(zip(NAMES, values, strict=True))

    with jax.enable_x64():
        for order, expected in jax.jit(basis)(POINTS).items():
            assert np.allclose(prior.basis(POINTS, [order], HALF_WIDTHS)[order], expected)
        along = jax.jit(lambda tangent: jax.jvp(predict, (jnp.array(POINTS),), (tangent,)))
        results = [jax.device_get(along(np.tile(row, (4, 1)))) for row in np.eye(2)]
    assert_consistent(results[0][0], lambda name, axis: results[axis][1][name])


def test_mish_and_its_three_derivatives():
    def second(x):
        return activations.mish({(): x, (0,): 1.0, (0, 0): 0.0})[0, 0]

    with jax.enable_x64():
        x = jnp.linspace(-30, 30, 121)
        expected = [jax.nn.mish]
        for _ in range(3):
            expected.append(jax.grad(expected[-1]))
        jet = activations.mish({(): x, (0,): 1.0, (0, 0): 0.0})
        for found, function in zip(
            [*jet.values(), jax.vmap(jax.grad(second))(x)], expected, strict=True
        ):
            assert np.allclose(found, jax.jit(jax.vmap(function))(x), atol=1e-12)


def test_closure_adds_what_the_chain_rule_needs():
    assert jets.closure([(0, 1)]) == ((), (0,), (1,), (0, 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        activations.mish,
        activations.sigmoid,
        lambda jet: jets.tanh(jet, jnp),
        jets.reciprocal,
        lambda jet: jets.multiply(jets.exp(jet, jnp), jets.sine(jet, jnp)),
    ],
)
def test_jets_of_fourth_order_against_jax(function):
    def inner(x, y):
        return 2 + jnp.sin(x * y) + x**2

    def by(f, order):
        return f if not order else jax.grad(by(f, order[1:]), order[0])

    orders = jets.closure([(0, 0, 0, 0), (0, 0, 1, 1)])
    with jax.enable_x64(True):
        found = function({order: by(inner, order)(0.4, -0.9) for order in orders})
        for order in [(0, 0, 1), (0, 0, 0, 0), (0, 0, 1, 1)]:
            expected = by(lambda x, y: function({(): inner(x, y)})[()], order)(0.4, -0.9)
            assert float(found[order]) == pytest.approx(float(expected), rel=1e-9)


def test_the_latent_prior_has_its_third_and_fourth_derivatives():
    prior, step, orders = expand(0.3, 1), 1e-4, [(0,) * n for n in range(5)]
    jet = prior.basis(np.array([[0.2 - step], [0.2], [0.2 + step]]), orders, np.array([2.0]))
    for lower, order in itertools.pairwise(orders):
        slope = (jet[lower][2] - jet[lower][0]) / (4 * step)
        assert jet[order][1] == pytest.approx(slope, rel=1e-4, abs=1e-6)


def test_a_network_repeats_along_a_periodic_coordinate():
    layout, random = Layout(MODEL.replace(periodic=["y"]), "state"), np.random.default_rng(1)
    shapes = pinn.prior_stds(layout, PinnSettings(fourier_frequencies=0, **SIZES), {})
    weights = {name: random.normal(0, spread) for name, spread in shapes.items()}
    scales = SCALES | {FOURIER_LAYER: fourier_layer(0, 2.0, 3)}
    points = np.array([[0.3, -1], [0.3, 1], [0.3, -1 + 3e-6]])
    u, u_y = pinn.predict(layout, weights, scales, points, [Symbol("u"), Symbol("u_y")], np)
    assert (u[0], u_y[0]) == pytest.approx((u[1], u_y[1]))
    assert u_y[0] == pytest.approx((u[2] - u[0]) / 9e-6, rel=1e-4)

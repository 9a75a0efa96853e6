from dataclasses import replace
from functools import partial
from itertools import permutations, product

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag

from methods import METHODS
from methods.bpinn import chains
from methods.bpinn.diagnostics import mixing
from methods.bpinn.posterior import posterior_of
from methods.bpinn.preconditioning import Coordinates, preconditioned
from methods.core.engines.jax_engine import single
from methods.core.networks.layers import draw_weights, flat, unflat
from methods.core.networks.loss import terms_of
from methods.core.networks.splines import DETAIL
from problems.model import Model
from problems.model.task import Observations, Task

METHOD = METHODS["bpinn"]


def line_task():
    random = np.random.default_rng(0)
    t = np.linspace(-1, 1, 12)[:, None]
    observed = Observations(t, 1 + t[:, 0] + 0.3 * random.standard_normal(12), 0.3)
    return Task(
        Model(coordinates=["t"], fields=["u"], equations=["u_tt = 0"]),
        {"t": (-1, 1)},
        {"u": observed},
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "sampler",
    [
        {"sampler": "hmc", "preconditioning": 1.0, "preconditioner": "full", "jitter": 0.3},
        {"sampler": "hmc", "preconditioning": 1.0, "preconditioner": "layerwise"},
        {"sampler": "nuts", "preconditioning": 0.0, "optimiser": "gauss-newton", "steps": 5},
    ],
)
def test_a_linear_network_gives_the_exact_gaussian_posterior(sampler):
    task = line_task()
    # On a Gaussian, a longer trajectory of fixed length can resonate with the period.
    changes = {
        "depth": 0,
        "fourier_frequencies": 0,
        "prior": "unit",
        "warmup": 300,
        "samples": 1500,
        "leapfrog_steps": 1,
    }
    fit = METHOD.fit(task, METHOD.settings("smoke", **sampler, **changes), 0)
    at = np.array([[-1.0], [0.0], [0.8]])
    draws = METHOD.sample(task, fit, at, 3000)["u"]

    # u = centre + spread · (a t + b), with a and b standard normal.
    observed = task.observations["u"]
    centre, spread = observed.values.mean(), observed.values.std()
    design, probe = (
        spread * np.c_[points, np.ones(len(points))] for points in (observed.points, at)
    )
    covariance = np.linalg.inv(design.T @ design / 0.3**2 + np.eye(2))
    mean = centre + probe @ covariance @ design.T @ (observed.values - centre) / 0.3**2
    std = np.sqrt(np.diag(probe @ covariance @ probe.T))
    assert (np.abs(draws.mean(0) - mean) < 0.15 * std).all()
    assert np.allclose(draws.std(0), std, rtol=0.12)
    assert fit.diagnostics["mixed"]
    assert not fit.diagnostics["warnings"]
    assert fit.diagnostics["acceptance"] > 0.5
    assert fit.diagnostics["divergences"] == 0


def corrected_task(equation="u_t = -u + s", noise=0.05):
    t = np.linspace(0, 2, 30)[:, None]
    values = np.exp(-2 * t[:, 0]) + 0.05 * np.random.default_rng(0).standard_normal(30)
    model = Model(coordinates=["t"], fields=["u"], equations=[equation], corrections={"s": ["u"]})
    return Task(model, {"t": (0, 2)}, {"u": Observations(t, values, noise)})


@pytest.mark.slow
def test_integrating_out_the_last_layer_gives_the_marginal_density_and_the_conditional_draws():
    settings = METHOD.settings("smoke", width=3, correction_width=1, collocation=9, integrate=True)
    posterior = posterior_of(corrected_task(noise=None), settings, 0)
    density, fixed, stds = posterior.density, single(posterior.fixed), posterior.stds
    assert (density.integrated, density.unstated) == (("correction0.1",), (0,))
    joint = replace(density, integrated=())
    ticks = np.linspace(-6, 6, 401)
    lasts = np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2, 1) * stds["correction0.1"]

    @jax.jit
    def by_quadrature(sampled):
        logs = jax.vmap(lambda c: -joint.potential(fixed, sampled | {"correction0.1": c}))(lasts)
        return -jax.nn.logsumexp(logs), jax.nn.softmax(logs)

    offsets = []
    with jax.enable_x64():
        for seed in (0, 1):
            sampled = posterior.sampled(draw_weights(stds, np.random.default_rng(seed)))
            value, gradient = jax.jit(jax.value_and_grad(partial(density.potential, fixed)))(
                sampled
            )
            (expected, shares), slopes = jax.value_and_grad(by_quadrature, has_aux=True)(sampled)
            offsets.append(float(value - expected))
            assert np.allclose(flat(gradient), flat(slopes), rtol=1e-3, atol=0.01)
        normals = np.vstack([np.zeros(2), np.eye(2)])
        drawn = jax.vmap(partial(density.completed, fixed, sampled))(normals)["correction0.1"]
    assert offsets[0] == pytest.approx(offsets[1], abs=0.01)
    mean, *others = np.array(drawn)[..., 0]
    assert mean == pytest.approx(np.array(shares) @ lasts[..., 0], abs=1e-4)
    root = np.array(others) - mean
    assert root.T @ root == pytest.approx(
        np.cov(lasts[..., 0].T, aweights=shares, ddof=0), rel=0.01
    )


@pytest.mark.parametrize(
    ("equation", "is_linear"),
    [("u_t = u*s", True), ("u_t = -u + s + s^2", False), ("u_t = -exp(s)", False)],
)
def test_only_a_layer_that_enters_linearly_is_integrated_out(equation, is_linear):
    posterior = posterior_of(corrected_task(equation), METHOD.settings(integrate=True), 0)
    assert bool(posterior.density.integrated) == is_linear


@pytest.mark.slow
def test_on_an_ode_the_chains_mix_and_infer_a_noise_level_that_is_not_stated():
    task = corrected_task(noise=None)
    fit = METHOD.fit(task, METHOD.settings("standard", ("odes",), correction_width=16), 0)
    draws = METHOD.sample(task, fit, np.array([[0.3]]), 400)
    assert fit.diagnostics["mixed"]
    assert draws["u.noise"].mean() == pytest.approx(0.045, rel=0.2)
    # The spread of a standard deviation that is estimated from n values is 1/√(2n) of it.
    assert draws["u.noise"].std() / draws["u.noise"].mean() == pytest.approx(0.14, rel=0.3)
    assert abs(draws["s"].mean() + np.exp(-0.6)) < 3 * draws["s"].std() < 0.6


def test_the_search_on_small_batches_gives_the_data_its_whole_weight(monkeypatch):
    settings = METHOD.settings("smoke", search_batch=0.25)
    posterior = posterior_of(line_task(), settings, 0)
    monkeypatch.setattr(chains, "minimise", lambda training, *_: [training])
    training = chains._mode(posterior, {}, settings, 0, "", (0, 1))
    totals = training.fixed.data.weights * np.bincount(terms_of(training.objective.passes))
    assert totals == pytest.approx(posterior.density.counts)


def test_short_chains_are_flagged_and_thinning_is_stated():
    fit = METHOD.fit(line_task(), METHOD.settings("smoke", samples=10, batch=8, trim=0.1), 0)
    assert "not mixed" in fit.diagnostics["warnings"][0]
    assert fit.diagnostics["summary"].endswith(
        "u thinned to 8 of 12 points, leaving out the most extreme 10% first"
    )


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["hmc", "nuts"])
def test_the_chains_compile_their_iteration_once(sampler, caplog):
    changes = {"steps": 0, "warmup": 10, "samples": 4, "width": 3, "preconditioning": 1.0}
    with jax.log_compiles():
        METHOD.fit(line_task(), METHOD.settings("smoke", sampler=sampler, **changes), 0)
    assert caplog.text.count("Compiling jit(iterate)") == 1


@pytest.mark.parametrize(("batch", "extremes"), [(8, 0), (10, 0), (11, 1), (12, 2)])
def test_thinning_leaves_out_the_extremes_first_and_no_more_than_it_must(batch, extremes):
    task = line_task()
    values = task.observations["u"].values
    for seed in range(5):
        posterior = posterior_of(task, METHOD.settings("smoke", batch=batch, trim=0.1), seed)
        kept = posterior.fixed.data.targets[0]
        assert len(set(kept)) == batch
        assert np.isin([values.min(), values.max()], kept).sum() == extremes


def test_mixing_tells_independent_draws_from_separate_and_stuck_chains():
    draws = np.random.default_rng(0).standard_normal((2, 1000, 3))
    r_hat, ess = mixing(draws)
    assert r_hat < 1.01
    assert ess > 1500
    assert mixing(draws + np.array([0, 2])[:, None, None])[0] > 1.3
    assert mixing(np.stack([draws[0], np.zeros((1000, 3))])) == (np.inf, 0)


def mass_matrix(jacobian, like, preconditioner):
    settings = METHOD.settings(preconditioning=0.5, preconditioner=preconditioner)
    ones = {name: np.ones_like(each) for name, each in like.items()}
    frame = preconditioned(Coordinates(like, ones), jacobian, settings, like)
    root = np.array([flat(frame.weights(z, np)) for z in np.eye(jacobian.shape[1])]).T
    return np.linalg.inv(root @ root.T)


def test_the_mass_matrices_are_the_curvature_and_its_mean_over_the_networks_symmetries():
    like = {"n.0": np.zeros((3, 3)), "n.1": np.zeros((4, 2)), "n.2": np.zeros((3, 2))}
    jacobian = np.random.default_rng(0).standard_normal((40, len(flat(like))))
    identity, parts = np.eye(jacobian.shape[1]), unflat(jacobian, like)
    assert np.allclose(mass_matrix(jacobian, like, "full"), identity + jacobian.T @ jacobian / 2)

    def symmetries(units):
        orders, signs = permutations(range(units)), product((1, -1), repeat=units)
        return [np.eye(units)[:, order] * sign for order, sign in product(orders, signs)]

    def with_bias(symmetry):
        return block_diag(symmetry, 1).T

    curvatures = []
    for first, second in product(symmetries(3), symmetries(2)):
        moved = flat(
            {
                "n.0": parts["n.0"] @ first,
                "n.1": with_bias(first) @ parts["n.1"] @ second,
                "n.2": with_bias(second) @ parts["n.2"],
            }
        )
        curvatures.append(moved.T @ moved)
    # What couples two layers or two outputs is dropped.
    labels = flat({"n.0": like["n.0"], "n.1": like["n.1"] + 1, "n.2": like["n.2"] + [2, 3]})
    mean = np.mean(curvatures, axis=0) * (labels == labels[:, None])
    assert np.allclose(mass_matrix(jacobian, like, "layerwise"), identity + mean / 2)


@pytest.mark.parametrize(("noise", "expected"), [(1e-9, DETAIL), (0.05, 0.05)])
def test_an_unstated_noise_level_starts_no_finer_than_the_fields_can_follow(noise, expected):
    t = np.linspace(0, 2, 2000)[:, None]
    clean = np.exp(-2 * t[:, 0])
    values = clean + noise * clean.std() * np.random.default_rng(0).standard_normal(len(t))
    task = replace(corrected_task(), observations={"u": Observations(t, values, None)})
    posterior = posterior_of(task, METHOD.settings("smoke"), 0)
    assert posterior.fixed.data.sigmas[0] / clean.std() == pytest.approx(expected, rel=0.1)

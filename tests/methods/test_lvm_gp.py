import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from harness import catalogue
from methods import METHODS
from methods.base import noise_key
from methods.core.networks.layers import fourier_layer
from methods.lvm_gp.network import encode, kernel, kl_divergence
from methods.lvm_gp.prior import expand, white_noise
from methods.lvm_gp.state_correction import state_divergence
from problems import PROBLEMS
from problems.model import Model
from problems.model.task import Observations, Task

METHOD = METHODS["lvm-gp"]


def constant_encoder(confidence, feature):
    bias = np.concatenate([np.log(confidence / (1 - confidence)), feature])
    return {"encoder.0": np.array([np.zeros_like(bias), bias])}


@pytest.mark.parametrize("dimensions", [1, 2])
def test_the_prior_has_the_squared_exponential_covariance(dimensions):
    points = np.random.default_rng(0).uniform(-1, 1, (30, dimensions))
    basis = expand(0.2, dimensions).basis(points, [()], np.ones(dimensions))[()]
    distances = ((points[:, None] - points) ** 2).sum(-1)
    # The expansion drops a thousandth of the variance, most of it at the edges.
    assert np.abs(basis @ basis.T - np.exp(-distances / (2 * 0.4**2))).mean() < 1e-3


def test_fourier_features_approach_the_squared_exponential_kernel():
    layer, x = fourier_layer(200, 3.0, 1), np.linspace(-1, 1, 9)
    features = np.sin(x[:, None] * layer[0] + layer[1])
    assert np.allclose(features @ features.T / 200, np.exp(-4.5 * (x[:, None] - x) ** 2), atol=0.01)


def test_the_encoder_blends_feature_and_prior_by_confidence():
    confidence, feature = np.array([0.9, 0.25]), np.array([2.0, -1.0])
    basis, omega = {(): np.array([[0.6, 0.8]])}, np.arange(4.0).reshape(2, 1, 2)
    latent = encode(constant_encoder(confidence, feature), {(): np.zeros((1, 1))}, basis, omega)
    prior = 0.6 * omega[0, 0] + 0.8 * omega[1, 0]
    assert np.allclose(latent[()][0, 0], confidence * feature + (1 - confidence) * prior)


def test_kl_is_the_integral_summed_over_channels():
    confidence, feature = np.array([0.9, 0.25]), np.array([2.0, -1.0])
    expected = 0.0
    for posterior in map(norm, confidence * feature, 1 - confidence):
        expected += quad(
            lambda z, q=posterior: q.pdf(z) * (q.logpdf(z) - norm.logpdf(z)),
            *posterior.interval(1 - 1e-12),
        )[0]
    found = kl_divergence(constant_encoder(confidence, feature), np.zeros((3, 1)))
    assert found == pytest.approx(expected, rel=1e-5)


def test_the_integral_kernel_is_a_normalised_gaussian():
    points, nodes = np.random.default_rng(0).uniform(-1, 1, (2, 5, 2))
    raw = np.exp(-3.0 * ((points[:, None] - nodes) ** 2).sum(-1))
    assert np.allclose(
        kernel(3.0, {(): points}, nodes)[()], raw / raw.sum(1, keepdims=True), atol=1e-6
    )


def test_noise_is_learned_in_the_second_phase_only():
    random = np.random.default_rng(0)
    t = random.uniform(0, 1, (200, 1))
    observed = Observations(t, t[:, 0] + 0.05 * random.standard_normal(200), noise=0.02)
    model = Model(
        coordinates=["t"], fields=["u"], equations=["u_t = k"], parameters={"k": {"guess": 2}}
    )
    task = Task(model, {"t": (0, 1)}, {"u": observed})

    def fitted(**changes):
        settings = METHOD.settings("smoke", steps=600, noise_width=4, **changes)
        return METHOD.sample(task, METHOD.fit(task, settings, 0), t[:20], 50)

    assert np.allclose(fitted(mean_phase=1.0)[noise_key("u")], 0.02)
    draws = fitted(mean_phase=0.3)
    assert draws[noise_key("u")].mean() == pytest.approx(0.05, rel=0.2)
    assert draws["k"].mean() == pytest.approx(1, abs=0.05)
    assert draws["k"][:, 0].std() > 0
    assert np.ptp(draws["k"], axis=1).max() == 0


def test_exact_data_has_no_noise_model_and_beta_widens_the_bands():
    task, widths = PROBLEMS["ode"].task("clean", "corrected", 100), []
    for beta in (1e-7, 1e-2):
        fit = METHOD.fit(task, METHOD.settings("smoke", ("noise-free",), beta=beta), 100)
        draws = METHOD.sample(task, fit, PROBLEMS["ode"].grid(), 50)
        assert noise_key("u") not in draws
        widths.append(draws["u"].std(axis=0).mean())
    assert widths[1] > 3 * widths[0]


def test_white_noise_has_unit_variance_and_no_correlation_or_slope():
    jet = white_noise(1).basis(np.linspace(-1, 1, 201)[:, None], [(), (0,)], np.ones(1))
    covariance = jet[()] @ jet[()].T
    assert covariance.diagonal().mean() == pytest.approx(1, abs=0.02)
    assert np.sqrt(np.mean(np.triu(covariance, 1) ** 2) * 2) < 0.08
    assert not jet[0,].any()


def test_along_a_periodic_axis_the_prior_has_the_wrapped_kernel_and_its_slopes():
    points, half_widths = np.random.default_rng(0).uniform(-1, 1, (30, 2)), np.array([2.0, 3.0])
    prior = expand(0.2, 2, [1])
    jet = prior.basis(points, [(), (1,), (1, 1)], half_widths)
    gaps = points[:, None] - points
    images = np.array([[0, -2], [0, 0], [0, 2]])[:, None, None]
    wrapped = np.exp(-((gaps + images) ** 2).sum(-1) / (2 * 0.4**2)).sum(0)
    assert np.abs(jet[()] @ jet[()].T - wrapped).mean() < 1e-3
    ahead, behind = (
        prior.basis(points + np.array([0, h]), [()], half_widths)[()] for h in (1e-4, -1e-4)
    )
    assert np.allclose((ahead - behind) / 6e-4, jet[1,], atol=1e-6)
    assert np.allclose((ahead + behind - 2 * jet[()]) / 3e-4**2, jet[1, 1], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lvm-gp", "lvm-gp-laplace"])
def test_every_draw_of_a_periodic_field_and_its_correction_joins_up(name):
    model = Model(
        coordinates=["x"],
        fields=["u"],
        equations=["u_xx = s"],
        corrections={"s": ["x"]},
        periodic=["x"],
    )
    x = np.linspace(0, 3, 20, endpoint=False)[:, None]
    task = Task(model, {"x": (0, 3)}, {"u": Observations(x, np.sin(2 * np.pi * x[:, 0] / 3), 0.02)})
    method = METHODS[name]
    draws = method.sample(
        task, method.fit(task, method.settings("smoke"), 0), np.c_[[0, 0.75, 3]], 20
    )
    assert draws["u"][:, 1].mean() == pytest.approx(1, abs=0.05)
    assert np.allclose(draws["u"][:, 0], draws["u"][:, 2], atol=1e-4)
    if name == "lvm-gp":
        assert np.allclose(draws["s"][:, 0], draws["s"][:, 2], atol=1e-3)


def test_the_states_kl_is_that_of_a_narrowed_gaussian():
    weights = {"correction0-confidence.0": np.array([[0.0], [np.log(0.8 / 0.2)]])}
    posterior = norm(0, 0.2)
    expected = quad(lambda z: posterior.pdf(z) * (posterior.logpdf(z) - norm.logpdf(z)), -3, 3)[0]
    assert state_divergence(weights, 0, np.zeros((3, 1)), np) == pytest.approx(expected)


@pytest.mark.slow
def test_each_draw_is_its_own_function_of_the_state_and_they_fan_out_beyond_the_data():
    problem = catalogue().every_problem["logistic-growth"]
    task, grid = problem.task("noisy", "corrected", 100), problem.grid()
    fit = METHOD.fit(task, METHOD.settings("standard", ("odes",), steps=1500), 100)
    draws, (learned,) = METHOD.sample(task, fit, grid, 60, 3), METHOD.learned(task, fit, 60, 3)
    function = learned.functions["s"].evaluate
    assert np.allclose(function([draws["x"]]), draws["s"], atol=1e-3)
    seen, unseen = function([np.tile([40.0, 150.0], (60, 1))]).std(axis=0)
    assert 0 < 10 * seen < unseen

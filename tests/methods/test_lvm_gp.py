import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from methods import METHODS
from methods.base import noise_key
from methods.core.networks.layers import fourier_layer
from methods.lvm_gp.network import encode, kernel, kl_divergence
from methods.lvm_gp.prior import expand, white_noise
from problems import PROBLEMS
from problems.model import Model
from problems.model.task import Observations, Task

METHOD = METHODS["lvm-gp"]
NO_FEATURES = fourier_layer(0, 1.0, 1)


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
    latent = encode(
        constant_encoder(confidence, feature), NO_FEATURES, {(): np.zeros((1, 1))}, basis, omega
    )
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
    found = kl_divergence(constant_encoder(confidence, feature), NO_FEATURES, np.zeros((3, 1)))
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

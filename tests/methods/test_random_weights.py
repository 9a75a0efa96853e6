"""`vi` and `dropout`, against what their distributions must be."""

import numpy as np
import pytest
from scipy.stats import norm

from methods import METHODS
from methods.core.networks.pinn_loss import Fixed
from methods.dropout import masks
from methods.vi import NegativeElbo
from problems.model import Model
from problems.model.task import Observations, Task


def test_the_penalty_of_vi_is_the_divergence_from_the_prior():
    prior, mean, std = 0.7, 0.3, 0.2
    trained = {"w": np.array([[mean]]), "log-std.w": np.log([[std / prior]])}
    found = NegativeElbo(None, (), np).penalty(trained, Fixed(None, {"w": np.array([[prior]])}, 1))
    posterior = norm(mean, std)
    exact = posterior.expect(lambda w: posterior.logpdf(w) - norm(0, prior).logpdf(w))
    assert found == pytest.approx(exact)


@pytest.mark.slow
@pytest.mark.parametrize("batch", [100, 25])
def test_vi_finds_the_exact_posterior_of_a_line_whatever_its_batch(batch):
    """With even times, the slope and the intercept are independent, so a mean field is exact."""
    t, method = np.linspace(0, 2, 100), METHODS["vi"]
    values = t + 0.2 * np.random.default_rng(0).standard_normal(100)
    model = Model(coordinates=["t"], fields=["u"], equations=["u_tt = 0"])
    task = Task(model, {"t": (0, 2)}, {"u": Observations(t[:, None], values, 0.2)})
    changes = {"depth": 0, "fourier_frequencies": 0, "kl_weight": 1, "step_draws": 8}
    fit = method.fit(task, method.settings(batch=batch, **changes), 0)
    draws = method.sample(task, fit, np.array([[1.0], [2.0]]), 2000)["u"]
    stds = 0.2 * np.sqrt([1 / 100, 1 / 100 + 1 / np.sum((t - 1) ** 2)])
    assert draws.std(axis=0) == pytest.approx(stds, rel=0.12)
    assert draws.mean(axis=0) == pytest.approx(
        np.polyval(np.polyfit(t, values, 1), [1, 2]), abs=0.01
    )


def test_dropout_drops_hidden_units_at_their_rate_and_keeps_the_mean():
    names = ["fields.0", "fields.1", "correction0.0", "correction0.1", "unknowns.0"]
    weights = dict.fromkeys(names, np.ones((5, 3)))
    found = masks(weights, np.array([0.1, 0.4]), "bernoulli", np.random.default_rng(0), (5000,))
    for name, rate in zip(names, [0, 0.1, 0, 0.4, 0], strict=True):
        assert np.mean(found[name][:, :-1] == 0) == pytest.approx(rate, abs=0.01)
        assert found[name].mean() == pytest.approx(1, abs=0.02)
        assert (found[name][:, -1] == 1).all()


def test_the_lowest_rate_still_gives_a_spread():
    weights, random = {"fields.1": np.ones((9, 1))}, np.random.default_rng(0)
    found = masks(weights, np.array([1e-6, 0]), "bernoulli", random, (500,))["fields.1"][:, :-1]
    assert found.std() == pytest.approx(1e-3, rel=0.05)


def test_both_masks_have_the_same_mean_and_variance():
    weights, random = {"fields.1": np.ones((9, 1))}, np.random.default_rng(0)
    for kind in ("bernoulli", "gaussian"):
        found = masks(weights, np.array([0.2, 0]), kind, random, (5000,))["fields.1"][:, :-1]
        assert (found.mean(), found.var()) == pytest.approx((1, 0.25), abs=0.01)

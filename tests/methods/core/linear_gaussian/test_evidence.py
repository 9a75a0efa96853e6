import numpy as np
import pytest
from scipy.stats import multivariate_normal

from methods.core.linear_gaussian.evidence import Evidence, Hyperparameters
from methods.core.linear_gaussian.mixture import apportion, importance_samples
from methods.core.linear_gaussian.noise import NoisePrior
from methods.core.linear_gaussian.posterior import NormalEquations
from methods.lvm_gp_laplace.settings import LaplaceSettings
from methods.lvm_gp_laplace.subspace import PowerLawPrior

SIZE = 12


def linear_model():
    """Observations of all coefficients, and an equation on some."""
    random = np.random.default_rng(0)
    columns, truth = np.array([0, 1, 2, 6, 7]), 3 * random.standard_normal(SIZE)
    design, equation = random.standard_normal((60, SIZE)), random.standard_normal((3, 5))
    seen, held = design @ truth + 0.2 * random.standard_normal(60), equation @ truth[columns]
    terms = [
        NormalEquations.of(np.arange(SIZE), design, seen),
        NormalEquations.of(columns, equation, held),
    ]
    noise_prior = NoisePrior(
        np.array([-20.0, -6]), np.array([5.0, -6]), np.zeros(2), np.array([False, True])
    )
    prior = PowerLawPrior({"all": -np.linspace(0, 2, SIZE)}, LaplaceSettings())
    evidence = Evidence(
        terms, prior, noise_prior, Hyperparameters(np.array([0.2, 0.1]), np.array([0.0, -6]))
    )
    return evidence, design, seen, equation @ np.eye(SIZE)[columns], held


def test_the_evidence_is_the_density_of_the_observations_given_the_equations():
    evidence, design, seen, equation, held = linear_model()
    prior = np.diag(evidence.posterior.prior_stds**2)
    gain = (
        prior @ equation.T @ np.linalg.inv(equation @ prior @ equation.T + np.exp(-6) * np.eye(3))
    )
    covariance = design @ (prior - gain @ equation @ prior) @ design.T + np.eye(len(seen))
    assert evidence.log_evidence == pytest.approx(
        multivariate_normal(design @ gain @ held, covariance).logpdf(seen)
    )


def test_the_search_ends_at_a_maximum_with_the_right_noise():
    best = linear_model()[0].maximised(1e-8, steps=200)
    assert np.exp(best.at.noise[0] / 2) == pytest.approx(0.2, rel=0.2)
    for step in 0.05 * np.vstack([np.eye(4)[:3], -np.eye(4)[:3]]):
        assert best.moved(Hyperparameters(step[:2], step[2:])).log_posterior < best.log_posterior


def test_averaging_matches_quadrature_over_the_hyperparameters():
    best = linear_model()[0].maximised(1e-8, steps=200)
    grid = [
        best.moved(Hyperparameters(np.array([a, b]), np.zeros(2)))
        for a in np.linspace(-1.5, 1.5, 21)
        for b in np.linspace(-1, 1, 21)
    ]
    weights = np.exp([each.log_posterior - best.log_posterior for each in grid])
    exact = np.average([each.at.prior for each in grid], axis=0, weights=weights)
    components, shares = importance_samples(best, 6000, np.random.default_rng(0))
    assert np.allclose(shares @ [each.at.prior for each in components], exact, atol=0.03)


def test_shares_are_whole_and_sum_to_the_total():
    assert apportion(10, np.array([0.26, 0.0, 0.74])).tolist() == [3, 0, 7]

"""The GP method against mathematics, and on equations that it was not tuned on."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from methods import METHODS
from methods.gp.basis import Basis, lowest_modes
from methods.gp.hypothesis import hypotheses
from methods.gp.series.search import prepare
from methods.gp.spectrum import Spectra
from problems import PROBLEMS
from problems.model import Model
from problems.model.task import Observations, Task, uniform_grid

GP = METHODS["gp"]


def fitted(task, points, seed=0, **changes):
    fit = GP.fit(task, GP.settings(**changes), seed)
    return fit, GP.sample(task, fit, points, 10**6)


def mode_of(task, **changes):
    settings = GP.settings(**changes)
    solver, guess = prepare(task, settings)
    return solver.solve(hypotheses(task, settings.correction_inputs)[0], guess)


def noisy(points, values, noise, stated=True, seed=0):
    values = np.random.default_rng(seed).normal(values, noise)
    return Observations(np.reshape(points, (len(values), -1)), values, noise if stated else None)


def test_a_linear_model_has_the_exact_gaussian_posterior():
    """u′ = f + s, by the covariance form of GP regression with the kernel that the fit chose."""
    t, at = np.linspace(0, 2, 15), np.linspace(0, 2, 9)
    model = Model(
        coordinates=["t"],
        fields=["u"],
        sources=["f"],
        equations=["u_t = f + s"],
        corrections={"s": ["t"]},
    )
    seen = {"u": noisy(t, np.sin(2 * t), 0.05), "f": noisy(t, 2 * np.cos(2 * t) - t, 0.1, seed=1)}
    task, plain = (
        Task(model, {"t": (0.0, 2.0)}, seen),
        {"hyperparameter_samples": 0, "prior_inflation": 1, "draws": 10_000, "formulas": 0},
    )
    mode = mode_of(task, **plain)
    u, s = mode.space.processes.values()

    def rows(points, of_u, of_s, order=()):
        parts = (
            u.size * u.basis.tables([points]).design(order),
            s.size * s.basis.tables([points]).design(()),
        )
        return np.hstack([of_u * parts[0], of_s * parts[1]]) * mode.evidence.posterior.prior_stds

    data, wanted = np.vstack([rows(t, 1, 0), rows(t, 1, -1, (0,))]), rows(at, 0, 1)
    kernel = data @ data.T + np.diag(np.repeat([0.05, 0.1], len(t)) ** 2)
    gain = np.linalg.solve(kernel, data @ wanted.T).T
    mean = gain @ np.concatenate([seen["u"].values - u.centre, seen["f"].values])
    covariance = wanted @ wanted.T - gain @ data @ wanted.T
    draws = np.vstack([fitted(task, at[:, None], seed, **plain)[1]["s"] for seed in range(4)])
    assert np.allclose(draws.mean(axis=0), mean, atol=1e-4)
    assert np.allclose(np.cov(draws.T), covariance, atol=0.04 * covariance.max())


@pytest.mark.slow
def test_a_nonlinear_model_agrees_with_long_nuts_chains():
    """u′ = f + λ u (1 − u), under the priors that the fit chose."""
    import jax
    import jax.numpy as jnp
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer import MCMC, NUTS

    task, plain = (
        PROBLEMS["ode"].task("noisy", "known", 100),
        {"hyperparameter_samples": 0, "prior_inflation": 1, "draws": 8000},
    )
    mode, at = mode_of(task, **plain), np.linspace(0.1, 1, 7)
    field, posterior = mode.space.processes["u"], mode.evidence.posterior
    seen_u, seen_f = task.observations["u"], task.observations["f"]
    start_noise = np.exp(mode.evidence.at.noise[-1] / 2) * mode.misfits[-1].block.size
    # Any linear change of variables leaves the target as it is; this one lets the chains mix.
    frame = posterior.deviations(np.eye(mode.space.size))

    def u(theta, t, order=()):
        series = theta[..., :-1] @ field.basis.tables([t]).design(order).T
        return field.size * series + (0 if order else field.centre)

    def potential(position):
        theta, t = posterior.mean + position @ frame, seen_f.points[:, 0]
        f = u(theta, t, (0,)) - jnp.exp(theta[-1]) * u(theta, t) * (1 - u(theta, t))
        terms = [(u(theta, seen_u.points[:, 0]) - seen_u.values) / 0.01, (f - seen_f.values) / 0.05]
        terms += [u(theta, np.zeros(1)) / start_noise, theta / posterior.prior_stds]
        return sum((term**2).sum() for term in terms) / 2

    with jax.enable_x64():
        chains = MCMC(
            NUTS(potential_fn=potential),
            num_warmup=500,
            num_samples=5000,
            num_chains=2,
            chain_method="vectorized",
            progress_bar=False,
        )
        chains.run(jax.random.key(0), init_params=jnp.zeros((2, mode.space.size)))
        positions = np.asarray(chains.get_samples(group_by_chain=True))
    assert effective_sample_size(positions).min() > 2000
    theta = posterior.mean + positions.reshape(-1, mode.space.size) @ frame
    draws = fitted(task, at[:, None], **plain)[1]
    for name, exact in {"u": u(theta, at), "lam": np.exp(theta[:, -1:])}.items():
        assert np.abs((draws[name].mean(0) - exact.mean(0)) / exact.std(0)).max() < 0.15
        assert np.abs(draws[name].std(0) / exact.std(0) - 1).max() < 0.07


def test_the_jacobian_follows_a_correction_through_its_arguments():
    task = PROBLEMS["channel"].task("noisy", "corrected", 100).in_form("shear-rate")
    mode = mode_of(task, steps=3)
    step = (
        1e-6
        * mode.evidence.posterior.prior_stds
        * np.random.default_rng(0).standard_normal(mode.space.size)
    )
    misfit = mode.misfits[1]
    linear, here = misfit.linearised(mode.coefficients), mode.coefficients
    exact = np.sum(misfit.rows(here + step) ** 2 - misfit.rows(here - step) ** 2)
    assert linear.at(here + step) - linear.at(here - step) == pytest.approx(exact, rel=1e-3)


def test_the_spectrums_slopes_are_its_derivatives():
    bases = [
        Basis(np.array([[0.0, 0], [1, 1]]), np.array([1.0, 3]), lowest_modes(np.array([5, 7]), 99))
    ]
    prior, shape = Spectra(bases, 1, [2.0]), np.array([0.3, 1.0, -0.4, 0.2])
    numeric = [
        (prior.log_variances(shape + h) - prior.log_variances(shape - h)) / 2e-6
        for h in 1e-6 * np.eye(4)
    ]
    assert np.allclose(prior.jacobian(shape), np.transpose(numeric), atol=1e-6)
    assert np.exp(prior.log_variances(shape)[:-1]).sum() == pytest.approx(np.exp(0.6))


def pendulum(unobserved=False, seconds=20.0, count=200, seed=0):
    t = np.linspace(0, seconds, count)
    x = solve_ivp(
        lambda _, y: [y[1], -4 * np.sin(y[0]) - 0.1 * y[1]],
        (0, seconds),
        [2, 0],
        t_eval=t,
        rtol=1e-9,
    ).y
    parts = {"fields": ["x"], "equations": ["x_tt = -c*x_t + s"]}
    if unobserved:
        parts = {"fields": ["x", "v"], "equations": ["x_t = 1000*v", "1000*v_t = -c*1000*v + s"]}
    model = Model(
        coordinates=["t"],
        parameters={"c": {"guess": 0.5, "min": 0}},
        corrections={"s": ["x"]},
        **parts,
    )
    return (
        Task(model, {"t": (0.0, seconds)}, {"x": noisy(t, x[0], 0.05, stated=False, seed=seed)}),
        t[:, None],
        x,
    )


@pytest.mark.parametrize("unobserved", [False, True])
def test_a_pendulum_gives_its_force_its_damping_and_its_noise(unobserved):
    task, t, (x, v) = pendulum(unobserved)
    fit, draws = fitted(task, t)
    error = np.abs(draws["s"].mean(0) + 4 * np.sin(x)).mean()
    assert error / 2 < draws["s"].std(0).mean() < 0.06
    assert abs(draws["c"].mean() - 0.1) < 3 * draws["c"].std() < 0.01
    assert draws["x.noise"].mean() == pytest.approx(0.05, rel=0.15)
    assert not unobserved or np.abs(1000 * draws["v"].mean(0) - v).max() < 0.1
    assert not fit.diagnostics["warnings"]


def test_bands_hold_on_an_equation_that_was_not_tuned_on():
    held = []
    for seed in range(8):
        task, t, (x, _) = pendulum(seconds=8.0, count=60, seed=seed)
        draws = fitted(task, t, draws=200)[1]
        held.append(
            [
                np.abs(draws[n].mean(0) - truth) < 1.96 * draws[n].std(0)
                for n, truth in (("x", x), ("s", -4 * np.sin(x)))
            ]
        )
    assert np.mean(held, axis=(0, 2)).min() > 0.88


def test_a_basis_that_is_too_small_is_named():
    task, t, _ = pendulum()
    assert any(
        "does not resolve x" in each
        for each in fitted(task, t, basis=24, representation="global")[0].diagnostics["warnings"]
    )


@pytest.mark.parametrize(
    ("term", "reads"), [(lambda t, u: -(u**3), "state"), (lambda t, u: np.sin(t), "coordinates")]
)
def test_the_evidence_tells_what_a_correction_reads(term, reads):
    t = np.linspace(0, 8, 120)
    u = solve_ivp(
        lambda t, u: 2 * np.cos(3 * t) + term(t, u), (0, 8), [1.0], t_eval=t, rtol=1e-9
    ).y[0]
    model = Model(
        coordinates=["t"],
        fields=["u"],
        equations=["u_t = 2*cos(3*t) + s"],
        corrections={"s": ["t", "u"]},
    )
    fit, _ = fitted(Task(model, {"t": (0.0, 8.0)}, {"u": noisy(t, u, 0.01)}), t[:, None])
    assert fit.diagnostics["weights"][reads] > 0.99
    assert reads in fit.diagnostics["summary"]


def test_three_coordinates():
    bounds = np.array([[0.0, 0, 0], [1, 1, 0.5]])
    x, y, t = (points := np.random.default_rng(0).uniform(*bounds, (400, 3))).T
    model = Model(
        coordinates=["x", "y", "t"],
        fields=["u"],
        equations=["u_t = D*(u_xx + u_yy)"],
        parameters={"D": {"guess": 1, "min": 0}},
    )
    seen = noisy(points, np.sin(2 * x) * np.cos(2 * y) * np.exp(-8 * 0.3 * t), 0.01)
    task = Task(model, dict(zip("xyt", map(tuple, bounds.T), strict=True)), {"u": seen})
    draws = fitted(task, uniform_grid(bounds, (2, 2, 2)), basis=200)[1]
    assert draws["D"].mean() == pytest.approx(0.3, rel=0.05)


def test_a_stray_reading_counts_less_and_is_reported():
    task, t, (x, _) = pendulum()
    values = task.observations["x"].values + 5 * (np.arange(len(t)) == 77)
    fit, draws = fitted(Task(task.model, task.domain, {"x": Observations(t, values)}), t)
    assert fit.diagnostics["outliers"] == {"x": 1}
    assert np.abs(draws["x"].mean(0) - x).max() < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("formulas", [0, 6])
@pytest.mark.parametrize(("problem", "quantity"), [("ode", "phi"), ("channel", "s")])
def test_bands_on_exact_data_are_narrow_and_hold_the_truth(problem, quantity, formulas):
    ratios, widths, shares, problem = [], [], [], PROBLEMS[problem]
    settings = GP.settings("standard", (problem.name, "clean"), formulas=formulas)
    for seed in range(100, 120):
        task = problem.task("clean", "corrected", seed)
        points = uniform_grid(task.bounds, (201,))
        fit = GP.fit(task, settings, seed)
        draws = GP.sample(task, fit, points, 400)[quantity]
        errors, stds = draws.mean(axis=0) - problem.reference(points)[quantity], draws.std(axis=0)
        ratios.append(np.linalg.norm(stds) / np.linalg.norm(errors))
        widths.append(np.linalg.norm(stds) / np.linalg.norm(draws.mean(axis=0)))
        shares.append(np.mean(np.abs(errors) < 1.96 * stds))
    # The right formula errs by less than the least noise that a fit can tell from none.
    assert np.median(widths) < 1e-4 if formulas else np.median(ratios) < 5
    assert np.mean(shares) > 0.9


def test_both_bases_give_the_same_formula_and_band():
    t = np.linspace(0, 10, 80)
    x = solve_ivp(
        lambda _, u: [u[1], -u[0] - 0.5 * u[0] ** 3], (0, 10), [2, 0], t_eval=t, rtol=1e-9
    )
    model = Model(
        coordinates=["t"], fields=["x"], equations=["x_tt = -x + s"], corrections={"s": ["x"]}
    )
    task = Task(model, {"t": (0.0, 10.0)}, {"x": noisy(t, x.y[0], 0.02, seed=100)})
    found = []
    for basis in ("local", "global"):
        # An unlikely rival with a wide band counts for much, and needs draws enough of its own.
        fit, draws = fitted(task, t[:, None], representation=basis, draws=10_000)
        assert fit.diagnostics["representation"] == basis
        assert list(fit.diagnostics["structures"][0]["formulas"]["s"]["terms"]) == ["a0**3"]
        found.append((draws["s"].mean(axis=0), np.linalg.norm(draws["s"].std(axis=0))))
    (local, local_band), (series, series_band) = found
    assert np.linalg.norm(series - local) < 0.5 * local_band
    assert series_band == pytest.approx(local_band, rel=0.2)


def test_a_steady_problem_names_the_parameters_that_it_leaves_open():
    x = np.linspace(0, 1, 30)
    positive = {"guess": 1, "min": 0}
    model = Model(
        coordinates=["x"],
        fields=["u"],
        equations=["u_xx = a*b*u - c"],
        parameters=dict.fromkeys("abc", positive),
    )
    task = Task(model, {"x": (0.0, 1.0)}, {"u": noisy(x, 1 + np.cosh(2 * x), 0.002, seed=100)})
    fit = GP.fit(task, GP.settings(representation="global"), 0)
    assert fit.diagnostics["unidentified"] == ["a", "b"]

"""The local representation in time and space, against closed forms."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial

from methods import METHODS
from methods.gp.local.spatial.lengths import lengths_of
from methods.gp.local.spatial.splines import Splines
from problems.model import Model
from problems.model.task import Observations, Task

GP = METHODS["gp"]


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("field", "speed"),
    [
        (lambda x, t: np.cosh(10 * (x + 0.6 - 1.2 * t)) ** -2, 1.2),
        (lambda x, t: np.exp(-(x**2) / (0.03 + 0.2 * t)) / np.sqrt(0.03 + 0.2 * t), 0),
    ],
    ids=["soliton", "diffusion"],
)
def test_the_speed_of_a_field_is_found_from_a_few_precise_profiles(field, speed, noise):
    x, t = (each.ravel() for each in np.meshgrid(np.linspace(-1, 1, 51), np.linspace(0, 1, 11)))
    u = field(x, t)
    values = np.random.default_rng(100).normal((u - u.mean()) / u.std(), noise)
    found = lengths_of(np.zeros(len(u), int), np.column_stack([t, x]), values, np.ones(2))
    assert found.speed == pytest.approx(speed, abs=0.2)


@pytest.mark.parametrize("degree", [3, 5, 7])
def test_splines_hold_polynomials_and_their_derivatives_exactly(degree):
    random = np.random.default_rng(degree)
    splines = Splines(np.cumsum(random.uniform(0.1, 0.3, 9)), degree)
    polynomial, sites = Polynomial(random.standard_normal(degree + 1)), splines.sites()
    coefficients = np.linalg.solve(splines.matrix(sites), polynomial(sites))
    places = random.uniform(*splines.breaks[[0, -1]], 30)
    for order in range(degree):
        expected = polynomial.deriv(order)(places)
        assert splines.matrix(places, order) @ coefficients == pytest.approx(expected, rel=1e-5)


def test_periodic_splines_converge_at_their_order_and_measure_their_ripples():
    places, errors = np.linspace(-7, 7, 500), []
    for cells in (11, 22):
        splines = Splines(np.linspace(0, 2 * np.pi, cells + 1), 5, is_periodic=True)
        sites = splines.sites()
        coefficients = np.linalg.solve(splines.matrix(sites), np.sin(sites))
        errors.append(np.abs(splines.matrix(places) @ coefficients - np.sin(places)).max())
        ripple = splines.ripples(coefficients[:, None]).max()
        assert ripple == pytest.approx(np.sin(np.pi / cells) ** 6, rel=0.12)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.3)


def fitted(solution, domain, count, noise, equation, changes=None, **parts):
    """The diagnostics, the draws at the samples, and the samples' coordinates."""
    random, bounds = np.random.default_rng(100), np.transpose(list(domain.values()))
    points = random.uniform(*bounds, (count, 2))
    seen = Observations(points, random.normal(solution(*points.T), noise))
    model = Model(coordinates=["x", "t"], fields=["u"], equations=[equation], **parts)
    task = Task(model, domain, {"u": seen})
    fit = GP.fit(task, GP.settings("standard", ("own-data",), **changes or {}), 0)
    assert fit.diagnostics["representation"] == "local"
    return fit.diagnostics, GP.sample(task, fit, points, 400), points.T


def assert_learned(draws, truth, error):
    errors = draws.mean(axis=0) - truth
    assert np.linalg.norm(errors) < error * np.linalg.norm(truth + 0 * errors)
    assert np.mean(np.abs(errors) < 2.5 * draws.std(axis=0)) > 0.8


@pytest.mark.slow
def test_two_solitons_give_the_dispersion_and_the_steepening():
    def solitons(x, t):
        top = 3 + 4 * np.cosh(2 * x - 8 * t) + np.cosh(4 * x - 64 * t)
        return 12 * top / (3 * np.cosh(x - 28 * t) + np.cosh(3 * x - 36 * t)) ** 2

    diagnostics, draws, (x, t) = fitted(
        solitons,
        {"x": (-5.0, 5.0), "t": (-0.2, 0.2)},
        600,
        0.05,
        "u_t = -k*u_xxx + s",
        parameters={"k": {"guess": 5, "min": 0}},
        corrections={"s": ["u", "u_x"]},
    )
    assert_learned(draws["k"], 1.0, 0.05)
    assert_learned(draws["s"], -6 * solitons(x, t) * solitons(x + 1e-20j, t).imag / 1e-20, 0.08)
    assert not diagnostics["warnings"]


@pytest.mark.slow
def test_a_steep_front_gives_its_viscosity_once_the_mesh_may_resolve_it():
    def front(x, t):
        return 0.5 - 0.5 * np.tanh((x - 0.5 * t) / 0.05)

    (coarse, *_), (diagnostics, draws, (x, t)) = (
        fitted(
            front,
            {"x": (-0.5, 1.5), "t": (0.0, 2.0)},
            3000,
            0.01,
            "u_t = k*u_xx - u*u_x",
            changes,
            parameters={"k": {"guess": 0.1, "min": 0}},
        )
        for changes in ({"mesh_limit": 0.1}, {})
    )
    assert "raise gp.mesh_limit" in coarse["warnings"][0]
    assert not diagnostics["warnings"]
    assert_learned(draws["k"], 0.0125, 0.03)
    assert_learned(draws["u"], front(x, t), 0.01)


@pytest.mark.slow
def test_a_fourth_order_equation_on_a_circle():
    def decay(x, t):
        return sum(np.exp(-(0.02 * n**4 + 0.3) * t) * np.cos(n * x + n**2) for n in (1, 2, 3))

    diagnostics, draws, (x, t) = fitted(
        decay,
        {"x": (0.0, 2 * np.pi), "t": (0.0, 2.0)},
        300,
        0.01,
        "u_t = -k*u_xxxx + s",
        periodic=["x"],
        parameters={"k": {"guess": 1, "min": 0}},
        corrections={"s": ["u"]},
    )
    assert_learned(draws["k"], 0.02, 0.03)
    assert_learned(draws["s"], -0.3 * decay(x, t), 0.03)
    assert not diagnostics["warnings"]

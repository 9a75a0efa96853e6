from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

import harness
from problems.model.expression import evaluate, symbols
from problems.pdes.equations import EVOLUTIONS

PDES = {each.name: each for each in EVOLUTIONS}


def every_equation(costly):
    cases = [
        pytest.param(each, marks=[pytest.mark.regression] * (name in costly), id=name)
        for name, each in PDES.items()
    ]
    return pytest.mark.parametrize("problem", cases)


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def final(problem):
    grid = problem.grid()
    return grid[grid[:, -1] == grid[-1, -1]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "nodes", "steps"),
    [
        ("burgers", 256, 60),
        pytest.param("kdv", 256, 1200, marks=pytest.mark.regression),
        ("allen-cahn", 128, 40),
        ("kuramoto-sivashinsky", 48, 1200),
        ("nonlinear-diffusion", 16, 100),
        ("fitzhugh-nagumo", 32, 40),
        ("advection-diffusion", 32, 100),
        ("sine-gordon", 64, 300),
    ],
)
def test_the_order_in_time_is_four(name, nodes, steps):
    own, points = PDES[name].solution(), final(PDES[name])
    coarse, middle, fine = (
        replace(own, nodes=nodes, steps=k * steps).at(points)[0] for k in (1, 2, 4)
    )
    order = np.log2(error(coarse, middle) / error(middle, fine))
    print(name, order)
    assert order == pytest.approx(4, abs=0.4)


@pytest.mark.slow
@every_equation(costly=("kdv", "fitzhugh-nagumo"))
def test_the_error_in_space_falls_faster_than_a_power_and_the_reference_is_converged(problem):
    own, points = problem.solution(), problem.grid()
    finer = replace(own, nodes=3 * own.nodes // 2, steps=2 * own.steps + 1)
    orders = ["u", "u_x", "u_xx"]
    truth = finer.at(points, orders)
    misses = list(map(error, own.at(points, orders), truth))
    coarse, middle = (
        error(replace(own, nodes=own.nodes // k).at(points)[0], truth[0]) for k in (4, 2)
    )
    print(problem.name, misses, np.log2(coarse / middle))
    assert max(misses) < 1e-4
    assert np.log2(coarse / middle) > 4


@pytest.mark.slow
@every_equation(costly=("fitzhugh-nagumo",))
def test_the_reference_solves_the_corrected_model_and_its_conditions(problem):
    harness.check_problem(problem)
    model, (low, high) = problem.models["corrected"], problem.bounds
    inside = np.random.default_rng(0).uniform(
        low + 0.01 * (high - low), high - 0.01, (60, len(low))
    )

    def residual(text, points):
        found, step = problem.reference(points), 1e-5 * np.eye(len(low))[-1]
        found |= zip(model.coordinates, points.T, strict=True)
        for name in (n for n in symbols(model.residual(text)) if n not in found):
            if name.endswith("t"):
                lower = [name[:-1].rstrip("_")]
                ahead, behind = (
                    problem.solution().at(points + k * step, lower)[0] for k in (1, -1)
                )
                found[name] = (ahead - behind) / 2e-5
            else:
                found[name] = problem.solution().at(points, [name])[0]
        return np.abs(evaluate(model.residual(text), found)).max()

    for equation in model.equations:
        assert residual(equation, inside) < 1e-3 * problem.reference(inside)["s"].std()
    for condition in model.conditions:
        points = inside.copy()
        for name, place in condition.at.items():
            points[:, model.coordinates.index(name)] = place
        assert residual(condition.equation, points) < 1e-8


def test_burgers_against_the_cole_hopf_integral():
    points, viscosity = PDES["burgers"].grid()[7::16], 0.01 / np.pi
    points = np.vstack([points, final(PDES["burgers"])])
    offsets = np.linspace(-0.8, 0.8, 8001)
    origins = points[:, :1] - offsets
    exponents = -np.cos(np.pi * origins) / (2 * np.pi) - offsets**2 / (4 * points[:, 1:])
    weights = np.exp((exponents - exponents.max(axis=1, keepdims=True)) / viscosity)
    exact = -np.average(np.sin(np.pi * origins), axis=1, weights=weights)
    assert error(PDES["burgers"].reference(points)["u"], exact) < 1e-7


@pytest.mark.slow
def test_burgers_against_comsol_until_long_after_its_front_has_formed(public_data):
    table = np.loadtxt(public_data / "burgers1d.dat", comments="%", encoding="utf-8")
    points = np.stack(np.meshgrid(table[:, 0], np.linspace(0, 1, 11), indexing="ij"), axis=-1)
    own = PDES["burgers"].solution()
    longer = replace(own, box=(own.box[0], (0.0, 1.0)), steps=2000)
    early = PDES["burgers"].reference(points[:, :4].reshape(-1, 2))["u"]
    misses = (
        error(early, table[:, 1:5].ravel()),
        error(longer.at(points.reshape(-1, 2))[0], table[:, 1:].ravel()),
    )
    print(misses)
    assert max(misses) < 0.02


def test_kdv_against_the_two_solitons():
    x, t = PDES["kdv"].grid().T
    top = 12 * (3 + 4 * np.cosh(2 * x + 2 * t) + np.cosh(4 * x + 16 * t))
    exact = top / (3 * np.cosh(x + 7 * t) + np.cosh(3 * x + 9 * t)) ** 2
    assert error(PDES["kdv"].reference(PDES["kdv"].grid())["u"], exact) < 1e-5


def test_kdv_against_neuraluq(public_data):
    x, t, u = (loadmat(public_data / "kdv_train.mat")[f"{n}_test"].ravel() for n in "xtu")
    miss = error(PDES["kdv"].reference(np.column_stack([x, t]))["u"], u)
    print(miss)
    assert miss < 1e-5


def test_the_second_experiment_starts_where_it_says():
    problem = PDES["allen-cahn"]
    (other,), x = problem.held_out("noisy"), np.linspace(0, 2, 9)
    start = evaluate(problem.models["known"].argument(other.initial["u"]), {"x": x})
    assert problem.solution(1).at(np.column_stack([x, 0 * x]))[0] == pytest.approx(start)
    assert other.points[:, 1].min() > 0
    assert (np.diff(other.points[:, 1]) >= 0).all()


def test_only_a_problem_with_a_second_experiment_promises_a_forecast():
    class OneStart(type(PDES["allen-cahn"])):
        starts = ["cos(pi*x)"]

    for problem in (PDES["allen-cahn"], OneStart()):
        has_forecast = problem is PDES["allen-cahn"]
        assert bool(problem.held_out("noisy")) == ("forecast" in problem.headline) == has_forecast


def test_a_solution_that_blows_up_says_so():
    class Explosion(type(PDES["allen-cahn"])):
        missing, nodes, steps = "50*u^3", 16, 50

    with pytest.raises(harness.InputError, match="not finite"):
        Explosion().observe("noisy", 0)

import json

import numpy as np
import pytest

import harness
from problems import SUITES
from problems.model.algebra import solve_for
from problems.model.expression import evaluate
from problems.model.parsing import parse

ODES = SUITES["odes"]
every_system = pytest.mark.parametrize("problem", ODES.values(), ids=ODES)


def rates(model, values):
    pairs = zip(model.equations, model.fields, strict=True)
    return [evaluate(solve_for(model.residual(text), f"{n}_t"), values) for text, n in pairs]


def test_the_systems_are_those_of_odebench(public_data):
    listed = json.loads((public_data / "odebench_odd.json").read_text("utf-8"))
    assert len(ODES) == len(listed) == 32
    for problem, system in zip(ODES.values(), listed, strict=True):
        states = np.random.default_rng(0).uniform(0.1, 2, (len(system["fields"]), 5))
        values = dict(zip(system["fields"], states, strict=True))
        missing = evaluate(parse(system["missing"]), values)
        assert evaluate(parse(problem.missing), values) == pytest.approx(missing, rel=1e-8)
        for index, own in enumerate(rates(problem.models["corrected"], values | {"s": 7.0})):
            known = evaluate(parse(system["known"][index]), values)
            assert own == pytest.approx(known + 7 * (index == system["equation"]), rel=1e-8)
        assert list(problem.starts) == system["initial"]


@every_system
def test_the_reference_and_the_second_experiment_solve_the_equations(problem):
    harness.check_problem(problem)
    model, times = problem.models["corrected"], np.linspace(0.01, 9.99, 50)[:, None]
    for start in (0, 1):
        here, ahead, behind = (problem._solved(start, times + shift) for shift in (0, 1e-5, -1e-5))
        for name, rate in zip(model.fields, rates(model, here), strict=True):
            slope = (ahead[name] - behind[name]) / 2e-5
            assert np.abs(slope - rate).max() < 1e-5 * np.abs(rate).max()
    (other,) = problem.held_out("noisy")
    assert list(other.initial.values()) == problem.starts[1]
    assert np.array_equal(other.values["x"], problem._solved(1, other.points)["x"])


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("rc-circuit", lambda t: 0.84 + 9.16 * np.exp(-t / 2.772)),
        ("logistic-growth", lambda t: 74.3 / (1 + (74.3 / 7.3 - 1) * np.exp(-0.79 * t))),
        ("critical-slowing", lambda t: (3.4**-2 + 2 * t) ** -0.5),
    ],
)
def test_closed_forms(name, exact):
    grid = ODES[name].grid()
    assert ODES[name].reference(grid)["x"] == pytest.approx(exact(grid[:, 0]), rel=1e-9)


def test_the_regimes_differ_in_noise_and_in_sparsity():
    problem = ODES["van-der-pol"]
    for regime, count, share in [
        ("noisy", 150, 0.02),
        ("very-noisy", 150, 0.1),
        ("sparse", 40, 0.02),
    ]:
        seen = problem.observe(regime, 0)["y"]
        assert len(seen.values) == count
        assert seen.noise == pytest.approx(share * problem.reference(seen.points)["y"].std())


def test_a_task_does_not_hold_the_missing_term():
    task = ODES["lotka-volterra"].task("noisy", "corrected", 0)
    assert "1.62" not in task.model.model_dump_json()
    assert task.model.corrections["s"].arguments == ("x", "y")
    assert not task.forms


class Spring(harness.OdeProblem):
    name = "spring"
    equations = ["x_tt = -x + s"]
    missing = "-3*x"
    starts = [1, 0], [0, 2]


def test_a_new_problem_of_second_order_takes_four_lines():
    problem = Spring()
    harness.check_problem(problem)
    (other,) = problem.held_out("noisy")
    assert problem.reference(other.points)["s"] == pytest.approx(
        -3 * np.cos(2 * other.points[:, 0])
    )
    assert other.values["x"] == pytest.approx(np.sin(2 * other.points[:, 0]))
    assert other.initial == {"x": 0, "x_t": 2}


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"equations": "x_t = s"}, "as a list"),
        ({"equations": ["x_t + x = s"]}, "alone on its left"),
        ({"missing": "y"}, "Unknown name 'y'"),
        ({"starts": ([1], [0, 2])}, "a value for each of x, x_t"),
        ({"starts": ([1, 0],)}, "two starts"),
        ({"missing": "9*x^3"}, "ends at t = "),
    ],
)
def test_a_badly_written_problem_says_what_is_wrong(entries, message):
    with pytest.raises(harness.InputError, match=message):
        harness.check_problem(type("Bad", (Spring,), entries)())

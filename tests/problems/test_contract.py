"""What must hold for every problem."""

import pickletools

import cloudpickle
import numpy as np
import pytest

from harness import check_problem
from problems import PROBLEMS
from problems.model.algebra import summands
from problems.model.expression import evaluate, symbols
from problems.model.task import uniform_grid

every_problem = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)


def true_values(problem, model, expression, points):
    """The symbols of an expression, with derivatives by central differences of the reference."""

    def value(name, order, at):
        if not order:
            return problem.reference(at)[name]
        step = 2e-4 * np.eye(at.shape[1])[order[0]]
        return (value(name, order[1:], at + step) - value(name, order[1:], at - step)) / 4e-4

    known = dict(zip(model.coordinates, points.T, strict=True)) | dict(problem.constants)
    return {
        name: known[name] if name in known else value(*model.derivative(name), points)
        for name in symbols(expression)
    }


def relative_residual(problem, model, equation):
    points = uniform_grid(problem.bounds, (14,) * len(model.coordinates))
    low, high = problem.bounds
    points = low + (high - low) * (0.05 + 0.9 * (points - low) / (high - low))
    residual = model.residual(equation)
    values = true_values(problem, model, residual, points)
    size = max(np.sqrt(np.mean(np.square(evaluate(term, values)))) for term in summands(residual))
    return np.abs(evaluate(residual, values)) / size


@every_problem
def test_the_reference_satisfies_every_model_but_the_misspecified_one(problem):
    # The cavity's stress has a sharp ridge along an arc under the lid, where the shear nearly
    # vanishes. The mesh's second derivatives are coarse there.
    tolerance = 0.02 if problem.name == "cavity" else 1e-3
    right = [model for physics, model in problem.models.items() if physics != "misspecified"]
    for model in (*right, *problem.forms.values()):
        for equation in model.equations:
            residual = relative_residual(problem, model, equation)
            assert np.median(residual) < 1e-3, equation
            assert np.sqrt(np.mean(residual**2)) < tolerance, equation


@every_problem
def test_the_reference_needs_the_correction(problem):
    model = problem.models["corrected"]
    equation = model.equations[-1].replace(f"+ {list(model.corrections)[-1]}", "")
    assert np.sqrt(np.mean(relative_residual(problem, model, equation) ** 2)) > 0.1


@every_problem
def test_the_reference_satisfies_the_conditions_and_outputs(problem):
    model, grid = problem.models["corrected"], problem.grid()
    reference = problem.reference(grid)
    for condition in model.conditions:
        points = grid[::7].copy()
        for name, place in condition.at.items():
            points[:, model.coordinates.index(name)] = place
        residual = model.residual(condition.equation)
        misfit = evaluate(residual, true_values(problem, model, residual, points))
        assert np.abs(misfit).max() < 1e-5 * np.abs(reference["u"]).max()
    for name in model.outputs:
        assert np.allclose(evaluate(model.quantities()[name], reference), reference[name])


@every_problem
def test_data_depends_on_the_seed_alone(problem):
    for regime in problem.regimes:
        first, *others = (
            problem.task(regime, physics, 3).observations for physics in problem.models
        )
        for other in others:
            assert all(np.array_equal(first[name].values, other[name].values) for name in first)
        assert not np.array_equal(first["u"].values, problem.observe(regime, 4)["u"].values)


@every_problem
def test_the_noise_is_as_stated(problem):
    for regime in problem.regimes:
        data_sets = [problem.observe(regime, seed) for seed in range(20)]
        for name, first in data_sets[0].items():
            errors = [
                each[name].values - problem.reference(each[name].points)[name]
                for each in data_sets[: 1 + 2000 // len(first.values)]
            ]
            assert np.std(errors) == pytest.approx(first.noise, rel=0.1, abs=0)


@every_problem
def test_a_task_holds_no_path_to_the_reference(problem):
    task = problem.task(next(iter(problem.regimes)), "corrected", 0)
    named = {
        each for _, each, _ in pickletools.genops(cloudpickle.dumps(task)) if isinstance(each, str)
    }
    assert {name for name in named if name.startswith("problems")} <= {
        f"problems.model.{module}" for module in ("expression", "model", "names", "parts", "task")
    }
    assert "problems.model.task" in named


@pytest.mark.parametrize(
    ("problem", "regime", "expected"),
    [
        ("ode", "clean", {"u": (80, 0), "f": (80, 0)}),
        ("ode", "sparse", {"u": (40, 0), "f": (40, 0)}),
        ("ode", "noisy", {"u": (40, 0.01), "f": (40, 0.05)}),
        ("reaction-diffusion", "noisy", {"u": (121, 0.02), "f": (195, 0.05)}),
        ("channel", "clean", {"u": (30, 0), "f": (51, 0)}),
        ("channel", "noisy", {"u": (30, 0.005), "f": (51, 0.05)}),
        ("cavity", "clean", {"u": (400, 0), "v": (400, 0), "p": (6561, 0)}),
    ],
)
def test_counts_and_noise_levels_are_the_papers(problem, regime, expected):
    observed = PROBLEMS[problem].observe(regime, 0)
    assert {name: (len(each.values), each.noise) for name, each in observed.items()} == expected


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_exported_contract_holds(name):
    check_problem(PROBLEMS[name])

"""The systems that a seed draws, and the oracle that methods are compared with."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from problems import SUITES
from problems.generated import questions
from problems.generated.case import Recipe, draw_case
from problems.generated.oracle import oracle_term
from problems.model.algebra import summands
from problems.model.expression import evaluate, symbols

FAMILIES = SUITES["generated"]


def true_values(problem, task, expression, points):
    """The symbols of an expression, with derivatives by central differences of the reference."""
    model, steps = task.model, 2e-5 * np.diag(np.ptp(task.bounds, axis=0))

    def value(name, order, at):
        if not order:
            return problem.reference(at)[name]
        step = steps[order[0]]
        ahead, behind = (value(name, order[1:], at + side * step) for side in (1, -1))
        return (ahead - behind) / (2 * step.sum())

    known = dict(problem.constants) | task.given(points)
    for name, delay in model.delays.items():
        known[name] = task.inputs[delay.input].at(points - evaluate(delay.lag, known))
    return {
        name: known[name] if name in known else value(*model.derivative(name), points)
        for name in symbols(expression)
    }


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "process-noise"])
def test_the_reference_solves_the_equations_as_written_in_their_units(name):
    problem, random = FAMILIES[name].for_seed(100), np.random.default_rng(0)
    for physics in ("corrected", "known", "misspecified"):
        task = problem.task("noisy", physics, 100).experiments[0]
        points = random.uniform(*task.bounds, (40, task.bounds.shape[1]))
        shares = []
        for residual in map(task.model.residual, task.model.equations):
            values = true_values(problem, task, residual, points)
            size = max(np.abs(evaluate(term, values)).mean() for term in summands(residual))
            shares.append(np.quantile(np.abs(evaluate(residual, values)), 0.9) / size)
        if physics != "misspecified":
            assert max(shares) < 1e-2
        elif name != "brief-term":
            assert max(shares) > 1e-2


def test_a_seed_decides_the_system_whichever_instance_is_asked():
    family = FAMILIES["library-term"]
    one, again = (each.task("noisy", "known", 101) for each in (family, family.for_seed(102)))
    assert one.model == again.model != family.task("noisy", "known", 102).model
    for name, each in one.observations.items():
        assert (each.values == again.observations[name].values).all()
        assert each.noise is None


def test_the_oracle_is_the_least_squares_fit_when_the_noise_is_small():
    case = draw_case(Recipe(noise=(1e-3, 1e-3)), np.random.default_rng(100))
    (true,), names = case.experiments, [*case.term_constants, *case.guesses]

    def experiment(changes):
        own = zip(names, changes, strict=False)
        constants = dict(case.dynamics.constants)
        constants |= {name: constants[name] * (1 + each) for name, each in own}
        dynamics = replace(case.dynamics, constants=constants)
        return replace(true, dynamics=dynamics, start=true.start + changes[len(names) :])

    def errors(changes):
        own = experiment(changes - 1)
        return np.concatenate(
            [
                (own.dynamics.symbols(own.states(e.times))[e.field] - e.values) / e.covariance**0.5
                for e in case.readings
            ]
        )

    found = least_squares(errors, np.ones(len(names) + len(true.start)), diff_step=1e-5).x - 1
    times = np.linspace(0, true.duration, 50)
    fitted, truth = (e.dynamics.values(e.states(times))["s"] for e in (experiment(found), true))
    gap = np.linalg.norm(oracle_term(case, times, None) - fitted)
    assert gap < 0.1 * np.linalg.norm(fitted - truth)


def test_the_state_jumps_by_each_dose():
    problem = FAMILIES["events"].for_seed(100)
    task = problem.task("noisy", "corrected", 100)
    doses, step = task.schedules["dose"], 1e-8 * np.ptp(task.bounds)
    before, after = (problem.reference(doses.times[:, None] + e)["x"] for e in (-step, step))
    assert after - before == pytest.approx(doses.values, rel=1e-4)


def test_a_censored_reading_holds_the_limit_and_a_count_is_whole():
    for seen in FAMILIES["censoring"].observe("noisy", 100).values():
        assert 0.05 < seen.is_censored.mean() < 0.6
        assert set(seen.values[seen.is_censored]) == {seen.values.min()}
    problem = FAMILIES["counts"].for_seed(100)
    for name, seen in problem.observe("noisy", 100).items():
        assert seen.are_counts
        assert not (seen.values % 1).any()
        assert seen.values.sum() == pytest.approx(problem.reference(seen.points)[name].sum(), 0.1)


@pytest.mark.parametrize("seed", range(100, 104))
def test_a_question_has_distinct_rivals_and_each_third_model_is_right(seed):
    models, columns, answer = questions.mechanisms(seed)
    assert answer < len({each.equations for each in models}) == len(models) <= 4
    assert set(columns) == {"t", *models[0].fields}
    assert (questions.wrong_equation(seed).answer is None) == (seed == 102)

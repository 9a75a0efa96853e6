"""Fits in the weak form, against closed-form solutions."""

import numpy as np
import pytest

from methods.gp import Gp
from methods.gp.choice import representation_for
from methods.gp.formulas.candidate import Formula
from problems.errors import InputError
from problems.model import Model
from problems.model.task import Observations, Task, uniform_grid

UNIT = np.array([[0.0] * 3, [1.0] * 3])
WALLS = [{"at": {name: end}, "equation": "u = 0"} for name in "xy" for end in (0, 1)]


def cooling(points):
    """It solves u_t = 0.05 Δu − 0.4 u."""
    x, y, t = points.T
    return sum(
        size
        * np.sin(m * np.pi * x)
        * np.sin(n * np.pi * y)
        * np.exp(-(0.4 + 0.05 * np.pi**2 * (m**2 + n**2)) * t)
        for size, m, n in ((1, 1, 1), (0.5, 3, 2))
    )


def plate(points, equation="u_t = D*(u_xx + u_yy) + s", units=(1, 1, 1), **entries):
    entries = {"conditions": WALLS, "corrections": {"s": ["u"]}} | entries
    guess = {"guess": 0.2 * units[0] ** 2 / units[2], "min": 0}
    model = Model(
        coordinates=["x", "y", "t"],
        fields=["u"],
        equations=[equation],
        parameters={"D": guess},
        **entries,
    )
    values = np.random.default_rng(100).normal(cooling(points), 0.005)
    domain = {name: (0, unit) for name, unit in zip("xyt", units, strict=True)}
    return Task(model, domain, {"u": Observations(points * units, values)})


def fitted(task):
    fit = Gp().fit(task, Gp().settings(draws=200, formulas=2), 100)
    assert fit.diagnostics["representation"] == "weak"
    return fit


@pytest.mark.slow
@pytest.mark.parametrize(
    "points",
    [uniform_grid(UNIT, (15, 15, 9)), np.random.default_rng(0).random((1200, 3))],
    ids=["grid", "scattered"],
)
def test_a_diffusivity_and_a_reaction_are_found(points):
    fit, probes = fitted(task := plate(points)), uniform_grid(UNIT, (6, 6, 4))
    draws = Gp().sample(task, fit, probes, 200)
    assert abs(draws["D"].mean() - 0.05) < 3 * draws["D"].std() < 0.0015
    best = Formula.read(fit.diagnostics["structures"][0]["formulas"]["s"]).candidate
    assert [each.text for each in best.terms] == ["a0"]
    errors = draws["u"].mean(axis=0) - cooling(probes)
    assert np.mean(np.abs(errors) < 2 * draws["u"].std(axis=0)) > 0.85
    assert draws["u.noise"].mean() == pytest.approx(0.005, rel=0.15)
    assert not fit.diagnostics["warnings"]
    assert not fit.diagnostics["missed"]


def test_the_units_of_length_and_time_do_not_matter():
    points, found = uniform_grid(UNIT, (11, 11, 7)), []
    for length, time in ((1, 1), (1e-6, 1e3)):
        equation = f"u_t = D*(u_xx + u_yy) - {0.4 / time}*u"
        task = plate(points, equation, (length, length, time), conditions=[], corrections={})
        draws = Gp().sample(task, fitted(task), task.bounds[:1], 200)["D"] * time / length**2
        found.append([draws.mean(), draws.std()])
    assert found[0][0] == pytest.approx(found[1][0], rel=1e-3)
    assert found[0][1] == pytest.approx(found[1][1], rel=0.05)


@pytest.mark.parametrize(
    ("rate", "wall", "blamed"), [(0.0, 0, "the equation"), (0.4, 0.2, "'u = 0.2' at y = 1")]
)
def test_what_the_measurements_contradict_is_named(rate, wall, blamed):
    walls = [*WALLS[:3], {"at": {"y": 1}, "equation": f"u = {wall}"}]
    equation, points = f"u_t = D*(u_xx + u_yy) - {rate}*u", uniform_grid(UNIT, (15, 15, 9))
    fit = fitted(plate(points, equation, conditions=walls, corrections={}))
    assert blamed in next(iter(fit.diagnostics["missed"]))


def test_a_few_sensors_are_left_to_the_global_series():
    assert representation_for(plate(uniform_grid(UNIT, (4, 4, 50))), Gp().settings()) == "global"


def test_a_hidden_field_cannot_be_fitted_in_the_weak_form():
    task = plate(uniform_grid(UNIT, (9, 9, 5)))
    model = task.model.replace(fields=["u", "v"], equations=[*task.model.equations, "v_t = u"])
    with pytest.raises(InputError, match="measurements of every field"):
        Gp().fit(
            Task(model, task.domain, task.observations), Gp().settings(representation="weak"), 0
        )

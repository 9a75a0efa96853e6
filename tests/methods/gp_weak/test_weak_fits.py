"""Fits in the weak form, against closed-form solutions."""

from dataclasses import replace

import numpy as np
import pytest

from harness.solving.reproduction import worst_departure
from harness.storage.experiments import Experiment
from methods.gp import Gp
from methods.gp.choice import representation_for
from methods.gp.formulas.candidate import Formula
from methods.gp.weak.onset import after_onset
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
    assert found[0][1] == pytest.approx(found[1][1], rel=0.02)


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


def quenched(points):
    """It solves u_t = 0.05 Δu from u = 1, with cold walls."""
    waves = np.pi * np.arange(1, 600, 2)
    decays = 4 / waves * np.exp(-0.05 * np.outer(points[:, 2], waves**2))
    return np.prod([(np.sin(np.outer(e, waves)) * decays).sum(1) for e in points.T[:2]], axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("times", [11, 50])
def test_a_sudden_start_biases_nothing_and_its_first_times_are_covered(times):
    points = uniform_grid(np.array([[0.03, 0.03, 0], [0.97, 0.97, 1]]), (15, 15, times))
    start = {"at": {"t": 0}, "equation": "u = 1"}
    task = plate(points, "u_t = D*(u_xx + u_yy)", conditions=[*WALLS, start], corrections={})
    seen = Observations(points, np.random.default_rng(100).normal(quenched(points), 0.01))
    fit = fitted(task := Task(task.model, task.domain, {"u": seen}))
    early = np.array([[x, 0.5, t] for t in (0, 0.002, 0.01) for x in (0.02, 0.1)])
    draws = Gp().sample(task, fit, early, 200)
    assert abs(draws["D"].mean() - 0.05) < 3 * draws["D"].std() < 0.0005
    assert not fit.diagnostics["missed"]
    assert draws["u"][:, :2] == pytest.approx(1)
    errors = np.abs(draws["u"].mean(axis=0) - quenched(early))
    assert (errors < 2.5 * draws["u"].std(axis=0))[2:].all()


def test_a_start_that_agrees_with_the_walls_is_fitted_whole():
    start = {"at": {"t": 0}, "equation": "u = sin(pi*x)*sin(pi*y)"}
    task = plate(uniform_grid(UNIT, (5, 5, 5)), conditions=[*WALLS, start])
    assert after_onset(task) == (task, -np.inf)


@pytest.mark.slow
def test_heavy_noise_does_not_pass_for_information():
    """With noise as large as the field, terms that a chaotic equation lacks are found to be zero.

    Their sum nearly vanishes along the solution, so noise in the fields could easily decide them.
    With this noise, a regression on undamped fields is off by 4.7 standard deviations.
    """
    waves, count = np.fft.rfftfreq(192, 22 * np.pi / 192) * 2 * np.pi, 192
    x, step, rows = 22 * np.pi * np.arange(count) / count, 0.02, []
    modes = np.fft.rfft(np.cos(x / 11) * (1 + np.sin(x / 11)))
    half = np.exp((waves**2 - waves**4) * step / 2)

    def rate(own):
        return -0.5j * waves * np.fft.rfft(np.fft.irfft(own) ** 2)

    for index in range(7500):
        rows += [np.fft.irfft(modes)] * (index % 25 == 0)
        modes = half**2 * modes + step * half * rate(half * (modes + step / 2 * rate(modes)))
    points = np.column_stack([np.tile(x, len(rows)), np.arange(len(rows)).repeat(count) / 2])
    model = Model(
        coordinates=["x", "t"],
        fields=["u"],
        equations=["u_t = -u_xx - u_xxxx - u*u_x + a*u*u_x^2 + b*u^3 + c*u"],
        parameters={name: {"guess": 0.05} for name in "abc"},
        periodic=["x"],
    )
    values = np.random.default_rng(102).normal(np.ravel(rows), np.std(rows))
    task = Task(model, {"x": (0, 22 * np.pi), "t": (0, 150)}, {"u": Observations(points, values)})
    draws = Gp().sample(task, fit := fitted(task), points[:1], 200)
    assert max(abs(draws[name].mean()) / draws[name].std() for name in "abc") < 3.5
    # The verdict does not doubt the right equation, but it does one that lacks half of a term.
    wrong = model.replace(equations=[model.equations[0].replace("- u*u_x", "- u*u_x/2")])
    right, bent = (
        worst_departure([Experiment("", replace(task, model=each), Gp())], fit, 0, 0.1).share
        for each in (model, wrong)
    )
    assert right < 0.1 < bent

"""Forecast scores, of a method whose learned function is written down."""

from dataclasses import replace

import numpy as np
import pytest

import harness
from harness.running.execute import execute
from harness.running.plan import plan
from harness.storage.checkpoint import Checkpoints
from problems.measured.problem import MeasuredProblem, Split

RATES = np.array([[0.999], [1.001]])


class Decay(harness.OdeProblem):
    name = "decay"
    equations, missing, starts = ["x_t = s"], "-0.8*x", ([1], [3])


class Recorded(MeasuredProblem):
    name = "recorded"
    entries = {"fields": ["x"], "equations": ["x_t = s"], "corrections": {"s": ["x"]}}
    first_rows, unit = 20, "m"

    def split(self):
        t, noise = np.linspace(0, 4, 400), np.random.default_rng(0).normal(0, 0.05, (2, 400))
        first, second = ({"t": t, "x": k * np.exp(-t) + noise[k // 3]} for k in (1, 3))
        return Split(first, [("test", second)])


class Told(harness.Method):
    name = "told"
    settings_type = harness.Settings

    def __init__(self, law=lambda x: -RATES * x):
        self.law = law

    def fit(self, task, settings, seed):
        return harness.Fit({})

    def sample(self, task, fit, points, draws, seed=0):
        x = np.exp(-RATES * points[:, 0])
        return {"x": x, "s": -RATES * x}

    def learned(self, task, fit, draws, seed=0):
        function = harness.Function(("x",), lambda arguments: self.law(arguments[0]))
        return [harness.Learned(slice(None), {"s": function} if self.law else {})]


def run(problem, method, folder):
    return execute(plan(problem, method)[0], Checkpoints(folder / "none", print)).run


def test_the_error_is_that_of_the_second_start_and_gives_r2(tmp_path):
    t = np.linspace(0, 10, 201)[1:]
    truth, mean = 3 * np.exp(-0.8 * t), 3 * np.exp(-RATES * t).mean(axis=0)
    found = run(Decay(), Told(), tmp_path).metrics["forecast"]
    assert found["rel_l2"] == pytest.approx(
        np.sqrt(np.mean((mean - truth) ** 2) / truth.var()), 1e-4
    )
    assert found["coverage95"] == 0


def test_measurements_are_scored_in_their_units_and_with_their_noise(tmp_path):
    found = run(Recorded(), Told(), tmp_path).metrics
    assert found["test"]["rmse"] == pytest.approx(0.05, rel=0.1)
    assert found["test"]["coverage95_observed"] == pytest.approx(0.95, abs=0.04)
    assert "coverage95" not in found["test"]
    assert set(found) == {"forecast", "test", "run"}


def test_a_free_simulation_reads_no_measurement_after_its_first_rows(tmp_path):
    class Shifted(Recorded):
        def experiment(self, name, record):
            usual = super().experiment(name, record)
            return replace(usual, values={"x": record["x"] + 10 * (np.arange(400) >= 20)})

    usual, shifted = (run(each(), Told(), tmp_path).metrics["test"] for each in (Recorded, Shifted))
    assert shifted["width95"] == usual["width95"]
    assert shifted["rmse"] == pytest.approx(10, abs=0.05)


def test_no_forecast_costs_the_forecast_and_on_measured_data_the_run(tmp_path):
    found = run(Decay(), Told(None), tmp_path)
    assert (found.status, "s" in found.metrics, "forecast" in found.metrics) == ("ok", True, False)
    assert found.diagnostics["no_forecast"]
    assert run(Recorded(), Told(None), tmp_path).status == "failed"


class Many(Told):
    """Of its 100 draws, some blow up from the second start."""

    def __init__(self, runaways):
        rates, wild = np.c_[np.linspace(0.7, 0.9, 100)], np.c_[np.arange(100) < runaways]
        super().__init__(lambda x: np.where(wild, x**2, -rates * x))

    def sample(self, task, fit, points, draws, seed=0):
        return {n: np.tile(x, (50, 1)) for n, x in super().sample(task, fit, points, 2).items()}


def test_runaway_draws_are_neither_hidden_nor_fatal(tmp_path):
    none, some, most = (run(Decay(), Many(n), tmp_path).metrics["forecast"] for n in (0, 5, 60))
    assert [each["lost_draws"] for each in (none, some, most)] == pytest.approx([0, 0.05, 0.6])
    assert some["rel_l2"] == pytest.approx(none["rel_l2"], abs=1e-3)
    assert some["interval_score95"] > 100 * none["interval_score95"]
    assert 90 < most["rel_l2"] < 101
    assert np.isfinite(list(most.values())).all()


def test_a_forecast_that_blows_up_in_every_draw_has_the_widest_band(tmp_path):
    assert run(Decay(), Many(100), tmp_path).metrics["forecast"]["width95"] == 200


def test_a_measured_job_needs_no_file_where_it_runs(tmp_path, monkeypatch):
    (job,) = plan(Recorded(), Told())
    monkeypatch.setattr(Recorded, "split", lambda _: pytest.fail("it read the records again"))
    assert execute(job, Checkpoints(tmp_path / "none", print)).run.metrics["test"]["rmse"] < 0.06

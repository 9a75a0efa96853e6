import numpy as np
import pandas as pd
import pytest
from PIL import Image

import harness
from harness.analysis.paper.experiments import (
    EXPERIMENTS,
    S2,
    S3,
    Covered,
    Experiment,
    Lower,
    Scenario,
    scenario_jobs,
)
from harness.analysis.paper.measurements import rate_limit, source_errors
from harness.analysis.paper.verdicts import (
    error_verdict,
    gain_verdict,
    rate_verdict,
    two_sided_verdict,
)
from harness.analysis.results import Series
from harness.presentation.tables.paper import claims_table, numbers_table
from harness.running.plan import plan
from harness.storage.predictions import OnGrid
from methods import METHODS
from problems import PROBLEMS


@pytest.mark.parametrize(
    ("paper", "verdict"),
    [(0.079, "not reproduced"), (0.081, "consistent"), (0.249, "consistent"), (0.251, "better")],
)
def test_the_rule_for_errors(paper, verdict):
    assert error_verdict(paper, [0.1, 0.15, 0.2]) == verdict


def test_the_rules_for_the_rate():
    assert rate_verdict(1.5, 0.01, [1.515, 1.6]) == "consistent"
    assert rate_verdict(1.5, 0.01, [1.525, 1.6]) == "not reproduced"
    assert two_sided_verdict(0.01, [0.001, 0.002]) == "not reproduced"


@pytest.mark.parametrize(
    ("paper", "gains", "is_significant", "verdict"),
    [
        (10.2, [1.2, 1.25, 1.3] * 2, True, "not reproduced"),
        (10.2, [4, 5, 6] * 2, True, "weaker"),
        (10.2, [6, 7, 9] * 2, True, "consistent"),
        (10.2, [0.1, 7, 9] * 2, False, "not reproduced"),
        (None, [1.01] * 9, True, "not reproduced"),
        (None, [2], False, "consistent, on too few seeds to test"),
        (None, [0.9, 2, 3], False, "inconclusive"),
    ],
)
def test_the_rule_for_gains(paper, gains, is_significant, verdict):
    assert gain_verdict(paper, gains, is_significant) == verdict


def cavity_tables(make_runs, s2, s3, **entries):
    found = {label: Series(tuple(make_runs("m", s3))) for label in EXPERIMENTS["cavity"].scenarios}
    found |= {
        S2: Series(tuple(make_runs("m", s2))),
        S3: Series(tuple(make_runs("m", s3, **entries))),
    }
    return [make("t", EXPERIMENTS["cavity"], found).rows for make in (numbers_table, claims_table)]


def test_a_wrong_model_that_does_well_reproduces_nothing(make_runs):
    numbers, claims = cavity_tables(make_runs, [0.0088] * 6, [0.007] * 6)
    assert numbers[0][:3] == [S2, "u", "not reproduced"]
    assert claims[0][1:3] == ["not reproduced", "gain 10"]


def test_gains_are_paired_by_seed(make_runs):
    errors = np.geomspace(0.001, 0.1, 6)
    assert cavity_tables(make_runs, 10 * errors, errors)[1][0][1] == "consistent"
    assert cavity_tables(make_runs, 10 * errors[::-1], errors)[1][0][1] == "not reproduced"


@pytest.mark.parametrize(("worst", "verdict"), [(4.1, "consistent"), (3.9, "not reproduced")])
def test_the_cavitys_gain_must_hold_on_every_seed(make_runs, worst, verdict):
    _, claims = cavity_tables(make_runs, [0.1] * 6, [0.01] * 5 + [0.1 / worst])
    assert claims[0][1] == verdict


def test_failed_diagnostics_bear_out_nothing(make_runs):
    flagged = {"diagnostics": {"warnings": ["not mixed"]}}
    numbers, claims = cavity_tables(make_runs, [0.1] * 6, [0.001] * 6, **flagged)
    assert claims[0][1] == "not reproduced: 6 flagged"
    assert [S3, "u", "not reproduced: 6 flagged"] in [row[:3] for row in numbers]


@pytest.mark.parametrize("preset", ["standard", "paper"])
def test_the_cavitys_two_models_have_the_same_settings(preset):
    cavity = EXPERIMENTS["cavity"]
    wrong, corrected = (
        scenario_jobs(cavity, cavity.scenarios[n], preset, [0])[0].run for n in (S2, S3)
    )
    assert wrong.settings == corrected.settings
    assert wrong.settings["corrected_weight"] == 1


def test_cells_and_claims_and_what_a_failure_does_to_them(make_runs):
    scenarios = {
        S2: Scenario("noisy", "misspecified"),
        S3: Scenario("noisy", "corrected", errors={"u": 0.5}),
    }
    experiment = Experiment(
        "ode",
        ("u",),
        scenarios,
        (Lower("u", S3, S2), Lower("u", S2, S3), Covered("u", S2), Covered("u", S3)),
    )

    def judged(errors):
        found = {
            S2: Series(tuple(make_runs("m", [0.9] * 3, coverage=0.89))),
            S3: Series(tuple(make_runs("m", errors))),
        }
        return numbers_table("t", experiment, found).rows[-1], [
            row[1].startswith("consistent") for row in claims_table("t", experiment, found).rows
        ]

    assert judged([0.3, 0.1, 0.2]) == (
        [S3, "u", "better", "0.5000", "0.200", "0.100 to 0.300"],
        [True, False, False, True],
    )
    row, claims = judged([0.1, None])
    assert row[2] == "not reproduced: 1 failed"
    assert not any(claims)


@pytest.mark.parametrize(
    ("problem", "regime", "expected"),
    [
        (
            "ode",
            "clean",
            {"width": 64, "correction_width": 64, "steps": 20000, "beta": 1e-5, "decay": 0.7},
        ),
        ("ode", "noisy", {"width": 64, "steps": 20000, "beta": 0.05, "mean_phase": 0.5}),
        (
            "reaction-diffusion",
            "noisy",
            {"width": 128, "correction_width": 64, "steps": 10000, "beta": 0.5},
        ),
        ("channel", "clean", {"width": 64, "correction_width": 32, "beta": 1e-6}),
        ("channel", "noisy", {"correction_width": 50, "beta": 0.5}),
        (
            "cavity",
            "clean",
            {
                "width": 128,
                "correction_width": 128,
                "correction_depth": 3,
                "steps": 50000,
                "beta": 1e-8,
                "decay": 0.9,
            },
        ),
    ],
)
def test_the_paper_preset_is_as_the_paper_states(problem, regime, expected):
    common = {
        "depth": 3,
        "latent": 20,
        "optimiser": "adam",
        "learning_rate": 1e-3,
        "correction": "latent",
        "fourier_frequencies": 0,
        "weight_penalty": 0,
    }
    assert (common | expected).items() <= plan(problem, "lvm-gp", regime=regime, preset="paper")[
        0
    ].run.settings.items()


def test_the_limit_on_the_rate_is_the_scatter_of_least_squares():
    f = PROBLEMS["ode"].observe("noisy", 100)["f"]
    u = PROBLEMS["ode"].reference(f.points)["u"]
    noise = 0.05 * np.random.default_rng(0).standard_normal((40, 5000))
    estimates = np.linalg.lstsq((u * (1 - u))[:, None], noise)[0]
    assert rate_limit(f) == pytest.approx(estimates.std(), rel=0.03)


def test_source_errors_leave_out_what_lies_beyond_the_data():
    task, grid = PROBLEMS["ode"].task("sparse", "known", 100), PROBLEMS["ode"].grid()
    beyond = grid[:, 0] < task.observations["f"].points.min() - 0.005
    assert beyond.any()
    found = OnGrid(task, grid, {"f": np.where(beyond, 9.0, 2.2)}, {}, {}, {"f": np.full(201, 2.0)})
    assert source_errors(found) == pytest.approx((0.1, 0.1))


class Sketch(harness.Method):
    """Stands in for the fits, so that every table and figure is made in seconds."""

    settings_type = harness.Settings

    def __init__(self, name):
        self.name, self.uses_equations = name, METHODS_AS_SHIPPED[name].uses_equations

    def settings(self, preset="standard", scopes=(), /, **changes):
        return METHODS_AS_SHIPPED[self.name].settings(preset, scopes, **changes)

    def fit(self, task, settings, seed):
        return harness.Fit({})

    def sample(self, task, fit, points, draws, seed=0):
        wave = 0.01 * np.sin(3 * points).sum(axis=1)
        return {name: np.outer([1.0, 2.0, 3.0], wave + 0.1) for name in task.model.quantities()}


METHODS_AS_SHIPPED = dict(METHODS)


def test_every_table_and_figure_is_written(tmp_path, command, monkeypatch):
    for name in METHODS:
        monkeypatch.setitem(METHODS, name, Sketch(name))
    code, out, _ = command("reproduce", "--preset", "smoke", "--out", tmp_path)
    assert code == 0
    assert max(map(len, out.splitlines())) <= 100
    assert all(
        text in out
        for text in (
            "0.0274",
            "1.5095",
            "0.0087",
            "S4 B-PINN",
            "0.1634",
            "paper's",
            "not reproduced",
        )
    )
    folder = tmp_path / "reproduction" / "smoke"
    for name, experiment in EXPERIMENTS.items():
        assert pd.read_csv(folder / f"{name}.csv").run.nunique() == len(experiment.scenarios)
        assert "widened" in (folder / f"{name}.md").read_text("utf-8")
        assert r"\toprule" in (folder / f"{name}.tex").read_text("utf-8")
    pictures = list(folder.glob("*.png"))
    assert len(pictures) == 11
    assert all(len(Image.open(path).getcolors()) > 20 for path in pictures)
    assert harness.report(tmp_path).read_text("utf-8").count("<img") > 40


def test_an_unknown_table_is_refused(command, tmp_path):
    code, _, err = command("reproduce", "--table", "ode", "--out", tmp_path)
    assert code == 2
    assert "ode-clean, ode-noisy" in err

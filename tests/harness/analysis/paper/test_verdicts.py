import numpy as np
import pytest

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
from harness.analysis.paper.verdicts import (
    error_verdict,
    gain_verdict,
    rate_verdict,
    two_sided_verdict,
)
from harness.analysis.results import Series
from harness.presentation.tables.paper import claims_table, numbers_table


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

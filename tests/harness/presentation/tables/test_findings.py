import shutil
from pathlib import Path

import numpy as np
import pytest

import harness
from harness.analysis.results import Series
from harness.presentation.tables import benchmark as tables
from harness.presentation.tables.findings import finding
from harness.presentation.tables.variants import comparison_table
from tests import toys

PAPER_RESULTS = Path(__file__).parents[4] / "results/paper"
ERRORS = np.geomspace(0.01, 1, 8)


def best(*runs):
    return tables.answer(harness.Results(tuple(run for some in runs for run in some))).rows[0][1:]


def test_pairing_finds_a_small_steady_gain_under_a_large_spread(make_runs):
    accuracy, calibration, cost = best(
        make_runs("a", ERRORS, coverage=0.5, seconds=9), make_runs("b", 1.05 * ERRORS)
    )
    assert (accuracy, calibration, cost) == ("a: 0.11", "b: 0.050", "b: 1.0 s")


def test_the_answer_says_when_it_cannot_tell(make_runs):
    mixed = ERRORS * np.resize([0.9, 1.12], 8)
    assert "cannot be told apart from" in best(make_runs("a", ERRORS), make_runs("b", mixed))[0]
    assert "too few seeds" in best(make_runs("a", ERRORS[:5]), make_runs("b", 9 * ERRORS[:5]))[0]


def test_a_run_with_failed_diagnostics_wins_nothing(make_runs):
    flagged = make_runs("a", ERRORS, 0.95, 0.1, diagnostics={"warnings": ["not mixed"]})
    assert all(cell.startswith("b: ") for cell in best(flagged, make_runs("b", 2 * ERRORS, 0.5)))
    assert best(flagged) == ["no method passed its diagnostics"] * 3


@pytest.mark.slow
def test_metrics_alone_keep_a_flagged_run_from_winning(tmp_path):
    class Doubtful(toys.Polynomial):
        def fit(self, task, settings, seed):
            fit = super().fit(task, settings, seed)
            return harness.Fit(fit.arrays, fit.diagnostics | {"warnings": ["not mixed"]})

    toys.run(tmp_path, [Doubtful(), toys.Line()])
    shutil.rmtree(tmp_path / "runs")
    assert all(cell.startswith("line") for cell in best(harness.load(tmp_path).runs))
    assert "polynomial failed its diagnostics on 1 of 1" in harness.report(tmp_path, "markdown")


def test_the_baseline_is_shown_but_neither_wins_nor_hides_the_learned_term(make_runs):
    good, bad = (
        [
            run.updated(metrics=run.metrics | {"phi": run.metrics["u"] | {"rel_l2": error}})
            for run in make_runs(name, factor * ERRORS)
        ]
        for name, factor, error in [("good", 2, 0.01), ("bad", 1, 0.4)]
    )
    baseline = make_runs("data-only", ERRORS / 2, seconds=0.1)
    assert best(good, bad, baseline)[0].startswith("good")
    assert not any("data-only" in cell for cell in best(good, bad, baseline))
    ((case, all_series),) = harness.Results((*good, *bad, *baseline)).by_case().items()
    row = tables.gains(case, all_series).rows[0]
    assert row[:5] == ["u", "good", "data-only is better", "0 of 8", "0.25"]
    assert "With no equations, data-only has an error of 0.053 in u." in finding(all_series)


def test_a_finding_names_a_sound_method_that_leads_on_the_learned_term_alone(make_runs):
    def series(name, errors, phi):
        return Series(
            tuple(
                run.updated(metrics=run.metrics | {"phi": run.metrics["u"] | {"rel_l2": phi}})
                if run.metrics
                else run
                for run in make_runs(name, errors)
            )
        )

    overall, term = series("overall", [0.01] * 3, 0.1), series("term", [0.04] * 3, 0.05)
    text = finding([overall, term])
    assert text.startswith("overall is the most accurate")
    assert "On the learned term alone, term has the least error: 0.050 in phi." in text
    for other in (series("failing", [0.04, 0.04, None], 0.05), series("behind", [0.04] * 3, 0.2)):
        assert "alone" not in finding([overall, other])


@pytest.mark.parametrize(
    ("coverage", "ratio", "words"),
    [
        (1.0, 0.05, "100% of the points, but is 20 times too wide"),
        (0.2, 8.0, "20% of the points, and is 8.0 times too narrow"),
        (0.95, 1.2, "about the right width"),
        (0.5, 1.2, "which is too few"),
    ],
)
def test_a_finding_judges_the_bands_from_both_sides(make_runs, coverage, ratio, words):
    assert words in finding([Series(tuple(make_runs("a", ERRORS, coverage, ratio=ratio)))])


def test_the_tuned_lvm_gp_stands_beside_the_published_one(make_runs):
    tuned = make_runs("lvm-gp", [0.09], 0.17, quantities=("phi",))
    own = make_runs("lvm-gp", [0.2], 0.77, quantities=("phi",), preset="paper")
    table = comparison_table(tuned + own)
    assert [row[2:6] for row in table.rows] == [
        ["as published", "0", "0.20", "0.77"],
        ["as tuned here", "0", "0.090", "0.17"],
    ]
    assert "correction from latent to both" in table.note
    assert "stored results" not in table.note
    table, cases = comparison_table(tuned), harness.load(PAPER_RESULTS).by_case()
    stored = next(s for s in cases["ode", "noisy", "corrected", "paper"] if s.label == "lvm-gp")
    assert table.rows[0][5] == f"{stored.centre('phi', 'coverage95'):.2f}"
    assert "stored results" in table.note


def test_failures_count_against_a_method(make_runs):
    assert best(make_runs("lucky", [1e-6, None, None]), make_runs("steady", [0.1] * 3))[
        0
    ].startswith("steady")
    assert best(make_runs("a", [None]), make_runs("b", [None]))[0] == "no method finished"

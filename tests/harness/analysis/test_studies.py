import pytest

from harness.analysis.studies import comparisons


def test_a_method_with_failed_diagnostics_is_not_the_best(make_runs):
    runs = [
        run.updated(
            diagnostics={"heldout_blocks": [error]}, metrics={"run": {"failed_diagnostics": count}}
        )
        for name, error, count in [("flagged", 0.01, 1), ("sound", 0.1, 0)]
        for run in make_runs(name, [0.1])
    ]
    assert [each.corrected.label for each in comparisons(runs)] == ["sound", "flagged"]


@pytest.mark.parametrize(
    ("error", "unconverged", "needed"),
    [(5.0, 0, "no"), (5.0, 1, "unclear"), (0.01, 0, "yes"), (0.01, 1, "yes")],
)
def test_a_fold_that_went_astray_says_nothing_against_the_correction(
    make_runs, error, unconverged, needed
):
    (run,) = make_runs("gp", [0.1])
    found = {"heldout_blocks": [error] * 4, "heldout_unconverged": unconverged}
    without = run.updated(physics="misspecified", diagnostics={"heldout_blocks": [1.0] * 4})
    assert comparisons([run.updated(diagnostics=found), without])[0].needed == needed


@pytest.mark.parametrize(("others", "needed"), [(0.05, "unclear"), (1.0, "no")])
def test_one_bad_stretch_does_not_hide_a_gain_in_all_the_others(make_runs, others, needed):
    (run,) = make_runs("gp", [0.1])
    with_it = run.updated(diagnostics={"heldout_blocks": [17.0, *[others] * 9]})
    without = run.updated(physics="misspecified", diagnostics={"heldout_blocks": [1.0] * 10})
    assert comparisons([with_it, without])[0].needed == needed


@pytest.mark.parametrize(
    ("checks", "needed"),
    [
        (("coverage", "coverage"), "unclear"),
        (("coverage", None), "no"),
        ((None, "coverage"), "no"),
        (("ends", "ends"), "no"),
    ],
)
def test_two_fits_in_doubt_cannot_show_that_no_correction_is_needed(make_runs, checks, needed):
    (run,) = make_runs("vi", [0.1])
    runs = [
        run.updated(
            physics=physics,
            diagnostics={
                "heldout_blocks": [error] * 10,
                "doubts": [{"check": check, "text": "it is in doubt"}] if check else [],
            },
        )
        for physics, error, check in zip(
            ("corrected", "misspecified"), (0.9, 0.5), checks, strict=True
        )
    ]
    assert comparisons(runs)[0].needed == needed


@pytest.mark.parametrize(("doubts", "needed"), [([], "yes"), (["coverage"], "unclear")])
def test_a_fit_that_gave_up_its_equations_does_not_speak_for_them(make_runs, doubts, needed):
    (run,), same = make_runs("gp", [0.1]), {"heldout_blocks": [1.0] * 10}
    doubts = [{"check": check, "text": "it is in doubt"} for check in doubts]
    without = run.updated(physics="misspecified", diagnostics=same | {"missed": {"it": 0.03}})
    with_it = run.updated(diagnostics=same | {"doubts": doubts})
    assert comparisons([with_it, without])[0].needed == needed

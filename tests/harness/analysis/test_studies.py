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

import pandas as pd

from tools.calibration import judged


def test_a_fit_is_wrong_if_it_is_off_and_sure_or_has_failed():
    runs = {
        "right": (0.01, 0.2, 1.0),
        "wide": (0.5, 0.9, 1.0),
        "sure": (0.5, 0.2, 1.0),
        "biased": (0.01, 1.0, 5.0),
    }
    rows = [("failed", None, None, None)]
    for run, (error, coverage, deviations) in runs.items():
        metrics = {
            "s": {"rel_l2": error, "coverage95": coverage},
            "k": {"mean": 1, "error_over_std": deviations, "coverage95": deviations < 2},
            "forecast": {"coverage95": 1},
            "run": {"flagged": run == "sure", "fit_seconds": 1},
        }
        rows += [(run, q, name, float(v)) for q, own in metrics.items() for name, v in own.items()]
    table = pd.DataFrame(rows, columns=["run", "quantity", "metric", "value"])
    found = judged(table.assign(problem="family"))
    assert set(found.index[found.wrong]) == {"failed", "sure", "biased"}
    assert set(found.index[found.good]) == {"right", "wide", "biased"}

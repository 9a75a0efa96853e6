import numpy as np

import harness
from harness.storage.metrics_csv import write_metrics


def test_the_page_stays_small_however_many_cases_and_methods(tmp_path, make_runs):
    errors = np.linspace(0.1, 0.2, 2)
    runs = [run for n in range(300) for run in make_runs(f"m{n}", errors * (n + 1))]
    runs += [run for n in range(300) for run in make_runs("m", [None], problem=f"p{n}")]
    write_metrics(runs, tmp_path / "metrics.csv")
    page = harness.report(tmp_path).read_text("utf-8")
    assert len(page) < 500_000
    assert all(text in page for text in ("the best 200", "first 200 of 300 rows", "at most 40"))

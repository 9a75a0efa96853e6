import math

import numpy as np
import pytest

from harness.analysis.comparison import Standing, interval, pair
from harness.analysis.results import Series

ERRORS = np.geomspace(0.01, 1, 8)


def test_a_clean_sweep_has_the_exact_p_value():
    found = pair(*(Standing("", dict(enumerate(ERRORS**power))) for power in (1.0, 1.0)))
    assert (found.p_value, found.distinct) == (1, False)
    found = pair(
        Standing("a", dict(enumerate(ERRORS))),
        Standing("b", dict(enumerate(ERRORS * np.arange(2, 10)))),
    )
    assert (found.wins, found.first_ahead) == (8, True)
    assert found.p_value == pytest.approx(2 / 2**8)


def test_the_bootstrap_interval_has_the_width_of_theory():
    values = np.random.default_rng(0).normal(size=400)
    low, high = interval(values, "coverage95")
    assert high - low == pytest.approx(2 * 1.96 * values.std() / 20, rel=0.1)
    low, high = interval(np.exp(3 * values), "rel_l2")
    assert low < 1 < high < 2
    assert math.isnan(interval([1.0], "rel_l2")[0])


@pytest.mark.parametrize(
    ("metric", "centre", "has_interval"),
    [("rel_l2", 2.0, True), ("coverage95", 4.0, True), ("compile_seconds", 9.0, False)],
)
def test_each_metric_has_its_statistic(make_runs, metric, centre, has_interval):
    values = [1.0, 2.0, 9.0]
    runs = [
        run.updated(metrics={"u": {metric: values[run.seed]}}) for run in make_runs("m", values)
    ]
    assert Series(tuple(runs)).centre("u", metric) == centre
    assert math.isfinite(interval(values, metric)[0]) == has_interval

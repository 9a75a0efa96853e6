import numpy as np
import pytest

from harness.analysis.paper.measurements import rate_limit, source_errors
from harness.storage.predictions import OnGrid
from problems import PROBLEMS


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

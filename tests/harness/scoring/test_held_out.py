import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import harness
from harness.scoring.held_out import KEPT, blocks_of, shortened, training_tasks


@given(st.lists(st.integers(0, 40), min_size=5, max_size=60), st.integers(2, 6))
def test_each_observation_is_held_out_once_with_its_replicates(times, folds):
    times = np.array([-1, 41, *times], float)
    model = harness.Model(coordinates=["t"], fields=["u"], equations=["u_t = 0"])
    task = harness.Task(model, {"t": (-1, 41)}, {"u": harness.Observations(times[:, None], times)})
    absent = sum(
        ~np.isin(times, each.observations["u"].values) for each in training_tasks(task, folds)
    )
    assert absent.tolist() == [0, 0, *[1] * (len(times) - 2)]
    assert (blocks_of(task, "u", folds) == KEPT).sum() == 2


def test_a_long_record_is_tested_where_it_varies_most():
    t, start = np.arange(30_000.0), {"at": {"t": 0}, "equation": "u = 0"}
    model = harness.Model(
        coordinates=["t"], fields=["u"], equations=["u_t = 0"], conditions=[start]
    )
    seen = harness.Observations(t[:, None], np.sin(t) * np.exp(-(((t - 21_000) / 500) ** 2)))
    found = shortened(harness.Task(model, {"t": (0, t[-1])}, {"u": seen}))
    assert found.domain["t"][0] < 20_300 < 21_700 < found.domain["t"][1]
    assert (len(found.observations["u"].values), found.model.conditions) == (5001, ())

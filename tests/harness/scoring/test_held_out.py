import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import harness
from harness.scoring.held_out import KEPT, blocks_of, training_tasks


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

"""A task's experiments, and its flat view of them."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from problems.model import Model
from problems.model.joint import joint_task, restored, subset
from problems.model.task import Observations, Task

MODEL = Model(coordinates=["t"], fields=["h"], equations=["h_t = s"], corrections={"s": ["h"]})
SPANS = st.lists(st.tuples(st.floats(-50, 50), st.floats(0.1, 50)), min_size=2, max_size=4)


def experiments(spans):
    times = [np.linspace(start, start + length, 5) for start, length in spans]
    return [
        Task(MODEL, {"t": (t[0], t[-1])}, {"h": Observations(t[:, None], t**2, 0.1)}) for t in times
    ]


@given(SPANS)
def test_the_experiments_come_back_from_the_flat_view(spans):
    own = experiments(spans)
    task = joint_task(own)
    assert list(task.observations) == [f"h_{n + 1}" for n in range(len(own))]
    flat = Task(task.model, task.domain, task.observations)
    back = restored(flat, MODEL, [each.domain for each in own]).experiments
    for before, after in zip(own, back, strict=True):
        assert np.allclose(after.observations["h"].points, before.observations["h"].points)
        assert np.array_equal(after.observations["h"].values, before.observations["h"].values)


def test_a_subset_hides_its_rows_from_the_experiments_too():
    rows = {"h_1": np.arange(5) < 2, "h_2": np.arange(5) > 2}
    task = subset(joint_task(experiments([(0, 4), (10, 8)])), rows)
    assert [each.observations["h"].values.tolist() for each in task.experiments] == [
        [0, 1],
        [256, 324],
    ]
    assert task.observations["h_2"].values.tolist() == [256, 324]

"""The probabilities of rival formulas."""

import numpy as np
import pytest

from methods.gp.mixture import probabilities
from tests.methods.gp_local.test_local_fits import GP, task_of


def test_two_formulas_that_the_data_cannot_tell_apart_are_equally_likely():
    t = np.linspace(0, 3, 15)
    twins = {"x": np.exp(-t), "y": np.exp(-t)}
    equations = ["x_t = s", "y_t = s"]
    task = task_of(equations, t, twins, 0.02 * np.cos(9 * t), corrections={"s": ["x", "y"]})
    structures = GP.fit(task, GP.settings(), 0).diagnostics["structures"]
    terms = [list(each["formulas"].get("s", {"terms": ()})["terms"]) for each in structures]
    x, y = (probabilities(structures) @ [own == [a] for own in terms] for a in ("a0", "a1"))
    assert x + y > 0.5
    assert x == pytest.approx(y, rel=0.25)

"""The points from which the search starts."""

import numpy as np
from scipy.linalg import expm

from methods import METHODS
from methods.gp.hypothesis import hypotheses
from methods.gp.local.records import Records
from methods.gp.local.series import SeriesSurvey
from methods.gp.local.starts import shooting_start
from problems.model import Model
from problems.model.task import Observations, Task


def test_the_shooting_start_solves_the_equations_at_the_guesses_whatever_the_data():
    guesses, t = {"slow": 0.3, "fast": 3000}, np.linspace(0, 10, 30)
    model = Model(
        coordinates=["t"],
        fields=["a", "b", "c"],
        equations=["a_t = -slow*a", "b_t = slow*a - fast*b", "c_t = fast*b"],
        parameters={name: {"guess": value, "min": 0} for name, value in guesses.items()},
        conditions=[{"at": {"t": 0}, "equation": each} for each in ("a = 2", "b = 0", "c = 0")],
    )
    seen = np.random.default_rng(100).normal(2 - 2 * np.exp(-t), 0.02)
    task = Task(model, {"t": (0, 10)}, {"c": Observations(t[:, None], seen)})
    survey, settings = SeriesSurvey.of(Records([task])), METHODS["gp"].settings()
    state = shooting_start(survey, hypotheses(task, settings.correction_inputs, False)[0], settings)
    values, rates = state.sizes.values, np.array([[-0.3, 0, 0], [0.3, -3000, 0], [0, 3000, 0]])
    later = values["t"] > 1
    exact = expm(rates * values["t"][later, None, None]) @ [2, 0, 0]
    found = np.column_stack([values[name][later] for name in "abc"])
    np.testing.assert_allclose(found, exact, rtol=0.01)

import numpy as np
import pytest

from harness.scoring.trivial import trivial_answer, trivial_errors
from problems import PROBLEMS


def test_the_errors_of_a_zero_correction():
    """On the ode, ‖0.2 cos u − 1.5 u (1 − u)‖ over ‖1.5 u (1 − u)‖."""
    assert trivial_errors(PROBLEMS["ode"])["phi"] == pytest.approx(0.425, abs=5e-4)
    assert trivial_errors(PROBLEMS["channel"])["s"] == 1
    assert {"sx": 1, "sy": 1}.items() <= trivial_errors(PROBLEMS["cavity"]).items()


def test_the_uncorrected_transfer_solves_the_uncorrected_equation():
    t, u = PROBLEMS["ode"].grid()[:, 0], trivial_answer(PROBLEMS["ode"])["u_transfer"]
    slope = 0.5 * np.sin(2 * np.pi * t) + 0.2 * np.cos(u)
    assert u[0] == 0.05
    assert np.allclose(np.gradient(u, t, edge_order=2), slope, atol=5e-4)

import numpy as np
import pytest

from methods.core.residuals.transforms import constrain
from problems.model.parts import Unknown


@pytest.mark.parametrize("bounds", [{}, {"min": 0}, {"max": 3}, {"min": 1, "max": 5}])
def test_an_unknown_starts_at_its_guess_and_stays_in_bounds(bounds):
    values = constrain(np.array([-20.0, 0, 20]), Unknown(guess=2, **bounds), np)
    assert values[1] == pytest.approx(2)
    assert bounds.get("min", -np.inf) < values[0] < 2 < values[2] < bounds.get("max", np.inf)

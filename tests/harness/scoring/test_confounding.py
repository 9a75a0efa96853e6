import pytest

import harness
from harness.scoring.confounding import confounded


@pytest.mark.parametrize(
    ("equation", "arguments", "is_confounded"),
    [
        ("u_t = -k*u + s", ["u"], True),
        ("u_tt = -k*u_t + s", ["u"], False),
        ("u_t = k*sin(t) + s", ["u"], False),
        ("u_tt = -k*u_t + s", ["t"], True),
    ],
)
def test_a_parameter_that_a_correction_can_absorb_is_named(equation, arguments, is_confounded):
    model = harness.Model(
        coordinates=["t"],
        fields=["u"],
        equations=[equation],
        parameters={"k": {"guess": 1}},
        corrections={"s": arguments},
    )
    assert bool(list(confounded(model, 1, {}))) == is_confounded

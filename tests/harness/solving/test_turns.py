"""A forecast feels every pulse of its forcing, however long the system has been at rest."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import i0e

import harness

pytestmark = pytest.mark.slow

# Each has an area of 1.
PULSES = [
    "exp(-((t - {at})/{width})**2)/{width}/sqrt(pi)",
    "(sign(t - {at} + {width}/2) - sign(t - {at} - {width}/2))/2/{width}",
    "1/(1 + ((t - {at})/{width})**2)**2*2/pi/{width}",
]


def filled(folder, inflow="v", **entries):
    """A tank that keeps all that flows in."""
    t = np.arange(31) / 10
    table = {"t": t, "v": 1.0 * (t >= 1)}
    table["h"] = np.random.default_rng(0).normal(np.maximum(t - 1, 0), 0.002)
    model = {"coordinates": ["t"], "fields": ["h"], "equations": [f"h_t = {inflow}"]}
    model |= {"inputs": {"v": "steps"}} | entries
    return harness.fit(model, table, folds=0, out=folder, report=False, progress=False)


@pytest.fixture(scope="module")
def tank(tmp_path_factory):
    return filled(tmp_path_factory.mktemp("tank"))


def level(tank, time, inflow):
    return harness.forecast(tank, [time], initial="h=0", forcing=f"v={inflow}", draws=2).h_median[0]


@settings(max_examples=20)
@given(st.sampled_from(PULSES), st.floats(10, 500), st.sampled_from([0.3, 1e-2, 1e-4]))
def test_a_pulse_adds_its_area(tank, pulse, at, width):
    assert level(tank, 600.0, pulse.format(at=at, width=width)) == pytest.approx(1, rel=1e-3)


def test_every_pulse_of_a_train_counts(tank):
    expected = 10 * 2 * np.pi * i0e(1e4)
    assert level(tank, 20 * np.pi, "exp(-1e4*(1 + cos(t)))") == pytest.approx(expected, rel=1e-3)


def test_a_pulse_in_the_model_counts(tmp_path):
    inflow = "v + " + PULSES[0].format(at="due", width=0.01)
    tank = filled(tmp_path, inflow, parameters={"due": 20.0})
    assert level(tank, 30.0, "0") == pytest.approx(1, rel=1e-3)


def test_too_many_cycles_are_refused(tank):
    with pytest.raises(harness.InputError, match=r"more than 20,000 times.*before t = 3141\d"):
        level(tank, 1e6, "1 + sin(t)")

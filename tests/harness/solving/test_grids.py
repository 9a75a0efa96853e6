"""A forecast's band allows for the error of a grid that could not be refined far enough."""

import numpy as np
import pandas as pd
import pytest

import harness
from harness.solving import grids

pytestmark = pytest.mark.slow

PLACES = np.linspace(0, 1, 41)


def wave(x, t, cycles=1):
    return np.sin(2 * np.pi * cycles * (x - t))


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    """A wave goes round a ring unchanged. The speed is known, so the draws hardly differ."""
    x, t = (each.ravel() for each in np.meshgrid(np.arange(16) / 16, np.linspace(0, 0.5, 11)))
    table = {"x": x, "t": t, "u": np.random.default_rng(0).normal(wave(x, t), 0.002)}
    model = {"coordinates": ["x", "t"], "fields": ["u"], "equations": ["u_t = -u_x"]}
    model |= {"periodic": ["x"], "domain": {"x": [0, 1]}}
    out = tmp_path_factory.mktemp("ring")
    return harness.fit(model, table, folds=0, out=out, report=False, progress=False)


def forecast(ring, cycles, at):
    return harness.forecast(ring, at, initial=f"u=sin({2 * cycles}*pi*x)")


@pytest.mark.parametrize("limit", [("CELLS", {1: (50, 100)}), ("_MOST_WORK", 1)])
def test_the_band_holds_the_error_of_an_unsettled_grid(ring, monkeypatch, limit):
    monkeypatch.setattr(grids, *limit)
    at = pd.DataFrame({"x": np.tile(PLACES, 2), "t": np.repeat([0.3, 1.0], len(PLACES))})
    found, truth = forecast(ring, 7, at), wave(at.x, at.t, 7)
    assert np.abs(found.u_median - truth).max() > 0.002
    assert ((found.u_low95 < truth) & (truth < found.u_high95)).all()
    assert "At 82 of the points" in " ".join(found.attrs["warnings"])
    alone = forecast(ring, 7, at[3:4])
    assert alone.to_numpy() == pytest.approx(found[3:4].to_numpy(), abs=1e-3)


def test_a_settled_grid_adds_its_own_small_error_to_the_band(ring):
    found = forecast(ring, 1, {"x": PLACES, "t": np.ones(len(PLACES))})
    assert found.u_median.to_numpy() == pytest.approx(wave(PLACES, 1), abs=0.002)
    assert ((found.u_low95 < wave(PLACES, 1)) & (wave(PLACES, 1) < found.u_high95)).mean() > 0.9
    assert (found.u_high95 - found.u_low95).max() < 0.005
    assert not found.attrs["warnings"]


def test_a_pulse_between_the_nodes_of_the_coarse_grids_is_followed(ring):
    at = {"x": [0.31, 0.325, 0.6], "t": [0.02] * 3}
    found = harness.forecast(ring, at, initial="u=exp(-((x - 0.305)/0.0015)**2)", draws=40)
    assert found.u_low95[1] < 1 < found.u_high95[1]
    assert found.u_median[1] > 0.5
    assert found.u_high95[2] < 0.1


def test_a_pulse_between_the_nodes_of_the_finest_grid_is_refused(ring):
    with pytest.raises(harness.InputError, match="formula for u varies too finely"):
        harness.forecast(ring, {"x": [0.3], "t": [0.01]}, initial="u=exp(-((x - 0.3003)/1e-4)**2)")


def test_rounding_in_a_formula_is_no_variation(ring):
    found = harness.forecast(ring, {"x": [0.3], "t": [0.1]}, initial="u=sin(x)**2 + cos(x)**2")
    assert found.u_median[0] == pytest.approx(1)


def test_a_short_and_narrow_pulse_of_forcing_is_followed(tmp_path):
    x, t = (each.ravel() for each in np.meshgrid(np.linspace(0, 1, 9), np.linspace(0, 1, 9)))
    table = {"x": x, "t": t, "f": 1 + 0 * x, "u": np.random.default_rng(0).normal(t, 0.002)}
    model = {"coordinates": ["x", "t"], "fields": ["u"], "equations": ["u_t = 1e-4*u_xx + f"]}
    model |= {"periodic": ["x"], "domain": {"x": [0, 1]}, "inputs": {"f": "linear"}}
    fitted = harness.fit(model, table, folds=0, out=tmp_path, report=False, progress=False)
    pulse = "f=exp(-((x - 0.305)/0.001)**2 - ((t - 5)/1e-3)**2)/1e-6/pi"
    at = {"x": [0.305], "t": [6.0]}
    found = harness.forecast(fitted, at, initial="u=0", forcing=pulse, draws=2)
    assert found.u_median[0] == pytest.approx(1 / np.sqrt(np.pi * (1e-6 + 4e-4)), rel=0.02)

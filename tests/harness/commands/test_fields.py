"""From measurements in two space coordinates to a forecast, and to the report's pictures."""

import numpy as np
import pandas as pd
import pytest

import harness
from harness.analysis.choice import open_run
from harness.presentation.figures import studies

pytestmark = pytest.mark.slow


def grid(**ticks):
    columns = (each.ravel() for each in np.meshgrid(*ticks.values(), indexing="ij"))
    return pd.DataFrame(dict(zip(ticks, columns, strict=True)))


def fit(folder, table, truth, **model):
    table = table.assign(u=np.random.default_rng(100).normal(truth(table), 0.003))
    found = harness.fit(
        {"fields": ["u"]} | model, table, folds=0, out=folder, report=False, progress=False
    )
    assert found.trust == "good"
    return found


def cooling(at, m=1):
    return (
        np.sin(m * np.pi * at.x)
        * np.sin(np.pi * at.y)
        * np.exp(-0.05 * np.pi**2 * (1 + m**2) * at.t)
    )


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    ticks = np.linspace(0, 1, 11)
    return fit(
        tmp_path_factory.mktemp("plate"),
        grid(x=ticks, y=ticks, t=ticks),
        cooling,
        coordinates=["x", "y", "t"],
        equations=["u_t = D*(u_xx + u_yy)"],
        parameters={"D": {"guess": 1, "min": 0}},
        conditions=[{"at": {name: end}, "equation": "u = 0"} for name in "xy" for end in (0, 1)],
    )


def test_a_plate_is_forecast_beyond_its_data_and_from_a_new_start(plate):
    at = grid(x=[0, 0.3], y=[0.4, 0.5], t=[0.5, 2])
    for initial, m in ((None, 1), ("u=sin(2*pi*x)*sin(pi*y)", 2)):
        found = harness.forecast(plate, at, initial=initial)
        assert found.u_median.to_numpy() == pytest.approx(cooling(at, m), abs=0.002)


def test_a_plate_starts_from_a_snapshot(plate):
    at = grid(t=[0, 0.5], x=np.linspace(0, 1, 12), y=np.linspace(0, 1, 12))
    at["u"] = np.random.default_rng(0).normal(cooling(at, 2), 0.003)
    found = harness.forecast(plate, at, start_from=144)
    assert found.u_median.to_numpy() == pytest.approx(cooling(at, 2), abs=0.01)
    with pytest.raises(harness.InputError, match="needs 25 measurements of u"):
        harness.forecast(plate, at, start_from=10)


def test_the_maps_show_a_field_and_its_residuals_at_three_times(plate):
    figure = studies.fields(open_run(plate, None), None)
    images = {
        axes.get_title(): axes.collections[0].get_array()
        for axes in figure.axes
        if axes.get_title()
    }
    assert len(images) == 6
    assert images["u, t = 1.00"].max() == pytest.approx(np.exp(-0.1 * np.pi**2), abs=0.003)
    assert images["u measured less fitted, t = 0"].std() == pytest.approx(0.003, rel=0.3)


def profile(at):
    """Between plates, a fluid whose shear rate is τ + τ³ at the stress τ = G y."""
    return at.G * (1 - at.y**2) / 2 + at.G**3 * (1 - at.y**4) / 4


@pytest.fixture(scope="module")
def channel(tmp_path_factory):
    return fit(
        tmp_path_factory.mktemp("channel"),
        grid(G=[0.5, 1.0, 2.0], y=np.linspace(-1, 1, 41)),
        profile,
        coordinates=["y"],
        constants=["G"],
        equations=["diff(eta*u_y, y) = -G"],
        corrections={"eta": {"arguments": ["u_y^2"], "positive_near": 0.5}},
        conditions=[{"at": {"y": end}, "equation": "u = 0"} for end in (-1, 1)],
        data={"group": "G"},
    )


def test_a_flux_form_is_solved_under_a_new_constant(channel):
    at = grid(G=[1.5], y=np.linspace(-1, 1, 5))
    for found in (
        harness.forecast(channel, at),
        harness.forecast(channel, at[["y"]], forcing="G=1.5"),
    ):
        assert found.u_median.to_numpy() == pytest.approx(profile(at), abs=0.01)
        assert found.eta_median[2] == pytest.approx(1, abs=0.05)
    with pytest.raises(harness.InputError, match="boundary value problem, which has no start"):
        harness.forecast(channel, at, initial="u=1")


def test_a_corrections_picture_reaches_the_wall_with_the_band_of_predict(channel):
    axes = studies.corrections(open_run(channel, None), None).axes[0]
    x, y = axes.collections[0].get_paths()[0].vertices.T
    wall = harness.predict(channel, [-1.0, 1.0])
    assert x.max() == pytest.approx(100, rel=0.05)
    assert y[x == x.max()].min() < wall.eta_3_mean.min() - 1.5 * wall.eta_3_std.min()
    assert y[x == x.max()].min() > 0.95 * wall.eta_3_mean.min()


def test_a_steady_model_with_an_open_wall_is_not_solved_under_a_new_forcing(tmp_path):
    ticks = np.linspace(0, 1, 9)
    fitted = fit(
        tmp_path,
        grid(G=[1.0], x=ticks, y=ticks),
        lambda at: at.x * at.y - at.x**2,
        coordinates=["x", "y"],
        constants=["G"],
        equations=["u_xx + u_yy = -2*G"],
    )
    with pytest.raises(harness.InputError, match="need 2 conditions along x, and it has 0"):
        harness.forecast(fitted, [[0.5, 0.2]], forcing="G=2")
    assert harness.forecast(fitted, [[0.5, 0.2]]).u_median[0] == pytest.approx(-0.15, abs=0.005)

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import harness


def test_bands_widen_with_a_warning_beyond_the_data(falling):
    inside, outside = (
        harness.forecast(falling, {"t": [0.0, 0.2]}, initial=f"h=80,h_t={v}", using="function")
        for v in (-8, -25)
    )
    assert not inside.attrs["warnings"]
    assert "h_t is outside the range that the data covered" in outside.attrs["warnings"][0]
    assert outside.s_std[0] > 20 * inside.s_std[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": "hh=3"}, "Did you mean 'h'"),
        ({"initial": "h=47,5"}, "decimal points"),
        ({"initial": "h=1/0"}, "not a finite number"),
        ({"initial": "h=x"}, "uses 'x'"),
        ({"initial": "t=2"}, "starts at t = 2"),
        ({"using": "formulas"}, "Did you mean 'formula'"),
        ({"terms": "exp(z)"}, "In the term"),
        ({"forcing": "f=1"}, "no source"),
    ],
)
def test_wrong_forecasts_are_refused(falling, options, message):
    with pytest.raises(harness.InputError, match=message):
        harness.forecast(falling, {"t": [1.0]}, **options)


@pytest.mark.slow
def test_a_pde_is_forecast_from_a_new_profile(tmp_path, examples):
    fitted = harness.fit(examples / "spreading.toml", folds=0, out=tmp_path, progress=False)
    assert fitted.best.metrics["D"]["low95"] < 0.01 < fitted.best.metrics["D"]["high95"]
    x = np.linspace(0, 1, 201)

    def rates(_, u):
        return 0.01 * np.diff(np.pad(u, 1, "reflect"), 2) * 200**2 + u * (1 - u)

    exact = solve_ivp(rates, (0, 1), 0.4 + 0.2 * np.cos(2 * np.pi * x), "BDF", rtol=1e-7).y[
        ::20, -1
    ]
    found = harness.forecast(
        tmp_path, {"x": x[::20], "t": np.ones(11)}, initial="u=0.4+0.2*cos(2*pi*x)"
    )
    assert not found.attrs["warnings"]
    assert (np.abs(found.u_mean - exact) < np.minimum(3 * found.u_std, 0.02)).all()


def test_a_correction_of_time_is_not_transferred(tmp_path):
    (run,) = harness.run(
        "ode", "gp", settings=["gp.correction_inputs=coordinates"], out=tmp_path, progress=False
    ).runs
    assert "u_transfer" not in run.metrics
    with pytest.raises(harness.InputError, match="as a function of the state"):
        harness.forecast(run, {"t": [1.0]}, initial="u=0.1")

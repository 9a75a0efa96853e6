"""A forecast or a prediction is of the problem that was stated, or it is refused."""

import numpy as np
import pandas as pd
import pytest
import sympy

import harness

pytestmark = pytest.mark.slow


def fit(folder, table, equations, fields=("u",), coordinates=("t",), **entries):
    model = {"coordinates": coordinates, "fields": fields, "equations": equations} | entries
    return harness.fit(model, table, folds=0, out=folder, report=False, progress=False)


def noisy(values, level=0.002):
    return np.random.default_rng(0).normal(values, level)


@pytest.fixture(scope="module")
def rod(tmp_path_factory):
    """Its ends are held at zero, and its model does not say so."""
    x, t = (each.ravel() for each in np.meshgrid(np.linspace(0, 1, 15), np.linspace(0, 1, 11)))
    table = {"x": x, "t": t, "u": noisy(cooled(x, t))}
    entries = {"coordinates": ["x", "t"], "corrections": {"s": ["u"]}}
    return fit(tmp_path_factory.mktemp("rod"), table, ["u_t = 0.1*u_xx + s"], **entries)


def cooled(x, t):
    return np.sin(np.pi * x) * np.exp(-(0.5 + 0.1 * np.pi**2) * t)


@pytest.mark.parametrize(
    "using", ["function", pytest.param("formula", marks=pytest.mark.regression)]
)
def test_an_open_boundary_follows_its_fitted_values(rod, using):
    at = pd.DataFrame({"x": [0, 0.5, 0.3], "t": [1, 1, 0.01]})
    found = harness.forecast(rod, at, using=using)
    assert found.u_median.to_numpy() == pytest.approx(cooled(at.x, at.t), abs=0.005)
    assert "follows the fitted values" in found.attrs["warnings"][0]
    alone = harness.forecast(rod, at[2:], using=using)
    assert alone.to_numpy() == pytest.approx(found[2:].to_numpy(), abs=1e-5)


@pytest.mark.parametrize(("t", "initial"), [(1.5, None), (0.5, "u=1"), (0.5, "t=0.2")])
def test_an_open_boundary_is_asked_for_beyond_the_fitted_experiment(rod, t, initial):
    with pytest.raises(harness.InputError, match=r"no condition on u at x = 0.*conditions = "):
        harness.forecast(rod, {"x": [0.5], "t": [t]}, initial=initial, using="function")


def test_conditions_at_both_ends_are_met(tmp_path):
    y = np.linspace(-1, 1, 30)
    walls = [{"at": {"y": end}, "equation": "u = 0"} for end in (-1, 1)]
    entries = {"coordinates": ["y"], "conditions": walls, "parameters": {"G": {"guess": 1}}}
    fitted = fit(tmp_path, {"y": y, "u": noisy(1 - y**2)}, ["u_yy = -G"], **entries)
    found = harness.forecast(fitted, [-1.0, 0.0, 1.0])
    assert found.u_median.to_numpy() == pytest.approx([0, 1, 0], abs=0.002)


@pytest.fixture(scope="module")
def coil(tmp_path_factory):
    """I′ = v − I/2, from two starts, with v raised from 0 to 1 at t = 1."""
    t = np.arange(31) / 10
    runs = [
        pd.DataFrame(
            {
                "run": str(start),
                "t (s)": t,
                "v [V]": 1.0 * (t >= 1),
                "I (A)": noisy(current(t, start)),
            }
        )
        for start in (-5, 2)
    ]
    entries = {"inputs": {"v": "steps"}, "corrections": {"s": ["I"]}, "data": {"group": "run"}}
    entries |= {"parameters": {"L": 1.0}}
    return fit(
        tmp_path_factory.mktemp("coil"), pd.concat(runs), ["L*I_t = v + s"], ["I"], **entries
    )


def current(t, start):
    return start * np.exp(-t / 2) + 2 * (1 - np.exp(-np.maximum(t - 1, 0) / 2))


@pytest.mark.parametrize(
    "text", ["t\n2", "t (s)\n2", "t [ms]\n2000", "t\nms\n2000", "t\n2000 ms", "t,note\n-,\n2,a"]
)
def test_times_in_the_points_are_converted(coil, tmp_path, text):
    (path := tmp_path / "at.csv").write_text(text)
    assert harness.forecast(coil, path).I_median[0] == pytest.approx(current(2, -5), abs=0.01)
    assert harness.predict(coil, path).I_2_mean[0] == pytest.approx(current(2, 2), abs=0.01)


@pytest.mark.parametrize(
    ("at", "options", "message"),
    [
        ({"t": [0, 1], "v (mV)": [5, 6]}, {}, "is in mV, but the fit has v in V"),
        ({"t": [0, 1], "I (mA)": [5, 6]}, {"start_from": 2}, "is in mA, but the fit has I in A"),
        ({"t (m)": [1]}, {}, "is in m, but the fit has t in s"),
        ({"t": [0, 1, 2], "v": [1, -999, 0]}, {}, "missing = "),
        ({"t": [4]}, {}, "v is known for t from 0 to 3 only"),
        ({"t": [2, 3], "v": [1, 0]}, {}, "v is known for t from 2 to 3 only"),
        ({"t": [1], "L": [2]}, {}, "L is a parameter"),
        ({"t": [1]}, {"draws": 100_000_000}, "from 2 to 2,000"),
    ],
)
def test_a_forecast_refuses_what_it_would_have_to_guess(coil, at, options, message):
    with pytest.raises(harness.InputError, match=message):
        harness.forecast(coil, at, **options)


def test_a_prediction_takes_only_the_fitted_inputs(coil):
    assert len(harness.predict(coil, {"t": [0.5, 2], "v": [0, 1]})) == 2
    with pytest.raises(harness.InputError, match="v is 3, which it was not"):
        harness.predict(coil, {"t": [0.5, 2], "v": [0, 3]})


def test_a_prediction_is_empty_outside_the_fitted_times(coil):
    found = harness.predict(coil, [-1, 3, 3.02, 8, 1e300])
    assert found.I_2_mean.isna().tolist() == [True, False, False, True, True]
    assert np.isnan(coil.to_xarray([8.0], draws=2).I).all()


def test_every_size_has_a_limit(coil):
    for call, message in [
        (lambda: harness.predict(coil, [1.0], draws=10**8), "from 2 to 10,000"),
        (lambda: harness.discover(coil, draws=10**8), "from 2 to 2,000"),
        (lambda: harness.discover(coil, terms=["I"] * 201), "at most 200 terms"),
        (lambda: coil.to_xarray(np.zeros(10**5), draws=1000), "at most 10,000 points"),
        (lambda: harness.run("ode", "gp", seeds="0-99999"), "100,000 runs"),
        (lambda: harness.run("ode", "gp", jobs=10**6), "--jobs must be from 1 to"),
    ]:
        with pytest.raises(harness.InputError, match=message):
            call()


def test_names_labels_and_units_read_back_as_they_were(coil, tmp_path, command):
    _, text, _ = command(
        "discover", coil.folder, "--format", "sympy", "--write", tmp_path / "a.toml"
    )
    (symbol,) = (formula := sympy.sympify(text.partition("=")[2])).free_symbols
    assert (symbol.name, float(formula.subs(symbol, 2))) == ("I", pytest.approx(-1, rel=0.01))
    again = harness.preview(tmp_path / "a.toml")
    assert list(again.experiments) == ["-5", "2"]
    assert again.columns == {"t": "t (s)", "I": "I (A)", "v": "v (V)"}


def test_an_initial_condition_follows_the_variable_that_is_given(tmp_path):
    t, share = np.linspace(0, 3, 20), [{"at": {"t": 0}, "equation": "u + v = 1"}]
    table = {"t": t, "u": noisy(0.9 * np.exp(-t))}
    entries = {"conditions": share, "parameters": {"k": {"guess": 2}}}
    fitted = fit(tmp_path, table, ["u_t = -k*u", "v_t = k*u"], ["u", "v"], **entries)
    assert harness.forecast(fitted, [0.0], initial="u=0.4").v_median[0] == pytest.approx(0.6)

"""Each entry of the model language, from made-up data with a known answer to a forecast."""

import runpy

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import harness

pytestmark = pytest.mark.slow

TANK = {
    "coordinates": ["time"],
    "fields": ["h"],
    "inputs": {"pump": "steps"},
    "equations": ["dh/dtime = −0.4 × h + b × pump + s"],
    "parameters": {"b": {"guess": 1.0, "min": 0}},
    "corrections": {"s": {"arguments": ["h"]}},
}
TIMES = np.linspace(0, 20, 161)


def solved(rates, start, times):
    return solve_ivp(rates, times[[0, -1]], start, t_eval=times, rtol=1e-9, atol=1e-11).y


def noisy(values, level):
    return values + level * np.random.default_rng(0).standard_normal(np.shape(values))


def tank(levels, start):
    """h' = −0.4 h + 0.7 pump − 0.1 h², with the pump held between rows."""
    pump, h = np.resize(np.repeat(levels, 20), len(TIMES)), [start]
    for value in pump[:-1]:
        h.append(
            solved(lambda _, y, u=value: -0.4 * y + 0.7 * u - 0.1 * y**2, h[-1:], TIMES[:2])[0, 1]
        )
    return pd.DataFrame({"time": TIMES, "pump": pump, "h": h})


def grid(x, t):
    return tuple(each.ravel() for each in np.meshgrid(x, t, indexing="ij"))


def holds(fitted, name, truth, within):
    found = fitted.best.metrics[name]
    return abs(found["mean"] - truth) < min(4 * found["std"], within * abs(truth))


def quiet_fit(model, data, out, **more):
    found = harness.fit(model, data, out=out, report=False, progress=False, **{"folds": 0} | more)
    assert found.ok
    return found


@pytest.fixture
def fit(tmp_path):
    return lambda model, data, **more: quiet_fit(model, data, tmp_path, **more)


@pytest.fixture(scope="module")
def pumped(tmp_path_factory):
    data = tank([2, 0, 3, 1, 0, 2.5, 0.5, 3], 0.0)
    return quiet_fit(TANK, data.assign(h=noisy(data.h, 0.01)), tmp_path_factory.mktemp("tank"))


def test_a_forecast_follows_the_input_in_its_points(pumped):
    assert holds(pumped, "b", 0.7, 0.02)
    new = tank([1, 3, 0, 0, 2], 0.5)
    found = harness.forecast(pumped.folder, new.drop(columns="h"), initial="h=0.5")
    assert np.abs(found.h_mean - new.h).max() < 0.02
    assert not any("column pump" in text for text in found.attrs["warnings"])
    without = harness.forecast(pumped.folder, new[["time"]], initial="h=0.5")
    assert any("no column pump" in text for text in without.attrs["warnings"])


def test_start_from_never_reads_the_later_rows(pumped):
    new = tank([1, 3, 0, 0, 2], 2.0)
    spoiled = new.assign(h=[*new.h[:8], *["later"] * (len(new) - 8)])
    found = harness.forecast(pumped.folder, new, start_from=8)
    assert np.abs(found.h_mean - new.h).max() < 0.02
    assert found.equals(harness.forecast(pumped.folder, spoiled, start_from=8))
    with pytest.raises(harness.InputError, match="from 1 to 161"):
        harness.forecast(pumped.folder, new, start_from=162)


def test_a_correction_reads_a_smooth_input(fit):
    def drive(t):
        return np.sin(t) + 0.5 * np.sin(2.3 * t)

    (w,) = solved(lambda t, y: -y + np.tanh(2 * drive(t)), [0.0], TIMES)
    model = {
        "coordinates": ["t"],
        "fields": ["w"],
        "inputs": {"v": "smooth"},
        "equations": ["w_t = -w + s"],
        "corrections": {"s": ["v"]},
    }
    fitted = fit(model, {"t": TIMES, "v": drive(TIMES), "w": noisy(w, 0.005)})
    found = harness.predict(fitted.folder, {"t": TIMES})
    assert np.sqrt(np.mean((found.s_mean - np.tanh(2 * drive(TIMES))) ** 2)) < 0.02


def test_a_measured_output_reveals_a_hidden_field(fit):
    t = np.linspace(0, 6, 60)
    a, b = solved(lambda _, y: [-y[0], y[0] - 0.35 * y[1]], [2.0, 0.5], t)
    model = {
        "coordinates": ["t"],
        "fields": ["a", "b"],
        "equations": ["a_t = -a", "b_t = a - k*b"],
        "parameters": {"k": {"guess": 1, "min": 0}},
        "outputs": {"signal": "a + 3*b"},
    }
    fitted = fit(model, {"t": t, "a": noisy(a, 0.01), "signal": noisy(a + 3 * b, 0.01)})
    assert holds(fitted, "k", 0.35, 0.02)
    assert np.abs(harness.predict(fitted.folder, {"t": t}).b_mean - b).max() < 0.01
    later = harness.forecast(fitted.folder, {"t": t, "signal": 2 * (a + 3 * b)}, start_from=30)
    assert np.abs(later.b_mean - 2 * b).max() < 0.1


def test_an_angle_is_found_from_its_sine(fit):
    t = np.linspace(0, 10, 150)
    angle, _ = solved(lambda _, y: [y[1], -4 * np.sin(y[0]) - 0.2 * y[1]], [1.0, 0.0], t)
    model = {
        "coordinates": ["t"],
        "fields": ["θ"],
        "equations": ["d²θ/dt² = -4*sin(θ) - c*θ'"],
        "parameters": {"c": {"guess": 1}},
        "outputs": {"x": "2*sin(θ)"},
    }
    fitted = fit(model, {"t": t, "x": noisy(2 * np.sin(angle), 0.01)})
    assert holds(fitted, "c", 0.2, 0.02)
    assert np.abs(harness.predict(fitted.folder, t).θ_mean - angle).max() < 0.02


def test_relative_noise_is_estimated_over_six_decades(fit):
    t = np.linspace(0, 14, 80)
    model = {
        "coordinates": ["t"],
        "fields": ["c"],
        "equations": ["c_t = -k*c"],
        "parameters": {"k": {"guess": 0.3, "min": 0}},
        "data": {"noise": {"c": "relative"}},
    }
    fitted = fit(model, {"t": t, "c": 500 * np.exp(noisy(-t, 0.1))})
    assert holds(fitted, "k", 1.0, 0.02)
    for found in (harness.predict(fitted.folder, t), harness.forecast(fitted.folder, t)):
        assert np.abs(found.c_mean / (500 * np.exp(-t)) - 1).max() < 0.1


def test_constants_and_parameters_differ_by_experiment(fit):
    t, rates, doses = np.linspace(0.2, 10, 25), {"A": 0.8, "B": 1.6}, {"A": 4.0, "B": 7.0}

    def blood(dose, ka):
        return dose * ka / (ka - 0.2) * (np.exp(-0.2 * t) - np.exp(-ka * t))

    model = {
        "coordinates": ["t"],
        "fields": ["gut", "c"],
        "constants": ["dose"],
        "equations": ["gut_t = -ka*gut", "c_t = ka*gut - ke*c"],
        "conditions": [{"at": {"t": 0}, "equation": each} for each in ("gut = dose", "c = 0")],
        "parameters": {
            "ka": {"guess": 1, "min": 0, "per_experiment": True},
            "ke": {"guess": 0.1, "min": 0},
        },
        "data": {"group": "who"},
    }
    data = pd.concat(
        pd.DataFrame({"who": who, "dose": doses[who], "t": t, "c": blood(doses[who], ka)})
        for who, ka in rates.items()
    )
    fitted = fit(model, data.assign(c=noisy(data.c, 0.02)))
    assert all(holds(fitted, *each, 0.03) for each in [("ke", 0.2), ("ka_1", 0.8), ("ka_2", 1.6)])
    found = harness.forecast(fitted.folder, {"t": t, "dose": 10.0})
    assert np.abs(found.c_mean - blood(10.0, 0.8)).max() < 0.1


def test_dates_and_durations_count_in_the_time_unit(fit):
    minutes = np.arange(0, 120, 3.0)
    since = pd.to_timedelta(minutes, unit="min")
    stamps = pd.Timestamp("2024-02-29 23:00") + since
    model = {
        "coordinates": ["t"],
        "fields": ["T"],
        "equations": ["T_t = -k*(T - 20)"],
        "parameters": {"k": {"guess": 1, "min": 0}},
        "data": {"time_unit": "h"},
    }
    truth = 20 + 60 * np.exp(-1.5 * minutes / 60)
    fitted = fit(model, pd.DataFrame({"t": stamps, "T": noisy(truth, 0.1)}))
    assert holds(fitted, "k", 1.5, 0.01)
    for times in (stamps, since, minutes / 60):
        for answer in (harness.predict, harness.forecast):
            found = answer(fitted.folder, pd.DataFrame({"t": times})[10:])
            assert np.abs(found.T_mean.to_numpy() - truth[10:]).max() < 0.1


def test_a_wave_goes_round_a_ring_with_third_and_fourth_derivatives(fit):
    def wave(x, t, modes):
        rate = {k: -1j * k + 0.05j * k**3 - 0.01 * k**4 for k in modes}
        return sum(size * np.exp(1j * k * x + rate[k] * t) for k, size in modes.items()).real

    x, t = grid(np.linspace(0, 2 * np.pi, 25), np.linspace(0, 3, 13))
    model = {
        "coordinates": ["x", "t"],
        "fields": ["u"],
        "periodic": ["x"],
        "equations": ["u_t = -u_x - a*u_xxx - b*u_xxxx"],
        "parameters": {"a": {"guess": 0.1}, "b": {"guess": 0.02, "min": 0}},
    }
    fitted = fit(model, {"x": x, "t": t, "u": noisy(wave(x, t, {1: 1, 2: 0.5j, 3: 0.4}), 0.01)})
    assert holds(fitted, "a", 0.05, 0.03)
    assert holds(fitted, "b", 0.01, 0.05)
    found = harness.forecast(fitted.folder, {"x": x, "t": t}, initial="u=cos(2*x)")
    assert np.abs(found.u_mean - wave(x, t, {2: 1})).max() < 0.02


def test_a_conductivity_is_learned_inside_a_flux(fit):
    # With k = 1 + u, the potential u + u²/2 solves the linear equation.
    x = np.linspace(0, 1, 60)
    u = np.sqrt(1 + 2 * 6 * x * (1 - x)) - 1
    model = {
        "coordinates": ["x"],
        "fields": ["u"],
        "equations": ["diff(k*u_x, x) = -12"],
        "corrections": {"k": {"arguments": ["u"], "positive_near": 1}},
    }
    found = harness.predict(fit(model, {"x": x, "u": noisy(u, 0.001)}).folder, x)
    assert np.median(np.abs(found.k_mean / (1 + u) - 1)) < 0.02


def test_an_equation_is_not_held_in_a_hole(fit):
    x, y = grid(*[np.linspace(-1, 1, 31)] * 2)
    data = pd.DataFrame({"x": x, "y": y})[np.hypot(x - 0.2, y) > 0.35]
    u = np.log(np.hypot(data.x - 0.2, data.y))
    model = {
        "coordinates": ["x", "y"],
        "fields": ["u"],
        "equations": ["u_xx + u_yy = q"],
        "parameters": {"q": {"guess": 0}},
    }
    data = data.assign(u=noisy(u, 0.002))
    with pytest.raises(harness.InputError, match='region = "data"'):
        harness.preview(model, data)
    fitted = fit(model | {"region": "data"}, data)
    assert abs(fitted.best.metrics["q"]["mean"]) < 0.02
    assert np.abs(harness.predict(fitted.folder, data).u_mean - u.to_numpy()).max() < 0.01


def test_a_plugin_that_does_not_declare_a_feature_is_skipped(examples):
    plugin = runpy.run_path(str(examples / "plugin_method.py"))["TinyPinn"]()
    assert "input" in harness.preview(TANK, tank([1, 2], 0.0), [plugin]).skipped[plugin.name]


@pytest.mark.parametrize("method", ["ensemble", "lvm-gp"])
def test_networks_read_inputs_and_fit_measured_outputs(fit, method):
    t = np.linspace(0, 4, 60)
    model = {
        "coordinates": ["t"],
        "fields": ["a"],
        "inputs": {"v": "smooth"},
        "equations": ["a_t = -a + b*v"],
        "parameters": {"b": {"guess": 1}},
        "outputs": {"signal": "3*a + v"},
    }
    a = np.sin(t) - np.cos(t)
    data = {"t": t, "v": np.sin(t), "signal": noisy(3 * a + np.sin(t), 0.02)}
    assert fit(model, data, methods=method).best.metrics["b"]["mean"] == pytest.approx(2, rel=0.03)


def test_a_network_is_periodic_and_has_third_derivatives(fit):
    x, t = grid(np.linspace(0, 2 * np.pi, 17), np.linspace(0, 2, 9))
    model = {
        "coordinates": ["x", "t"],
        "fields": ["u"],
        "periodic": ["x"],
        "equations": ["u_t = -a*u_xxx"],
        "parameters": {"a": {"guess": 1}},
    }
    data = {"x": x, "t": t, "u": noisy(np.sin(x + 0.5 * t), 0.01)}
    fitted = fit(model, data, methods="ensemble", settings={"ensemble.members": 2})
    assert fitted.best.metrics["a"]["mean"] == pytest.approx(0.5, rel=0.05)
    ends = harness.predict(fitted.folder, {"x": [0, 2 * np.pi], "t": 1.0}).u_mean
    assert ends[0] == pytest.approx(ends[1], abs=1e-5)

"""Models in time that cannot be stepped forward are solved for all their times at once."""

import numpy as np
import pandas as pd
import pytest

import harness

pytestmark = pytest.mark.slow


def fitted(model, table, out, noise=0.002):
    random, table = np.random.default_rng(100), dict(table)
    for name in (name for name in model["fields"] if name in table):
        table[name] = random.normal(table[name], noise)
    return harness.fit(model, table, folds=0, out=out, report=False, progress=False)


def grid(**ticks):
    return pd.DataFrame(dict(zip(ticks, map(np.ravel, np.meshgrid(*ticks.values())), strict=True)))


def assert_holds(found, name, truth, tolerance):
    assert np.abs(found[f"{name}_median"] - truth).max() < tolerance
    assert ((found[f"{name}_low95"] <= truth) & (truth <= found[f"{name}_high95"])).mean() >= 0.8


@pytest.fixture(scope="module")
def algebraic(tmp_path_factory):
    """Its solution is x = 1/(1/x₀ + k t)."""
    t = np.linspace(0, 2, 40)
    model = {"coordinates": ["t"], "fields": ["x", "y"], "equations": ["x_t = -k*y", "y = x^2"]}
    model["parameters"] = {"k": {"guess": 1.0}}
    table = {"t": t, "x": 1 / (1 + 0.7 * t), "y": 1 / (1 + 0.7 * t) ** 2}
    return fitted(model, table, tmp_path_factory.mktemp("algebraic"))


@pytest.mark.parametrize(("initial", "start"), [(None, 1), ("x=2", 2)])
def test_an_algebraic_equation_is_followed_beyond_the_fit(algebraic, initial, start):
    t = np.linspace(0.5, 5, 10)
    found = harness.forecast(algebraic, {"t": t}, initial=initial)
    assert_holds(found, "x", 1 / (1 / start + 0.7 * t), 0.005)
    assert_holds(found, "y", 1 / (1 / start + 0.7 * t) ** 2, 0.01)


@pytest.mark.parametrize(
    ("at", "options", "message"),
    [
        ({"t": [7.0]}, {}, "Keep t up to 6"),
        ({"t": [-1.0]}, {}, "Keep t within"),
        ({"t": [1.0]}, {"initial": "y=1"}, "name in --initial"),
        ({"t": [0.0, 1.0], "x": [1.0, 0.6]}, {"start_from": 1}, "Give x under --initial"),
    ],
)
def test_what_it_cannot_do_is_refused(algebraic, at, options, message):
    with pytest.raises(harness.InputError, match=message):
        harness.forecast(algebraic, at, **options)


def test_a_source_is_not_made_up_beyond_the_fit(tmp_path):
    t = np.linspace(0, 2, 30)
    model = {"coordinates": ["t"], "fields": ["x", "y"], "sources": ["f"]}
    model["equations"] = ["x_t = f - y", "y = 2*x"]
    model["conditions"] = [{"at": {"t": 0}, "equation": "x = 0"}]
    run = fitted(model, {"t": t, "x": t, "y": 2 * t, "f": 1 + 2 * t}, tmp_path)
    with pytest.raises(harness.InputError, match="f is known for t from 0 to 2 only"):
        harness.forecast(run, {"t": [3.0]})
    found = harness.forecast(run, {"t": [0.5, 3.0]}, forcing="f=2", initial="x=3")
    assert found.x_median.to_numpy() == pytest.approx(1 + 2 * np.exp([-1, -6]), abs=1e-3)


def test_a_condition_at_the_last_time_is_met_under_a_new_forcing(tmp_path):
    at = grid(x=np.linspace(0, 1, 12), t=np.linspace(0, 0.5, 10))
    model = {"coordinates": ["x", "t"], "fields": ["u"], "constants": ["a"]}
    model |= {"equations": ["u_t = D*u_xx + a*sin(pi*x)"], "parameters": {"D": {"guess": 0.2}}}
    model["conditions"] = [{"at": {"x": end}, "equation": "u = 0"} for end in (0, 1)]
    model["conditions"].append({"at": {"t": 0.5}, "equation": "u = sin(pi*x)"})

    def exact(a, rate=0.01 * np.pi**2):
        return (a / rate + (1 - a / rate) * np.exp(rate * (0.5 - at.t))) * np.sin(np.pi * at.x)

    run = fitted(model, at.assign(u=exact(1), a=1.0), tmp_path)
    found = harness.forecast(run, at, forcing="a=2")
    assert np.abs(found.u_median - exact(2)).max() < 0.01


def test_an_unsteady_flow_with_a_pressure_decays_from_a_new_start(tmp_path):
    """The vortices of Taylor and Green (1937)."""

    def exact(at, speed):
        size = speed * np.exp(-0.2 * at.t)
        return {
            "u": size * np.sin(at.x) * np.cos(at.y),
            "v": -size * np.cos(at.x) * np.sin(at.y),
            "p": size**2 * (np.cos(2 * at.x) + np.cos(2 * at.y)) / 4,
        }

    model = {"coordinates": ["x", "y", "t"], "fields": ["u", "v", "p"], "periodic": ["x", "y"]}
    model |= {"parameters": {"nu": {"guess": 0.2}}, "domain": {n: [0, 2 * np.pi] for n in "xy"}}
    model["equations"] = [
        "u_t + u*u_x + v*u_y = -p_x + nu*(u_xx + u_yy)",
        "v_t + u*v_x + v*v_y = -p_y + nu*(v_xx + v_yy)",
        "u_x + v_y = 0",
    ]
    ticks = 2 * np.pi * np.arange(12) / 12
    at = grid(x=ticks, y=ticks, t=np.linspace(0, 1, 6))
    run = fitted(model, at.assign(**exact(at, 1)), tmp_path, 0.01)
    at = grid(x=ticks[::2] + 0.1, y=ticks[::2] + 0.2, t=[1.0, 2.0])
    found = harness.forecast(run, at, initial="u=2*sin(x)*cos(y), v=-2*cos(x)*sin(y)", draws=40)
    assert_holds(found, "u", exact(at, 2)["u"], 0.02)
    assert np.ptp((found.p_median - exact(at, 2)["p"])[at.t == 2]) < 0.05

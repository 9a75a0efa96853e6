"""Doses, counts, limits, bounds and delays, from data with a closed form to a forecast."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import harness
from tests.harness.commands.test_fit_features import holds, noisy, quiet_fit

pytestmark = pytest.mark.slow

TIMES = np.linspace(0, 12, 49)
DECAY = {
    "coordinates": ["t"],
    "fields": ["x"],
    "equations": ["x_t = -k*x"],
    "parameters": {"k": {"guess": 1.0, "min": 0}},
}
DOSED = DECAY | {"events": [{"column": "dose", "set": {"x": "x + dose"}}]}
LAGGED = DECAY | {
    "inputs": {"u": "steps"},
    "equations": ["x_t = delay(u, d) - k*x"],
    "parameters": DECAY["parameters"] | {"d": {"guess": 0.5, "min": 0}},
}


@pytest.fixture
def fit(tmp_path):
    return lambda model, data, **more: quiet_fit(model, data, tmp_path, **more)


def dosed(doses, start=1.0):
    """A row at the time of a dose shows the state before it."""
    x = sum(each * np.exp(-0.4 * (TIMES - t)) * (t < TIMES) for t, each in doses.items())
    column = [doses.get(each, np.nan) for each in TIMES]
    return pd.DataFrame({"t": TIMES, "x": x + start * np.exp(-0.4 * TIMES), "dose": column})


def lagged(on, off):
    """The response to a pulse, 1.3 late."""
    rises = [(1 - np.exp(-0.4 * (TIMES - each - 1.3).clip(0))) / 0.4 for each in (on, off)]
    u = 1.0 * ((on <= TIMES) & (off > TIMES))
    return pd.DataFrame({"t": TIMES, "u": u, "x": rises[0] - rises[1]})


def measured(table, level=0.02):
    return table.assign(x=noisy(table.x, level))


def test_doses_act_in_the_fit_in_a_forecast_and_in_the_state_from_first_rows(fit):
    fitted, new = fit(DOSED, measured(dosed({0: 1, 3: 2, 8: 1}))), dosed({1: 4, 5.5: 1}, 0.5)
    assert fitted.trust == "good"
    assert holds(fitted, "k", 0.4, 0.02)
    stated = harness.forecast(fitted, new[["t", "dose"]], initial="x=0.5")
    assert stated.x_median.tolist() == pytest.approx(new.x.tolist(), abs=0.03)
    inferred = harness.forecast(fitted, measured(new), start_from=10)
    assert inferred.x_median.tolist() == pytest.approx(new.x.tolist(), abs=0.04)


def test_a_kick_of_unknown_size_at_a_stated_time_changes_a_velocity(fit):
    model = DECAY | {
        "equations": ["x_tt = -k*x"],
        "parameters": DECAY["parameters"] | {"kick": {"guess": 1.0}},
        "events": [{"at": {"t": 5.1}, "set": {"x_t": "x_t + kick"}}],
    }
    x = np.cos(1.2 * TIMES) + 2 / 1.2 * np.sin(1.2 * (TIMES - 5.1).clip(0))
    fitted = fit(model, pd.DataFrame({"t": TIMES, "x": noisy(x, 0.02)}))
    assert holds(fitted, "k", 1.44, 0.01)
    assert holds(fitted, "kick", 2, 0.03)
    assert harness.forecast(fitted, {"t": TIMES}).x_median.tolist() == pytest.approx(x, abs=0.04)


def test_a_delay_is_inferred_and_a_forecast_has_it(fit):
    fitted, new = fit(LAGGED, measured(lagged(1, 5))), lagged(3, 4)
    assert fitted.trust == "good"
    assert holds(fitted, "d", 1.3, 0.03)
    read = harness.forecast(fitted, new[["t", "u"]], initial="x=0")
    forcing = "u=(sign(t - 3) - sign(t - 4))/2"
    for found in (read, harness.forecast(fitted, {"t": TIMES}, initial="x=0", forcing=forcing)):
        assert found.x_median.tolist() == pytest.approx(new.x.tolist(), abs=0.03)


def likeliest(log_likelihood):
    """The rate of the exponential that has the most likelihood."""
    found = optimize.minimize(lambda p: -log_likelihood(*p), [3.0, 0.3, -1.0], method="Nelder-Mead")
    return found.x[1]


@pytest.mark.parametrize("limit", [0, 3])
def test_changes_that_are_counted_give_the_rate_of_poissons_likelihood(fit, limit):
    """Under a limit, only the probability of a smaller count is known."""
    counts = np.random.default_rng(1).poisson(-np.diff(900 * np.exp(-0.4 * TIMES)))

    def log_likelihood(size, k, _):
        law = stats.poisson(-np.diff(np.exp(size - k * TIMES)))
        return np.where(counts < limit, law.logcdf(limit - 1), law.logpmf(counts)).sum()

    model = DECAY | {
        "outputs": {"lost": "-change(x)"},
        "domain": {"t": [0, 12]},
        "data": {"noise": {"lost": "counts"}},
    }
    cells = [f"<{limit}" if each < limit else str(each) for each in counts]
    found = fit(model, pd.DataFrame({"t": TIMES[1:], "lost": cells})).best.metrics["k"]
    assert found["mean"] == pytest.approx(likeliest(log_likelihood), abs=0.3 * found["std"])
    assert found["std"] == pytest.approx(0.4 / 30, rel=0.4)


def test_overdispersed_counts_are_named_and_widen_the_interval(fit):
    random, means = np.random.default_rng(0), 900 * np.exp(-0.2 * TIMES)
    model = DECAY | {"data": {"noise": {"x": "counts"}}}
    plain, wide = (
        fit(model, pd.DataFrame({"t": TIMES, "x": random.poisson(each)}))
        for each in (means, random.gamma(16, means / 16))
    )
    assert ["more than Poisson" in each.best.diagnostics["summary"] for each in (plain, wide)] == [
        False,
        True,
    ]
    assert holds(wide, "k", 0.2, 0.2)
    assert wide.best.metrics["k"]["std"] > 3 * plain.best.metrics["k"]["std"]


def test_readings_below_a_limit_give_the_rate_of_the_censored_likelihood(fit):
    x = noisy(2 * np.exp(-0.4 * TIMES), 0.1)

    def log_likelihood(size, k, level):
        law = stats.norm(size * np.exp(-k * TIMES), np.exp(level))
        return np.where(x < 0.4, law.logcdf(0.4), law.logpdf(x)).sum()

    cells = ["<0.4" if each < 0.4 else repr(each) for each in x.tolist()]
    found = fit(DECAY, pd.DataFrame({"t": TIMES, "x": cells})).best.metrics["k"]
    assert found["mean"] == pytest.approx(likeliest(log_likelihood), abs=0.4 * found["std"])


def test_each_row_counts_by_its_own_standard_deviation(fit):
    stds = np.resize([0.01, 0.5], len(TIMES))
    x = noisy(2 * np.exp(-0.4 * TIMES), stds)
    model = DECAY | {"data": {"noise": {"x": {"column": "sd"}}}}
    table = pd.DataFrame({"t": TIMES, "x": x, "sd": stds})
    found = fit(model, table, settings="gp.equation_noise=0").best.metrics["k"]
    (_, k), covariance = optimize.curve_fit(
        lambda t, size, k: size * np.exp(-k * t), TIMES, x, [2, 0.4], stds, absolute_sigma=True
    )
    assert found["mean"] == pytest.approx(k, abs=0.3 * found["std"])
    assert found["std"] == pytest.approx(covariance[1, 1] ** 0.5, rel=0.25)


@pytest.mark.parametrize(
    ("rate", "truth"),
    [("-k", (2 - 0.4 * TIMES).clip(0)), ("k", (0.4 * TIMES).clip(max=3))],
    ids=["runs dry", "starts empty and overflows"],
)
def test_a_field_stops_at_its_bounds_in_the_fit_and_in_a_forecasts_band(fit, rate, truth):
    model = DECAY | {"equations": [f"x_t = {rate}"], "bounds": {"x": {"min": 0, "max": 3}}}
    fitted = fit(model, pd.DataFrame({"t": TIMES, "x": noisy(truth, 0.03) - 0.03 * (TIMES == 0)}))
    assert fitted.trust == "good"
    assert holds(fitted, "k", 0.4, 0.04)
    fit, forecast = (each(fitted, {"t": TIMES}) for each in (harness.predict, harness.forecast))
    assert 0 <= forecast.x_low95.min() <= forecast.x_high95.max() <= 3
    for found in (fit, forecast):
        assert 0 <= found.x_mean.min() <= found.x_mean.max() <= 3
        assert found.x_mean.tolist() == pytest.approx(truth, abs=0.05)


def test_a_correction_keeps_its_constraints_wherever_it_is_tabulated(fit):
    model = DECAY | {
        "equations": ["x_t = -s"],
        "parameters": {},
        "corrections": {"s": {"arguments": ["x"], "min": 0, "zero_at": {"x": 0}}},
    }
    table = pd.DataFrame({"t": TIMES, "x": noisy(1 / (0.25 + 0.1 * TIMES), 0.02)})
    for settings in ("gp.formulas=0", ()):
        fitted = fit(model, table, settings=settings)
        found = harness.predict(fitted, {"x": [0, 2, 3, -5, 30]}, correction="s")
        assert found.s_high95[0] == pytest.approx(0, abs=1e-9)
        assert found.s_low95.min() >= 0
        assert found.s_median[1:3].tolist() == pytest.approx([0.4, 0.9], rel=0.06)


def test_a_correction_that_stands_only_in_an_output_is_its_sensors_curve(fit):
    model = DECAY | {
        "parameters": {"k": 0.4},
        "conditions": [{"at": {"t": 0}, "equation": "x = 2"}],
        "outputs": {"y": "x + g"},
        "corrections": {"g": ["x"]},
    }
    x = 2 * np.exp(-0.4 * TIMES)
    fitted = fit(model, pd.DataFrame({"t": TIMES, "y": noisy(x + 0.3 * x**2, 0.01)}))
    assert harness.discover(fitted).to_sympy()["g"].subs("x", 1.5) == pytest.approx(0.675, 0.02)


@pytest.mark.parametrize("method", ["sindy", "ensemble", "ude"])
def test_a_method_that_cannot_take_a_feature_declines_it_by_name(method, tmp_path):
    model = DOSED | {"equations": ["x_t = -k*x + s"], "corrections": {"s": ["x"]}}
    try:
        found = harness.fit(model, dosed({3: 1}), methods=method, out=tmp_path, progress=False)
        reasons = [run.reason for run in found.results.runs]
    except harness.InputError as error:
        reasons = [str(error)]
    assert all("events" in each for each in reasons)


def test_a_written_formula_keeps_the_doses_the_limits_and_the_bounds(fit, tmp_path):
    model = DOSED | {
        "equations": ["x_t = s"],
        "parameters": {},
        "corrections": {"s": ["x"]},
        "bounds": {"x": {"min": 0}},
    }
    table = measured(dosed({3: 2}))
    table["x"] = ["<0.1" if each < 0.1 else repr(each) for each in table.x]
    harness.discover(fit(model, table), write=tmp_path / "law.toml")
    before, after = (
        next(iter(harness.preview(*each).experiments.values()))
        for each in ((model, table), [tmp_path / "law.toml"])
    )
    assert after.features.keys() == {"events", "bounds", "censoring"}
    assert after.observations["x"].sides.tolist() == before.observations["x"].sides.tolist()
    assert after.schedules["dose"].values.tolist() == [2]
    assert holds(fit(tmp_path / "law.toml", None), "c1", -0.4, 0.03)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"equations": ["x_t = -k*delay(x, 1)"]}, "delay.*field"),
        ({"events": [{"set": {"x": 1}}]}, "column"),
        ({"events": [{"at": {"t": 1}, "set": {"k": 1}}]}, "'k'"),
        ({"bounds": {"x": {"min": 1, "max": 0}}}, "min must be below max"),
        ({"equations": ["x_t = -k*change(x)"]}, "change"),
        ({"data": {"noise": {"x": "counts"}}}, "whole"),
    ],
)
def test_what_the_language_cannot_mean_is_refused_by_name(entries, message):
    with pytest.raises(harness.InputError, match=f"(?s){message}"):
        harness.preview(DECAY | entries, dosed({})[["t", "x"]])


def test_no_draw_is_lost_at_the_kinks_of_a_cap(fit):
    """Each draw crosses them at times of its own, which slows the solver down."""
    model = DECAY | {"equations": ["x_t = k - 200*max(x - 3, 0)"]}
    truth = (0.4 * TIMES).clip(max=3.002)
    fitted = fit(model, pd.DataFrame({"t": TIMES, "x": noisy(truth, 0.03)}))
    found = harness.forecast(fitted, {"t": TIMES})
    assert found.x_mean.tolist() == pytest.approx(truth.tolist(), abs=0.05)

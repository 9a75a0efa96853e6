"""Free simulations of measured test records, and the cost of longer records and more experiments.

The files are in HARNESS_PUBLIC_DATA. A test record is read only after its fit is finished.
"""

import time

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import harness
from harness.analysis.studies import comparisons


def positive(*names, guess):
    return {name: {"guess": guess, "min": 0} for name in names}


SILVERBOX = {
    "fields": ["y"],
    "inputs": {"u": "smooth"},
    "equations": ["y_tt = b*u - d*y_t - k*y + s"],
    "parameters": positive("b", "d", "k", guess=1),
    "corrections": {"s": ["y"]},
}
TANKS = {
    "fields": ["a", "y"],
    "inputs": {"u": "steps"},
    "equations": ["a_t = k4*u - k1*sqrt(a) + r", "y_t = k1*sqrt(a) - k3*sqrt(y) + s"],
    "parameters": positive("k1", "k3", "k4", guess=0.05),
    "corrections": {"r": ["a", "y"], "s": ["a", "y"]},
}
EMPS = {
    "fields": ["q"],
    "inputs": {"u": "steps"},
    "equations": ["95.1089*q_tt = 35.15065*u - 203.5034*q_t - 20.3935*sign(q_t) + 3.1648 + s"],
    "corrections": {"s": ["q_t"]},
}
PENDULUM = {
    "fields": ["theta"],
    "equations": ["theta_tt = 64.2*sin(theta) - 0.067*theta_t + s"],
    "corrections": {"s": ["theta", "theta_t"]},
}


@pytest.fixture
def fit(tmp_path, benchmark, figure):
    def fitted(name, model, data, folds=0):
        started = time.perf_counter()
        options = {"folds": folds, "out": tmp_path, "progress": False}
        found = benchmark.pedantic(harness.fit, ({"coordinates": ["t"]} | model, data), options)
        figure(f"{name}-command-seconds", time.perf_counter() - started)
        figure(f"{name}-fit-seconds", found.best.metrics["run"]["fit_seconds"])
        figure(f"{name}-peak-mb", found.best.metrics["run"]["peak_mb"])
        print(found)
        assert found.trust != "failed"
        return found

    return fitted


def error(run, record, name, first, using="auto"):
    """The first rows set the state, and are not scored."""
    found = harness.forecast(run, record, start_from=first, using=using)
    return rms((found[f"{name}_median"].to_numpy() - record[name].to_numpy())[first:])


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_silverbox(public_data, fit, figure):
    run = fit("silverbox", SILVERBOX, public_data / "silverbox_train.csv", folds=5).best
    started = time.perf_counter()
    print(found := harness.discover(run))
    figure("silverbox-discover-seconds", time.perf_counter() - started)
    assert "y**3" in [each.term for each in found.formulas["s"].terms]
    for name in ("multisine", "arrow"):
        record = pd.read_csv(public_data / f"silverbox_test_{name}.csv")
        for using in ("auto", "function"):
            started = time.perf_counter()
            figure(f"silverbox-{name}-{using}-mV", 1000 * error(run, record, "y", 50, using))
            figure(f"silverbox-{name}-{using}-seconds", time.perf_counter() - started)


def test_cascaded_tanks(public_data, fit, figure):
    file = public_data / "cascaded_tanks.csv"
    run = fit("tanks", TANKS | {"data": {"where": {"split": "train"}}}, file).best
    figure("tanks-V", error(run, pd.read_csv(file).query("split == 'test'"), "y", 50))


def test_emps(public_data, fit, figure):
    (both,) = comparisons(fit("emps", EMPS, public_data / "emps_train.csv").results.runs)
    record = pd.read_csv(public_data / "emps_test.csv")
    for name, series in {"emps": both.corrected, "emps-uncorrected": both.uncorrected}.items():
        figure(f"{name}-mm", 1000 * error(series.runs[0], record, "q", 20))


def test_single_pendulum(public_data, fit, figure):
    file = public_data / "single_pendulum.csv"
    run = fit("pendulum", PENDULUM | {"data": {"where": {"split": "train"}}}, file).best
    errors = []
    for _, piece in pd.read_csv(file).query("split == 'test'").groupby("piece"):
        first = piece.iloc[0]
        start = {"t": first.t, "theta": first.theta, "theta_t": first.omega}
        found = harness.forecast(run, piece[["t"]], initial=start)
        errors += list(found.theta_median.to_numpy() - piece.theta.to_numpy())
    figure("pendulum-rad", rms(errors))


def test_six_scratch_assays(public_data, fit, figure):
    model = {
        "coordinates": ["x", "t"],
        "fields": ["u"],
        "equations": ["u_t = D*u_xx + s"],
        "parameters": positive("D", guess=500),
        "corrections": {"s": ["u"]},
        "domain": {"x": [75, 1875]},
        "data": {"group": "seeded"},
    }
    run = fit("six-assays", model, public_data / "scratch_jin2016_all.csv").best
    figure("six-assays-D", run.metrics["D"]["mean"])


def oscillations(cycles, experiments):
    """Van der Pol's oscillator, at 20 samples in a cycle and with 2% noise."""
    random, t = np.random.default_rng(0), np.arange(20 * cycles) / 3

    def rhs(_, state):
        x, v = state.reshape(2, -1)
        return np.append(v, (1 - x**2) * v - x)

    start = random.uniform(-2, 2, 2 * experiments)
    x = solve_ivp(rhs, t[[0, -1]], start, "DOP853", t, rtol=1e-11, atol=1e-11).y[:experiments]
    runs = np.arange(experiments).repeat(len(t))
    return {"run": runs, "t": np.tile(t, experiments), "x": random.normal(x.ravel(), 0.03)}


@pytest.mark.parametrize(
    ("name", "sizes"), [("length", [(40, 1), (400, 1)]), ("experiments", [(1, 100), (1, 1000)])]
)
def test_ten_times_the_data(name, sizes, tmp_path, benchmark, ratio):
    model = {
        "coordinates": ["t"],
        "fields": ["x"],
        "equations": ["x_tt = -x + s"],
        "corrections": {"s": ["x", "x_t"]},
        "data": {"group": "run"},
    }

    def costs(size):
        options = {"folds": 0, "jobs": 1, "report": False, "progress": False}
        found = harness.fit(model, oscillations(*size), out=tmp_path / str(size), **options)
        assert found.trust == "good"
        return found.best.metrics["run"]

    small, large = costs(sizes[0]), benchmark.pedantic(costs, sizes[1:])
    for kind, metric in {"time": "fit_seconds", "memory": "peak_mb"}.items():
        ratio(
            f"growth-{name}-{kind}",
            large[metric] / small[metric],
            f"gp's {metric} on (cycles, experiments) = {sizes[1]}, over that on {sizes[0]}",
        )

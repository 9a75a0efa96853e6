"""A problem and methods that need no engine, for testing the harness."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import harness


class Decay(harness.Problem):
    """u' = -u - t e^{-t}, of which the model knows the first term."""

    name = "decay"
    summary = "Decay with a missing sink"
    domain = {"t": (0.0, 2.0)}
    regimes = {"noisy": {"u": harness.Sampling(30, noise=0.01)}}
    models = {
        "corrected": harness.Model(
            coordinates=["t"],
            fields=["u"],
            equations=["u_t = -u + s"],
            corrections={"s": ["t"]},
        )
    }
    grid_shape = (41,)
    draws = 400

    def reference(self, points):
        t = points[:, 0]
        u = (1 - t**2 / 2) * np.exp(-t)
        return {"u": u, "s": -t * np.exp(-t), "u_tilde": u}


class DecayFromOne(Decay):
    """Its initial condition gives it a u_tilde, whose solver is slow to import in every worker."""

    name = "decay-from-one"
    models = {
        "corrected": Decay.models["corrected"].replace(
            conditions=[{"at": {"t": 0}, "equation": "u = 1"}]
        )
    }


class ToySettings(harness.Settings):
    degree: int = 5
    fault: str = ""
    marker: str = ""


class Polynomial(harness.Method):
    """Least squares for u with its exact posterior; s is what the equation then needs."""

    name = "polynomial"
    settings_type = ToySettings

    def fit(self, task, settings, seed):
        if settings.marker:
            with Path(settings.marker).open("a") as marker:
                print(os.getpid(), os.environ["OMP_NUM_THREADS"], file=marker)
        fault = settings.fault if seed == 1 else ""
        if fault == "raise":
            raise RuntimeError("[red]no <b>luck</b> & 100% bad_news")
        if fault == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == "memory":
            np.empty(2**60, np.uint8)
        if fault == "exit":
            raise SystemExit(3)
        if fault == "hang":
            time.sleep(600)
        while fault == "wait" and not Path(f"{settings.marker}.go").exists():
            time.sleep(0.05)
        if fault == "objects":
            return harness.Fit({"mean": np.array([{}])})
        print("chatter that must not reach stdout")
        observed = task.observations["u"]
        design = np.polynomial.polynomial.polyvander(observed.points[:, 0], settings.degree)
        root = np.linalg.pinv(design)
        arrays = {"mean": root @ observed.values, "file": observed.noise * root}
        return harness.Fit(arrays, {"fault": fault, "infinite": np.inf})

    def sample(self, task, fit, points, draws, seed=0):
        noise = np.random.default_rng(seed).standard_normal((fit.arrays["file"].shape[1], draws))
        series = fit.arrays["mean"][:, None] + fit.arrays["file"] @ noise
        poly = np.polynomial.polynomial
        u, slope = (poly.polyval(points[:, 0], each) for each in (series, poly.polyder(series)))
        if fit.diagnostics["fault"] == "nan":
            u[0, 0] = np.nan
        return {"u": u.T if fit.diagnostics["fault"] == "shape" else u, "s": slope + u}


class Line(Polynomial):
    name = "line"

    def settings(self, preset="standard", scopes=(), /, **changes):
        return super().settings(preset, scopes, **({"degree": 1} | changes))


def until(condition, seconds=120):
    """Wait for another process. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def started(marker):
    """The process of each fit that has begun."""
    return (
        [int(line.split()[0]) for line in marker.read_text().splitlines()]
        if marker.exists()
        else []
    )


def scores(folder):
    """All that is stored of the results, but for the costs."""

    rows = pd.read_csv(Path(folder) / "metrics.csv")
    return rows[(rows.quantity != "run") | (rows.status == "failed")].reset_index(drop=True)


def run(out, methods=None, problem=Decay, **options):
    options = {"jobs": 1, "progress": False} | options
    return harness.run(problem(), methods or Polynomial(), out=out, **options)


def stored(folder):
    return sorted(path.name for path in folder.glob("runs/*"))


class Shifted(Polynomial):
    """A second stage after `Polynomial`."""

    name = "shifted"
    builds_on = Polynomial()

    def fit(self, task, settings, seed):
        return self.fit_from(super().fit(task, settings, seed), task, settings, seed)

    def fit_from(self, first, task, settings, seed):
        arrays = dict(first.arrays) | {"mean": first.arrays["mean"] + 0.01}
        return harness.Fit(arrays, {"fault": ""})

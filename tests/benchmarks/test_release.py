"""The cavity against an earlier release, which runs from git's history with the same libraries."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.benchmarks.timing import call, measured, seconds

RELEASE = "061772f"
METHODS = "lvm-gp,bpinn,ensemble,dnn-viscosity,gp,lvm-gp-laplace"
QUANTITIES = ["u", "v", "p", "sx", "sy"]
# A method whose fit is unchanged has the same errors, up to rounding.
ROUNDING = 1.01


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=Path(__file__).parents[2], capture_output=True
    )
    if archive.returncode:
        pytest.skip(f"needs a clone whose history has {RELEASE}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def medians(folder, metric):
    rows = pd.read_csv(folder / "metrics.csv").query("metric == @metric")
    return rows.pivot_table("value", "method", "quantity", "median")


def test_six_methods_from_a_cold_cache(release, tmp_path, benchmark, figure, ratio):
    """A shared machine's speed drifts, so the release runs between two runs of ours."""

    def run(name, code=None):
        arguments = ["--problem", "cavity", "--methods", METHODS, "--out", tmp_path / name]
        return seconds(lambda: call("run", *arguments, cache=tmp_path / f"{name}-cache", code=code))

    first, theirs = run("first"), run("release", release)
    ours = (first + measured(benchmark, lambda: run("ours"))) / 2
    figure("cavity-six-methods-seconds", ours)
    figure("cavity-six-methods-release-seconds", theirs)
    ratio(
        "cavity-six-methods-vs-release",
        theirs / ours,
        f"The time of the six methods on the cavity in release {RELEASE}, over their time now, "
        "both from an empty cache and on all cores.",
    )
    before, after = (medians(tmp_path / name, "rel_l2")[QUANTITIES] for name in ("release", "ours"))
    growth = np.exp(np.log(after / before).mean(axis=1))
    for method, factor in growth.items():
        figure(f"cavity-{method}-errors-over-release", factor)
    assert (growth < ROUNDING).all()


def test_time_to_the_releases_accuracy(release, tmp_path, benchmark, figure, ratio):
    """Of `lvm-gp` on three seeds. Ours is the shortest of a ladder of complete fits."""

    def fit(name, *more, code=None):
        arguments = ["--problem", "cavity", "--methods", "lvm-gp", "--seeds", "0-2", "--jobs", 1]
        call(
            "run", *arguments, *more, "--out", tmp_path / name, cache=tmp_path / "cache", code=code
        )
        errors = medians(tmp_path / name, "rel_l2").loc["lvm-gp", QUANTITIES]
        return errors, medians(tmp_path / name, "fit_seconds").loc["lvm-gp", "run"]

    target, theirs = benchmark.pedantic(lambda: fit("release", code=release))
    for steps in range(1500, 10001, 500):
        errors, ours = fit(str(steps), f"--set=lvm-gp.steps={steps}")
        if (errors <= target).all():
            break
    assert (errors <= target).all()
    figure("cavity-lvm-gp-steps-to-release-accuracy", steps)
    figure("cavity-lvm-gp-seconds-to-release-accuracy", ours)
    figure("cavity-lvm-gp-release-seconds", theirs)
    ratio(
        "cavity-lvm-gp-time-to-accuracy-vs-release",
        theirs / ours,
        f"The fit time of lvm-gp on the cavity in release {RELEASE}, over that of a fit now whose "
        "median errors in u, v, p, sx and sy are each no higher.",
    )

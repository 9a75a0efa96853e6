"""The cavity against an earlier release, which runs from git's history with the same libraries."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.benchmarks.timing import call, seconds

RELEASE = "333f82e"
QUANTITIES = ["u", "v", "p", "sx", "sy"]
TURNS = 3
# A deterministic fit that is unchanged has the same errors, up to rounding. Training a network
# amplifies rounding, so over three seeds its errors can move by several percent either way.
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


def log_errors(folders):
    rows = pd.concat(pd.read_csv(each / "metrics.csv") for each in folders)
    rows = rows.query("metric == 'rel_l2' and quantity in @QUANTITIES")
    return np.log(rows.value).groupby(rows.method).mean()


def test_all_methods_from_a_cold_cache(release, tmp_path, benchmark, figure, ratio):
    """A shared machine's speed drifts, so the sides take turns, with a new seed in each."""
    folders, times = {"ours": [], "release": []}, {"ours": [], "release": []}

    def run(side):
        seed = len(folders[side])
        out, code = tmp_path / f"{side}-{seed}", release if side == "release" else None
        arguments = ["--problem", "cavity", "--methods", "all", "--seeds", seed, "--out", out]
        cache = out.with_suffix(".cache")
        times[side].append(seconds(lambda: call("run", *arguments, cache=cache, code=code)))
        folders[side].append(out)

    benchmark.pedantic(lambda: run("ours"), setup=lambda: run("release"), rounds=TURNS)
    turns = np.divide(times["release"], times["ours"])
    for side, own in times.items():
        figure(f"cavity-{side}-seconds", np.median(own))
    figure("cavity-vs-release-least-turn", turns.min())
    figure("cavity-vs-release-greatest-turn", turns.max())
    ratio(
        "cavity-all-methods-vs-release",
        np.median(turns),
        f"The time of all methods on the cavity in release {RELEASE}, over their time now, both "
        f"from an empty cache and on all cores; the median of {TURNS} turns.",
    )
    growth = np.exp(log_errors(folders["ours"]) - log_errors(folders["release"]))
    for method, factor in growth.items():
        figure(f"cavity-{method}-errors-over-release", factor)
    assert (growth < ROUNDING).all()

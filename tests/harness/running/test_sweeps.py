import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

import harness
from harness.analysis.sweeps import sweeps_of
from harness.running.plan import plan
from harness.running.sweeps import Point, split_regime
from tests import toys


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    vary = ["noise=0.1,0.001", "observations=1600,100", "polynomial.degree=8,1"]
    return toys.run(out, vary=vary, seeds="0-2", settings=["polynomial.degree=8"]), out


def test_the_error_follows_the_noise_and_the_root_of_the_count(swept):
    noise, count, degree = (next(iter(each.curves.values())) for each in sweeps_of(swept[0].runs))

    def gain(curve, first, second, metric):
        return curve[first].centre("u", metric) / curve[second].centre("u", metric)

    assert gain(noise, "0.1", "0.001", "rel_l2") == pytest.approx(100, rel=0.02)
    assert gain(count, "100", "1600", "width95") == pytest.approx(4, rel=0.25)
    assert gain(degree, "1", "8", "rel_l2") > 5


@pytest.mark.slow
def test_the_report_plots_each_sweep_even_from_the_metrics_alone(swept, tmp_path):
    results, out = swept
    shutil.copy(out / "metrics.csv", tmp_path)
    for folder in (out, tmp_path):
        assert harness.report(folder).read_text("utf-8").count('alt="Error and coverage') == 3
    for text in (str(results), harness.report(tmp_path, "markdown")):
        assert text.index("0.001 ") < text.index("0.1 ")
        assert "polynomial.degree varied" in text


def test_other_quantities_keep_their_proportion_and_the_preset_its_tuning():
    usual = plan("ode", "lvm-gp")[0]
    noisier, denser = plan("ode", "lvm-gp", vary={"noise": [0.02], "observations": [80]})
    assert noisier.run.noise == pytest.approx({"u": 0.02, "f": 0.1})
    assert [len(each.values) for each in denser.task.observations.values()] == [80, 80]
    assert noisier.settings == denser.settings == usual.settings
    (grid,) = plan("reaction-diffusion", "gp", vary="observations=484")
    assert [len(each.values) for each in grid.task.observations.values()] == [22 * 22, 30 * 26]
    assert plan("ode", "lvm-gp")[0].run.name == usual.run.name


def test_a_method_that_nothing_varies_runs_once():
    jobs = plan("ode", "gp,lvm-gp", vary="lvm-gp.beta=0.10,1e-1,1")
    assert [(job.run.method, job.run.regime) for job in jobs] == [
        ("gp", "noisy"),
        ("lvm-gp", "noisy/lvm-gp.beta=0.1"),
        ("lvm-gp", "noisy/lvm-gp.beta=1.0"),
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary", "noise"], "Give 'noise' values"),
        (["--vary", "nois=1"], "Did you mean 'noise'"),
        (["--vary", "noise=0.1;0.2"], "with commas"),
        (["--vary", "noise=nan"], "above 0"),
        (["--vary", "observations=2.5"], "whole numbers"),
        (["--vary", "gp.prior_inflaton=1,2"], "Did you mean 'prior_inflation'"),
        (["--vary", "gp.prior_inflation=2,0"], "must be at least 1"),
        (["--vary", "lvm-gp.beta=1"], "no method of this run"),
        (["--vary", "noise=0.1", "--regime", "clean"], "no noise to vary"),
        (["--timeout", "0"], "above 0"),
        (["--jobs", "2", "--scheduler", "x"], "Leave out --jobs"),
    ],
)
def test_bad_options_are_refused_before_any_fit(options, message, command, tmp_path):
    code, _, errors = command(
        "run", "--problem", "ode", "--methods", "gp", "--out", tmp_path, *options
    )
    assert (code, message in errors, list(tmp_path.iterdir())) == (2, True, [])


@given(st.text("ab.-/ ", min_size=1), st.text())
def test_a_regime_gives_back_its_point(name, value):
    assert split_regime(Point(name, value).regime("noisy")) == ("noisy", (name, value))

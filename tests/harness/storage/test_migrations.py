"""Runs that earlier releases stored open in today's form, with nothing lost."""

import json
from pathlib import Path

import pytest

import harness
from harness.analysis.sweeps import sweeps_of
from harness.analysis.trust import Trust
from harness.running.plan import plan
from harness.storage.metrics_csv import metrics_text
from harness.storage.migrations import migrated
from harness.storage.run_files import read_run
from methods import METHODS

STORED = sorted((Path(__file__).parents[2] / "stored").glob("*/runs/*/run.json"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.parent.name)
def test_a_stored_run_has_all_its_settings_under_current_names(path):
    then, run = json.loads(path.read_text("utf-8")), read_run(path.parent)
    assert set(run.settings) <= set(METHODS[run.method].settings_type.model_fields)
    assert list(run.settings.values()) == list(then["settings"].values())
    if run.study and "doubts" not in then["diagnostics"]:
        assert Trust.of([run]).verdict == "doubtful"


def test_a_sweep_in_an_old_metrics_file_is_still_one_curve(tmp_path):
    runs = [job.run for job in plan("ode", "gp", vary="gp.prior_inflation=1.5,3")]
    (tmp_path / "metrics.csv").write_text(metrics_text(runs).replace("prior_inflation", "slack"))
    (sweep,) = sweeps_of(harness.load(tmp_path).runs)
    assert (sweep.name, list(map(len, sweep.curves.values()))) == ("gp.prior_inflation", [2])


def test_a_plugin_keeps_a_name_that_a_built_in_method_gave_up(make_runs):
    assert list(migrated(make_runs("mine", [0.1], changes={"floor": 1})[0]).changes) == ["floor"]


def test_a_warning_stored_before_its_metric_existed_still_flags_the_run(make_runs):
    (run,) = make_runs("bpinn", [0.1])
    assert not migrated(run).failed_diagnostics
    assert migrated(run.updated(diagnostics={"warnings": ["not mixed"]})).failed_diagnostics


def test_a_former_name_is_refused_with_the_current_ones():
    with pytest.raises(harness.InputError, match=r"'slack'.*prior_inflation"):
        plan("ode", "gp", settings="gp.slack=2")

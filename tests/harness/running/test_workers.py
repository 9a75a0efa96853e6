import cloudpickle
import numpy as np
import pandas as pd
import pytest

from tests import toys

pytestmark = pytest.mark.workers


@pytest.mark.slow
def test_workers_have_one_thread_and_their_number_changes_nothing(tmp_path):
    marker = tmp_path / "marker"
    one, two = (
        toys.run(
            tmp_path / str(jobs),
            seeds="0-3",
            jobs=jobs,
            settings={"polynomial.marker": str(marker)},
        ).metrics
        for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(one[one.quantity != "run"], two[two.quantity != "run"])
    processes, threads = np.loadtxt(marker, int).T
    assert (len(set(processes[:4])), len(set(processes[4:]))) == (1, 2)
    assert set(threads) == {1}


@pytest.mark.slow
def test_a_failed_run_is_tried_again(tmp_path):
    first, second = (
        toys.run(tmp_path, seeds=1, settings={"polynomial.fault": "raise"}) for _ in range(2)
    )
    assert second.runs[0].finished > first.runs[0].finished
    assert "[red]no <b>luck</b>" in str(second)


@pytest.mark.slow
def test_slow_methods_start_first_and_keep_their_place_in_the_table(tmp_path):
    class Slow(toys.Line):
        slow = True

    quick, slow = toys.run(tmp_path, [toys.Polynomial(), Slow()]).runs
    assert (quick.method, slow.method) == ("polynomial", "line")
    assert slow.finished < quick.finished


def test_each_job_is_pickled_once(tmp_path, monkeypatch):
    sent, dumps = [], cloudpickle.dumps
    monkeypatch.setattr(cloudpickle, "dumps", lambda job: sent.append(job.run.seed) or dumps(job))
    assert toys.run(tmp_path, seeds="0-2").ok
    assert sent == [0, 1, 2]


def two_stages(folder, methods, **changes):
    """The results, and how many times the first stage was fitted in all."""
    marker = folder.parent / "marker"
    settings = {f"{each.name}.marker": str(marker) for each in methods} | changes
    results = toys.run(folder, methods, seeds="0-1", jobs=2, settings=settings)
    return {(run.method, run.seed): run for run in results.runs}, len(toys.started(marker))


@pytest.mark.slow
def test_a_first_stage_is_fitted_once_and_its_time_counts_for_both(tmp_path):
    both, fits = two_stages(tmp_path / "both", [toys.Shifted(), toys.Polynomial()])
    assert fits == 2
    alone, fits = two_stages(tmp_path / "alone", [toys.Shifted()])
    assert fits == 4
    for seed in (0, 1):
        first, second = both["polynomial", seed], both["shifted", seed]
        assert second.name == alone["shifted", seed].name
        assert second.metrics["u"] == alone["shifted", seed].metrics["u"] != first.metrics["u"]
        assert second.metrics["run"]["fit_seconds"] > first.metrics["run"]["fit_seconds"]


@pytest.mark.slow
def test_a_first_stage_comes_from_an_earlier_command_only_with_the_same_settings(tmp_path):
    out = tmp_path / "out"
    assert two_stages(out, [toys.Polynomial()])[1] == 2
    assert two_stages(out, [toys.Shifted()])[1] == 2
    assert two_stages(out, [toys.Shifted()], **{"shifted.degree": 3})[1] == 4


@pytest.mark.slow
def test_a_run_whose_first_stage_failed_tries_it_itself(tmp_path):
    faults = {"polynomial.fault": "raise", "shifted.fault": "raise"}
    runs, fits = two_stages(tmp_path / "out", [toys.Polynomial(), toys.Shifted()], **faults)
    assert [runs["shifted", seed].status for seed in (0, 1)] == ["ok", "failed"]
    assert fits == 3

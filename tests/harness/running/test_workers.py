import cloudpickle
import numpy as np
import pandas as pd
import pytest

from tests import toys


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

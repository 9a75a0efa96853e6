import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from problems.cache import cached_arrays


@pytest.fixture
def calls(tmp_path, monkeypatch):
    monkeypatch.setenv("HARNESS_CACHE", str(tmp_path))
    return []


def fetch(calls):
    def compute():
        calls.append(1)
        time.sleep(0.1)
        return {"a": np.arange(500.0)}

    return cached_arrays("thing", compute)["a"].sum()


def test_concurrent_callers_share_one_computation(calls):
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(fetch, [calls] * 4)) == {124750}
    assert len(calls) == 1


@pytest.mark.parametrize("kept", [0, 10, 2000])
def test_a_truncated_file_is_named_and_computed_again(calls, tmp_path, capsys, kept):
    fetch(calls)
    path = tmp_path / "thing.npz"
    path.write_bytes(path.read_bytes()[:kept])
    assert fetch(calls) == fetch(calls) == 124750
    assert len(calls) == 2
    assert str(path) in capsys.readouterr().err


def test_a_cache_that_cannot_be_written_costs_only_time(calls, tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HARNESS_CACHE", str(tmp_path / "file" / "cache"))
    assert fetch(calls) == 124750
    assert "HARNESS_CACHE" in capsys.readouterr().err

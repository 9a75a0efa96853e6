import pytest

from tests import toys


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("memory", "MemoryError"), ("nan", "not finite"), ("shape", "shape"), ("objects", "objects")],
)
def test_a_fit_without_a_usable_answer_is_recorded_as_failed(tmp_path, fault, cause):
    results = toys.run(tmp_path, seeds="0-2", settings={"polynomial.fault": fault})
    assert [run.status for run in results.runs] == ["ok", "failed", "ok"]
    assert cause in results.runs[1].reason

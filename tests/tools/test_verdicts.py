import pandas as pd
import pytest

from tools.verdicts.__main__ import judged, table
from tools.verdicts.problems import generate


def test_a_seed_and_an_index_fix_a_problem():
    first, again, other = generate(100, 1), generate(100, 1), generate(101, 1)
    assert first.data.equals(again.data)
    assert not first.data.equals(other.data)
    assert len(first.truth) == len(first.data)


def test_the_table_gives_both_shares():
    verdicts = ["good"] * 4 + ["doubtful", "doubtful", "failed"]
    wrong = [False, False, False, True, False, False, True]
    found = {"verdict": verdicts, "is_wrong": wrong, "flaw": "", "error": 0.1, "coverage": 0.9}
    text = table(pd.DataFrame(found))
    assert "| `good` | 3 | 1 |" in text
    assert "Of the fits called good, 25.0% are wrong." in text
    assert "Of the right fits, 60.0% are called good." in text


@pytest.mark.slow
@pytest.mark.regression
def test_a_false_optimum_of_a_long_record_with_a_hidden_field_is_not_called_good():
    found = judged(110, 46, "gp", 0)
    assert (found["system"], found["hidden"], found["cycles"]) == ("FitzHugh-Nagumo", "w", 60)
    assert not (found["is_wrong"] and found["verdict"] == "good")

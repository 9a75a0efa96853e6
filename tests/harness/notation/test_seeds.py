import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness import InputError
from harness.notation.seeds import format_seeds, parse_seeds


@given(st.sets(st.integers(0, 60), min_size=1))
def test_seeds_survive_being_written_and_read(seeds):
    assert parse_seeds(format_seeds(seeds)) == sorted(seeds)


@given(st.text("0123456789-, .x²", max_size=6))
def test_any_text_gives_distinct_seeds_or_a_clear_error(text):
    with contextlib.suppress(InputError):
        seeds = parse_seeds(text)
        assert len(set(seeds)) == len(seeds) > 0
        assert min(seeds) >= 0


@pytest.mark.parametrize("seeds", ["", "3-1", "-1", "0-99999999999", "1.5", -1, [], [0.5], 2**32])
def test_wrong_seeds_are_refused(seeds):
    with pytest.raises(InputError, match="seed"):
        parse_seeds(seeds)

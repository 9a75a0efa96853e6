from hypothesis import given
from hypothesis import strategies as st

from harness.presentation.tables.markup import PlainTable
from harness.presentation.terminal import WIDTH, as_text, plain_table


@given(st.lists(st.integers(1, 25), min_size=1, max_size=12), st.integers(0, 8))
def test_a_wide_table_loses_no_number_and_no_label(widths, changes):
    numbers = [f"{at}:".ljust(width + 3, "9") for at, width in enumerate(widths)]
    row = ["gp" + " setting=1" * changes, "0.001", *numbers]
    content = PlainTable("title", ["method", "noise", *"u" * len(numbers)], [row], 2)
    lines = as_text(plain_table(content)).splitlines()
    assert max(map(len, lines)) <= WIDTH
    for number in numbers:
        (line,) = (line.split() for line in lines if number in line.split())
        assert (line[0], "0.001" in line) == ("gp", True)

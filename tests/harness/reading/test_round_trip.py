"""A random table in a random dialect gives the same values back, or a refusal."""

import csv
import io

from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import harness

LABELS = [
    "a",
    "A",
    "#1",
    "% wet",
    "1.1",
    "1.10",
    "01",
    "20240301",
    "NA",
    'a "b"',
    "x, y",
    "x;y",
    "é",
    "a b",
]
NOTES = ["", "calm", "5", '"', "see\n#3 in book", "1,2", "a;b\tc", "# odd"]
STYLES = {
    "plain": lambda text: text.replace(",", ""),
    "decimal comma": lambda text: text.replace(",", "").replace(".", ","),
    "grouped": lambda text: text,
    "grouped by points": lambda text: text.translate(str.maketrans(",.", ".,")),
    "grouped by spaces": lambda text: text.replace(",", "\u202f").replace("-", "−"),
}


@st.composite
def files(draw):
    labels = draw(st.lists(st.sampled_from(LABELS), min_size=1, max_size=3, unique=True))
    places, step = draw(st.sampled_from([0, 1, 3, 4])), draw(st.sampled_from([1, 0.5, 1000]))
    reach, name = draw(st.sampled_from([999, 3000, 10**7])), draw(st.sampled_from(list(STYLES)))
    style = STYLES[name]
    heights = st.integers(-reach, reach).map(lambda each: each / 10**places)
    truth = {label: [[step * n, draw(heights)] for n in range(5)] for label in labels}
    order = draw(st.permutations(range(4)))
    rows = [["run", *draw(st.sampled_from([("t", "h"), ("t (s)", "H [m]")])), "note"]]
    rows += [["", "s", "m", ""]] * draw(st.booleans())
    for label, own in truth.items():
        for t, h in own:
            time = f"{t:,.{int(step == 0.5)}f}"
            rows.append(
                [label, style(time), style(f"{h:,.{places}f}"), draw(st.sampled_from(NOTES))]
            )
    separator, ending = draw(st.sampled_from(",;\t| ")), draw(st.sampled_from(["\n", "\r\n"]))
    # Such a file can be the very same as one with decimal points.
    assume((separator, name, places, step) != (",", "grouped by points", 0, 1))
    text = io.StringIO()
    text.write(draw(st.sampled_from(["", "A title", "# run, t and h"])) + ending)
    rows = [[row[at] for at in order] for row in rows]
    if quoting := draw(st.sampled_from(["all", "minimal", "minimal", None])):
        kind = csv.QUOTE_ALL if quoting == "all" else csv.QUOTE_MINIMAL
        csv.writer(text, delimiter=separator, lineterminator=ending, quoting=kind).writerows(rows)
    else:
        # As a careless script writes it.
        text.writelines(separator.join(row).replace("\n", " ") + ending for row in rows)
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    is_clear = quoting and separator != " " and not any(r[0].startswith(("#", "%")) for r in rows)
    is_clear = is_clear and name in ("plain", "decimal comma") and places != 3
    return text.getvalue().encode(encoding), truth, quoting, is_clear


def test_a_table_is_read_right_or_refused(series):
    outcomes = []

    @settings(max_examples=400, suppress_health_check=list(HealthCheck))
    @given(files())
    def check(file):
        content, truth, quoting, has_one_reading = file
        try:
            found = series(content, group="run")
        except harness.InputError:
            if has_one_reading:
                raise
            found = None
        assert found in (truth, None)
        outcomes.extend([found is not None] * bool(quoting))

    check()
    # A reader that refused all the other files would pass the checks above.
    assert sum(outcomes) > 0.6 * len(outcomes)

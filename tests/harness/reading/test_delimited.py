import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness import InputError
from harness.reading.conventions import Conventions
from harness.reading.points import read_points
from problems.model import Model
from problems.model.task import Task

FINITE = st.floats(allow_nan=False, allow_infinity=False)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "points.csv"

    def call(content, columns=("x", "t")):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        model = Model(coordinates=list(columns), fields=["u"], equations=["u = 0"])
        task = Task(model, dict.fromkeys(columns, (0, 1)), {})
        return read_points(path, {"": task}, Conventions()).values.tolist()

    return call


@given(
    rows=st.lists(st.lists(FINITE, min_size=2, max_size=2), min_size=1, max_size=5),
    delimiter=st.sampled_from([",", ";", "\t", "  ", ", "]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    title=st.sampled_from(["", "Points at 20 °C", "# x and t", "sep=;", "Values of x and t"]),
)
def test_every_dialect_gives_the_same_numbers(read, rows, delimiter, newline, encoding, title):
    lines = [
        title,
        delimiter.join(["X", "note", "t"]),
        "",
        *(f"{x!r}{delimiter}é{delimiter}{t!r}" for x, t in rows),
    ]
    assert (
        read(newline.join([*lines, delimiter.join(["0.5", "é", "0.5"])]).encode(encoding))[:-1]
        == rows
    )


@given(
    st.binary(max_size=30)
    | st.text('xt,;"\n 1.e#\t', max_size=30).map(lambda text: f"x,t\n{text}".encode())
)
def test_any_content_gives_points_or_a_clear_error(read, content):
    with contextlib.suppress(InputError):
        assert {len(row) for row in read(content)} == {2}


@pytest.mark.parametrize(
    ("content", "columns", "expected"),
    [
        ("x;t\n0,5;1,250\n;\n", "xt", [[0.5, 1.25]]),
        ('x,t\n"0,5",2\n', "xt", [[0.5, 2]]),
        ("t\n0,5\n−1\n", "t", [[0.5], [-1]]),
        ("# t x\n1 2\n% end\n", "xt", [[2, 1]]),
        ("T,t\n1,2\n", "t", [[2]]),
        ("time, t (s)\nt,h\n1,2\n", "t", [[1]]),
        ("x;t\n1.250,5;1 250\n2;1'000'000\n", "xt", [[1250.5, 1250], [2, 1e6]]),
        ("x t\n1.0D+03 1.250\n", "xt", [[1000, 1.25]]),
        ('"x\n(m)",t / s\n1,2\n', "xt", [[1, 2]]),
        ("x,t\n1,2\n# it's a 5\" pipe\n#3,4\n5,6,\n", "xt", [[1, 2], [5, 6]]),
        ("name   x   t\nTennis Ball   1   2\n", "xt", [[1, 2]]),
        ('"x" "t"\n"1" 5 6\n"2" 7 8\n', "xt", [[5, 6], [7, 8]]),
        ("x,1,2,3\nt,4,5,6\n", "xt", [[1, 4], [2, 5], [3, 6]]),
    ],
)
def test_particular_forms(read, content, columns, expected):
    assert read(content, columns) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "It is empty"),
        ("x,t\n", "no rows"),
        ("1,2\n", "header line with the columns x, t"),
        ("x,t\n1,2\n\n3,nan\n", "line 4: 't' is 'nan'"),
        ("x,t\n1,2\n#DIV/0!,2\n", "line 3: 'x' is '#DIV/0!'"),
        ("x,t\n#N/A,2\n", "line 2: 'x' is '#N/A'"),
        ("x,t\n1,\n", "line 2: 't' is empty"),
        ("x,t\n0,5,0,5\n", "line 2: it has 4 cells under 2"),
        ("x;t\n1,250;2\n", "line 2: the comma in '1,250' is ambiguous"),
        ("x;t\n1;850\n2;1.250\n", "line 3: the point in '1.250' is ambiguous.*decimal = "),
        ("x\tt\n1\t−1,250\n", "line 2: the comma in '-1,250' is ambiguous"),
        ("x,t,note\n0,50,5,\n", "line 2: it has 4 cells under 3"),
        ("x,t,note\n0,850\n1,1,250\n", "line 3: it has more cells than other rows"),
        ('x,t,note\n0,1,"\n2,3,"\n', "line 2: a quote opens a cell that takes in line 3"),
        ('x,t,note\n0,1,"and so\n', "line 2: a quote opens a cell that is never closed"),
        ("n,x,t\n1,0,1\n#2,2,3\n", "line 3: this may be a comment"),
        ("x,t\n1,2 m\n2,3 cm\n", "line 2: 't' is '2 m'"),
        ("x,t\n1,2k\n2,3k\n", "line 2: 't' is '2k'"),
        ("x,t\n1,10²\n", "line 2: 't' is '10²'"),
        ("x,t\n1,1_0\n", "line 2: 't' is '1_0'"),
        ("x,t,x\n1,2,3\n", "2 columns named 'x'"),
        (b"PK\3\4\0\0\1\0x", "as an Excel workbook"),
        (b"\x89PNG\0\0\1\0x", "not a text file"),
    ],
)
def test_errors_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=rf"points\.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        'x,t,note\n"1,000",0,"1,2"\n"2,000",0,"1,2"\n',
        "x;t;note\n1.000;0;v 1.2\n2.000;0;1.2\n",
        "x,t\n0,1\n1.000,2\n",
        "x,t\n950,1\n1.025,2\n",
    ],
)
def test_neither_a_note_nor_custom_settles_a_doubtful_mark(read, content):
    with pytest.raises(InputError, match="ambiguous"):
        read(content.encode())


def test_a_note_of_several_lines_may_come_before_the_values(read):
    assert read(b'note,x,t\ncalm,1,2\n"see\nbook",3,4\n') == [[1, 2], [3, 4]]
    assert read(b"x,t\n1,2\n1.125,3\n") == [[1, 2], [1.125, 3]]


def test_a_marker_after_an_empty_first_cell_starts_no_comment(read):
    content = b"note\trun\tx\tt\ncalm\ta\t1\t2\n\t#1\t3\t4\n\t# an indented comment\n"
    assert read(content) == [[1, 2], [3, 4]]

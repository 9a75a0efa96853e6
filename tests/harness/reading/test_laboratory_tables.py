"""Each layout of a laboratory's table gives the measurements of the plain one."""

import pytest

import harness

PLAIN = "t,h\n" + "".join(f"{t},{10 - t}.5\n" for t in range(6))
ROD = {
    "coordinates": ["x", "t"],
    "equations": ["h_t = h_xx + s"],
    "corrections": {"s": ["h"]},
}


def seen(preview, name="h"):
    (task,) = preview.experiments.values()
    return task.observations[name]


@pytest.mark.parametrize("first", ["height", "Height", "HEIGHT ", "height."])
def test_a_row_for_each_reading_however_its_label_is_typed(series, first):
    rows = "".join(f"{t},{'height' if t else first},{10 - t}.5\n{t},pH,7\n" for t in range(6))
    long = {"name": "what", "value": "reading"}
    assert series("t,what,reading\n" + rows, long=long, columns={"h": "height"}) == series(PLAIN)


def test_replicates_are_all_kept_and_an_empty_cell_is_none(understood):
    rows = "".join(f"{t},{t}.25,{f'{t}.75' * bool(t)}\n" for t in range(6))
    found = seen(understood("t,A,B\n" + rows, columns={"h": ["A", "B"]}))
    pairs = sorted(zip(found.points[:, 0], found.values, strict=True))
    assert pairs == [(t, t + each) for t in range(6) for each in (0.25, 0.75) if t or each < 0.5]


def test_a_column_for_each_sensor(series):
    places = {"T1": 0.1, "T2": 0.5, "T3": 0.9}
    wide = "t,T1,T2,T3\n" + "".join(f"{t},{t}.1,{t}.5,{t}.9\n" for t in range(6))
    long = "x,t,h\n" + "".join(f"{x},{t},{t + x}\n" for t in range(6) for x in places.values())
    (found,), (expected,) = (
        each.values()
        for each in (series(wide, ROD, sensors={"h": {"x": places}}), series(long, ROD))
    )
    assert sorted(found) == sorted(expected)


@pytest.mark.parametrize(
    ("cell", "side"), [("<0.25", -1), ("< 0.25", -1), ("≤0.25", -1), ("<=0.25", -1), (">0.25", 1)]
)
@pytest.mark.parametrize("has_commas", [False, True])
def test_a_limit_keeps_its_value_and_its_side(understood, cell, side, has_commas):
    text = f"{PLAIN}6,{cell}\n"
    found = seen(understood(text.replace(",", ";").replace(".", ",") if has_commas else text))
    assert (found.values[-1], found.sides.tolist()) == (0.25, [0] * 6 + [side])


def test_a_row_with_no_standard_deviation_is_refused(understood):
    rows = "".join(f"{t},{t},0.{t + 1}\n" for t in range(6))
    noise = {"h": {"column": "sd"}}
    assert seen(understood("t,h,sd\n" + rows, noise=noise)).stds[[0, -1]].tolist() == [0.1, 0.6]
    for cell in ("", "0", "-1"):
        with pytest.raises(harness.InputError, match="sd"):
            understood(f"t,h,sd\n{rows}6,6,{cell}\n", noise=noise)


def test_a_time_cannot_be_censored(understood):
    with pytest.raises(harness.InputError, match="<6"):
        understood(f"{PLAIN}<6,1\n")

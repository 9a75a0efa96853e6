"""Dates, clock times and durations."""

import re

import numpy as np
import pandas as pd
import pytest

import harness

MOMENTS = pd.date_range("2024-03-12 22:00", periods=6, freq="10h")
HOURS = [[10.0 * n, n] for n in range(6)]


def table(times, heading="t"):
    return f"{heading};h\n" + "\n".join(f"{time};{n}" for n, time in enumerate(times))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%MZ",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d.%m.%y %H:%M",
        "%d %b %Y %H:%M:%S.%f",
        "%B %d, %Y %H:%M",
        "%d-%b-%y %H:%M",
        "%Y/%m/%d %H:%M",
    ],
)
def test_dates_become_the_time_since_the_earliest_row(series, form):
    assert series(table(MOMENTS.strftime(form)), time_unit="h") == {"": HOURS}
    with pytest.raises(harness.InputError, match="time_unit"):
        series(table(MOMENTS.strftime(form)))


@pytest.mark.parametrize(
    "times",
    [
        MOMENTS,
        MOMENTS.tz_localize("UTC").tz_convert("America/New_York"),
        MOMENTS.as_unit("s"),
        MOMENTS - MOMENTS[0],
        [each.to_pytimedelta() for each in MOMENTS - MOMENTS[0]],
        MOMENTS.to_period("h"),
        MOMENTS.time,
        (MOMENTS - MOMENTS[0]).astype(str),
    ],
)
def test_a_dataframe_may_hold_any_kind_of_time(series, times):
    frame = pd.DataFrame({"t": times, "h": range(6)})
    assert (
        series(frame, time_unit="h") == series(frame.set_index("t"), time_unit="h") == {"": HOURS}
    )


def test_a_change_of_clocks_is_allowed_for(series):
    stamps = [f"2024-03-31T0{h}:00+0{z}:00" for h, z in [(0, 1), (1, 1), (3, 2), (4, 2), (5, 2)]]
    assert series(table(stamps), time_unit="h")[""] == [[n, n] for n in range(5)]


def test_each_experiment_has_its_own_origin(series):
    frame = pd.DataFrame({"t": MOMENTS, "h": range(6)})
    both = pd.concat([frame.assign(run="a"), frame.assign(run="b", t=MOMENTS + pd.Timedelta("9D"))])
    assert series(both[::-1], group="run", time_unit="h") == {"a": HOURS, "b": HOURS}


@pytest.mark.parametrize(
    ("times", "form", "step"),
    [
        ([f"0{n}/02/2024" for n in range(1, 7)], "%d/%m/%Y", 1440),
        ([f"10:0{n}" for n in range(6)], "%H:%M", 1),
        ([f"0{n}:30" for n in range(6)], "%M:%S", 1),
    ],
)
def test_what_has_two_readings_needs_its_format(series, times, form, step):
    with pytest.raises(harness.InputError, match=f'date_format = "{form}"'):
        series(table(times), time_unit="min")
    assert series(table(times), time_unit="min", date_format=form)[""] == [
        [step * n, n] for n in range(6)
    ]


def test_a_date_column_gives_the_day_of_a_clock_time(series):
    rows = (f"{each:%Y-%m-%d};{each:%H:%M:%S}" for each in MOMENTS)
    assert series(table(rows, "Date;t"), time_unit="h") == {"": HOURS}


def test_a_clock_passes_midnight_in_either_order(series):
    times = ["23:58:00", "23:59:00", "00:00:00", "00:01:00", "00:02:00"]
    assert series(table(times), time_unit="min")[""] == [[n, n] for n in range(5)]
    assert series(table(times[::-1]), time_unit="min")[""] == [[n, 4 - n] for n in range(5)]


def test_a_clock_that_goes_back_for_no_clear_reason_is_refused(series):
    with pytest.raises(harness.InputError, match=r"line 5.*whether a new day begins"):
        series(table(f"{h}:00:00" for h in (6, 7, 8, 5, 6, 20)), time_unit="h")


@pytest.mark.parametrize(
    "form", ["%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%y%m%d", "%d%m%Y", "%m%d%Y"]
)
def test_packed_dates_are_refused_with_the_settings_that_read_them(understood, series, form):
    days = table(int(day.strftime(form)) for day in pd.date_range("2024-02-27", periods=6))
    with pytest.raises(harness.InputError, match='time_unit = "d"') as refusal:
        understood(days)
    settings = dict(re.findall(r'(\w+) = "(.*?)"', str(refusal.value)))
    assert series(days, **settings)[""] == [[n, n] for n in range(6)]


@pytest.mark.parametrize("first", [100_101, 200_001, 20_000_000, 1_700_000_000])
def test_a_large_counter_is_no_date(series, first):
    assert series(table(first + n for n in range(6)))[""][1] == [first + 1, 1]


def test_a_stated_unit_is_converted_to_the_time_unit(series):
    minutes = 600 * np.arange(6)
    for text in (table(minutes, "t (min)"), table(f"{each} min" for each in minutes)):
        assert series(text, time_unit="h") == {"": HOURS}
        assert series(text)[""][1] == [600, 1]


@pytest.mark.parametrize(
    ("first", "unit", "hours"), [(45360, "days", 24), (1.7e9, "seconds", 1 / 3600)]
)
def test_serial_dates_are_refused_with_advice_that_converts_them(understood, first, unit, hours):
    rows = "".join(f"{first + n},{50 - n}\n" for n in range(6))
    with pytest.raises(harness.InputError, match=rf"'t \({unit}\)'"):
        understood(f"t,h\n{rows}", time_unit="h")
    mended = understood(f"t ({unit}),h\n{rows}", time_unit="h")
    low, high = mended.experiments[""].domain["t"]
    assert high - low == pytest.approx(5 * hours)
    assert not any("Warning" in note for note in mended.notes)

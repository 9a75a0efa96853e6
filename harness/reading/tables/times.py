"""A column of dates, clock times or durations, in one format for the whole column."""

import re
import warnings
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.reading.tables.cells import as_text, is_missing, is_number
from harness.reading.tables.numbers import numbers_and_unit
from harness.reading.tables.table import Table
from problems.arrays import Floats
from problems.errors import InputError

_SECOND = 1e6
_DAY = 86400 * _SECOND
_UNITS = {
    "ns nanosecond": 1e-3,
    "us µs μs microsecond": 1.0,
    "ms millisecond": 1e3,
    "s sec second": _SECOND,
    "min minute": 60 * _SECOND,
    "h hr hour": 3600 * _SECOND,
    "d day": _DAY,
    "week": 7 * _DAY,
    "year yr": 365.25 * _DAY,
}
UNIT_NAMES = tuple(each.split()[0] for each in _UNITS)
_CLOCK = re.compile(r"(?i)(?:^|,? )(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?(?: ?([ap])\.?m\.?)?$")
_ISO = re.compile(r"\d{4}-\d\d(-\d\d|$)|\d{8}T")
_DURATION = re.compile(r"-?P[\dT].*|[+-]?[\d.]+ ?(?:[dhs]|[nmuµ]s|min|sec|hr|hour|day|week).*")
# The formats of dates that are written as whole numbers, with their digits.
_PACKED = {"%Y%m%d": 8, "%Y%m%d%H": 10, "%Y%m%d%H%M": 12, "%Y%m%d%H%M%S": 14, "%Y%m": 6}
_PACKED |= {"%y%m%d": 6, "%d%m%Y": 8, "%m%d%Y": 8, "%d%m%y": 6, "%m%d%y": 6}
# The unit of each kind of serial date, and its range from about 1990 to 2060.
_SERIAL_DATES = {
    "a spreadsheet's serial date": ("days", 33e3, 59e3),
    "Unix time": ("seconds", 0.6e9, 2.9e9),
    "Unix time in ms": ("ms", 0.6e12, 2.9e12),
}

Kind = Literal["number", "duration", "date", "clock"]


class Times(NamedTuple):
    values: Floats
    """Numbers and durations are in the model's unit. Dates are in microseconds since 1970, and
    clock times in microseconds since midnight."""
    kind: Kind
    unit: str = ""
    """The unit of plain numbers, if the table states one."""


def microseconds_in(unit: str) -> float | None:
    for names, size in _UNITS.items():
        if unit in names.split() or (
            len(unit) > 2 and unit.lower().removesuffix("s") in names.split()
        ):
            return size
    return None


def read_coordinate(table: Table, name: str, unit: str | None, is_time: bool = True) -> Times:
    """A coordinate's column as numbers or as moments. `unit` is the model's `time_unit`."""
    heading, cells, *_ = table.columns[name]
    size = microseconds_in(unit or "s") or _SECOND
    if cells.dtype.kind in "mM":
        since: Any = cells - np.datetime64(0, "us") if cells.dtype.kind == "M" else cells
        found = Times(
            since / np.timedelta64(1, "us"), "date" if cells.dtype.kind == "M" else "duration"
        )
    else:
        found = _from_cells(table, name, unit, is_time)
    if found.kind != "number" and not unit:
        what = {"date": "dates", "clock": "clock times", "duration": "durations"}[found.kind]
        raise InputError(
            f"{table.source}: {heading!r} holds {what}. Give the unit of time of your equations "
            f'under [data], as in time_unit = "s". It may be {", ".join(UNIT_NAMES)}.'
        )
    return Times(found.values / size, found.kind) if found.kind == "duration" else found


def _from_cells(table: Table, name: str, unit: str | None, is_time: bool) -> Times:
    heading, cells, *_ = table.columns[name]
    first = next((cell for cell in cells if not is_missing(cell)), "")
    stated = table.layout.date_format if is_time or not is_number(first) else None
    if not stated and not (isinstance(first, str) and first.endswith(" seconds")):
        try:
            values, own = numbers_and_unit(table, name)
        except InputError as error:
            if is_number(first):
                raise
            if not (found := _from_text(table, name, None)):
                fix = " If it is a date, state its date_format under [data]." * is_time
                raise InputError(f"{error}{fix}") from None
            return found
        if not is_time:
            return Times(values, "number", own)
        if not (stated := _packed_format(table, heading, values, unit)):
            if unit and not microseconds_in(own):
                _refuse_serial_dates(table, heading, values, unit)
            return _converted(table, heading, values, own, unit)
    if not (found := _from_text(table, name, stated)):
        raise table.error(0, f"{heading!r} is not written as {stated!r}; change date_format.")
    return found


def _packed_format(table: Table, heading: str, values: Floats, unit: str | None) -> str | None:
    """The format of dates that are written as whole numbers, such as 20240131; or else None.

    Dates that start with a year of four digits are read. Others have several readings.
    """
    own = np.unique(values[~np.isnan(values)])
    if not own.size or (own % 1).any() or not 1e4 < own[0] <= own[-1] < 1e14:
        return None
    for form, digits in _PACKED.items():
        if not 10 ** (digits - 2) <= own[0] <= own[-1] < 10**digits:
            continue
        moments = _parsed([f"{each:0{digits}.0f}" for each in own], form)
        # They lie between the years 1800 and 2200.
        is_dated = (np.abs(moments / (365.25 * _DAY) - 30) < 200).all()
        # Six digits may be a date by chance, unless they skip from one month to the next.
        skips = len(own) > 4 and np.diff(own).max() > 10 * np.diff(own).min()
        if not is_dated or (digits == 6 and not skips):
            continue
        if unit and form.startswith("%Y"):
            return form
        settings = [f'date_format = "{form}"'] * (not form.startswith("%Y"))
        raise InputError(
            f"{table.source}: {heading!r} holds dates such as {own[0]:0{digits}.0f}, whose "
            "differences are not times. Under [data], give the unit of time of your equations, as "
            f"""in {" and ".join(['time_unit = "d"', *settings])}. If they are not dates, """
            "subtract the first of them from each."
        )
    return None


def _refuse_serial_dates(table: Table, heading: str, values: Floats, unit: str) -> None:
    own = values[~np.isnan(values)]
    for kind, (counted_in, low, high) in _SERIAL_DATES.items():
        is_like = own.size and low < own.min() and own.max() < min(high, 1.1 * own.min())
        if is_like and microseconds_in(counted_in) != microseconds_in(unit):
            raise InputError(
                f"{table.source}: {heading!r} looks like {kind}, which counts {counted_in}, but "
                f"time_unit is {unit}. Head the column '{heading} ({counted_in})' if it is, or "
                f"'{heading} ({unit})' if it is not."
            )


def _converted(table: Table, heading: str, values: Floats, own: str, unit: str | None) -> Times:
    theirs, ours = microseconds_in(own), microseconds_in(unit or "")
    if not theirs or not ours or theirs == ours:
        return Times(values, "number", own)
    table.note(f"{heading!r} is in {own}, and is converted to {unit}.")
    return Times(values * theirs / ours, "number", str(unit))


def _from_text(table: Table, name: str, stated: str | None) -> Times | None:
    """A column of dates, clock times or durations; None if its first cell is none of those."""
    cells = table.labels(name)
    rows = np.array([i for i, cell in enumerate(cells) if not is_missing(cell)], np.intp)
    texts, present = [" ".join(as_text(cells[row]).split()) for row in rows], table.take(rows)
    kind: Kind = "date"
    if not texts:
        return None
    if stated:
        kind = "date" if re.search("%[djYycx]", stated) else "clock"
        # A spreadsheet drops the first zero of a date that is written as a whole number.
        own = _parsed([text.zfill(_PACKED.get(stated, 0)) for text in texts], stated)
        own = own % _DAY if kind == "clock" else own
    elif _CLOCK.fullmatch(texts[0]):
        kind, own = "clock", _clock_times(present, name, texts)
    elif _ISO.match(texts[0]) and np.isfinite(_parsed(texts[:1], "ISO8601")[0]):
        own = _parsed(texts, "ISO8601")
    elif orders := _orders(_CLOCK.sub("", texts[0])):
        own = _dates(present, name, texts, orders)
    elif _DURATION.fullmatch(texts[0]):
        kind, own = "duration", _durations(texts)
    else:
        return None
    for row in np.flatnonzero(np.isnan(own))[:1]:
        form = f"as date_format says, {stated!r}" if stated else f"in the form of {texts[0]!r}"
        raise present.error(
            row, f"{table.columns[name].heading!r} is {texts[row][:80]!r}. Write every time {form}."
        )
    values = np.full(len(cells), np.nan)
    values[rows] = own
    return Times(values, kind)


def _parsed(texts: list[str], form: str) -> Floats:
    import pandas as pd

    try:
        with warnings.catch_warnings(action="ignore"):
            stamps = pd.to_datetime(texts, format=form, utc=True, errors="coerce")
    except (ValueError, re.error) as error:
        raise InputError(f"The date_format {form!r} is not valid: {error}.") from None
    since: NDArray[Any] = stamps.tz_localize(None).to_numpy() - np.datetime64(0, "us")
    return np.asarray(since / np.timedelta64(1, "us"))


def _orders(day: str) -> list[str]:
    """The orders of day, month and year in which a text is a date.

    With a month's name or with dots, the day comes before the year unless the year has four digits.
    """
    usual = ["dmy"] if re.search(r"[^\d/ -]", day) else ["dmy", "mdy", "ymd"]
    orders = ["ymd"] if re.match(r"\d{4}", day) else usual
    return [order for order in orders if np.isfinite(_day(day, order))]


def _day(text: str, order: str) -> float:
    """A date in microseconds since 1970, or NaN if the text is no date in this order."""
    from dateutil.parser import parse

    try:
        first = {"dayfirst": order == "dmy", "yearfirst": order == "ymd"}
        date = parse(text, default=datetime.min, ignoretz=True, **first)  # type: ignore[call-overload]
    except (ValueError, OverflowError):
        return np.nan
    # dateutil changes the order without a word where the stated one gives no date.
    written = [int(digits) % 100 for digits in re.findall(r"\d+", text)]
    parts = {"d": date.day, "m": date.month, "y": date.year % 100}
    if date.year < 1000 or written != [parts[k] for k in order if k != "m" or len(written) == 3]:
        return np.nan
    return float((date - datetime(1970, 1, 1)) / timedelta(microseconds=1))


def _dates(table: Table, name: str, texts: list[str], orders: list[str]) -> Floats:
    """Dates in the order that reads the most cells. Two orders that read them all must agree."""
    clocks = [_CLOCK.search(text) for text in texts]
    days = [text[: at.start()] if at else text for text, at in zip(texts, clocks, strict=True)]
    hours = np.array([_clock(each, is_hours=True) if each else 0.0 for each in clocks])
    readings = {}
    for order in orders:
        known = {day: _day(day, order) for day in set(days)}
        readings[order] = hours + [known[day] for day in days]
    best = max(readings, key=lambda order: np.isfinite(readings[order]).sum())
    for order, own in readings.items():
        if np.isfinite(own).all() and np.ptp(own - readings[best]):
            raise table.error(
                0,
                f"the date {texts[0]!r} in {table.columns[name].heading!r} can be read in two "
                f'ways. Under [data], set date_format = "{_format(texts[0], best)}" or '
                f'date_format = "{_format(texts[0], order)}".',
            )
    return np.asarray(readings[best])


def _format(text: str, order: str) -> str:
    """The `date_format` of a date that is written in digits."""
    text, is_twelve = re.subn(r"(?i)[ap]m$", "%p", text)
    codes = iter(order + ("IMSf" if is_twelve else "HMSf"))
    form = re.sub(r"\d+", lambda _: f"%{next(codes)}", text)
    return form.replace("%y", "%Y") if re.search(r"[/ -]\d{4}", text) else form


def _clock_times(table: Table, name: str, texts: list[str]) -> Floats:
    found = [_CLOCK.fullmatch(text) for text in texts]
    parts = [each for each in found if each]
    is_hours = any(each[3] or each[5] for each in parts)
    if is_hours == any(each[4] and not each[3] for each in parts):
        raise table.error(
            0,
            f"{texts[0]!r} in {table.columns[name].heading!r} may be hours and minutes, or minutes "
            'and seconds. Under [data], set date_format = "%H:%M" or date_format = "%M:%S".',
        )
    return np.array([_clock(each, is_hours) if each else np.nan for each in found])


def _clock(found: re.Match[str], is_hours: bool) -> float:
    first, second, fraction = (
        float(found[1]),
        int(found[2]),
        float((found[4] or "0").replace(",", ".")),
    )
    if found[5]:
        first = first % 12 + 12 * (found[5].lower() == "p")
    whole = first * 60 + second
    return ((whole * 60 + int(found[3] or 0) if is_hours else whole) + fraction) * _SECOND


def _durations(texts: list[str]) -> Floats:
    import pandas as pd

    # pandas would take a bare number for nanoseconds.
    own = [text if _DURATION.fullmatch(text) else "NaT" for text in texts]
    with warnings.catch_warnings(action="ignore"):
        return np.asarray(pd.to_timedelta(own, errors="coerce") / pd.Timedelta(1, "us"), float)


def unwound(table: Table, name: str, clock: Floats) -> Floats:
    """One experiment's clock times, in the order of its rows, with a day added at each midnight."""
    steps, heading = np.diff(clock), table.columns[name].heading
    # Read forwards, a file with its newest row first would have steps of nearly a day.
    if (
        steps.any()
        and np.median(steps[steps != 0] % _DAY) > 0.85 * _DAY
        and (steps < 0).mean() > 0.5
    ):
        return unwound(table.take(slice(None, None, -1)), name, clock[::-1])[::-1]
    if not (back := steps < 0).any() or clock.max() >= _DAY:
        return clock
    overnight = steps[back] + _DAY
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    if ((overnight <= 3 * usual) | (overnight < _DAY / 2)).all():
        table.note(f"{heading!r} passes midnight, and the times after it count as the next day's.")
        return np.asarray(clock + _DAY * np.append(0, np.cumsum(back)))
    if np.ptp(clock) < _DAY / 2:
        table.note(f"The times in {heading!r} are not in order, and are all taken as of one day.")
        return clock
    raise table.error(
        int(back.argmax()) + 1,
        f"{heading!r} goes back, and it is not clear whether a new day begins. Add the date to "
        "each time, or a column named 'date'.",
    )

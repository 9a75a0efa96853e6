"""The units of a later table, held to those of the fitted data."""

from harness.reading.conventions import Conventions
from harness.reading.missing import without_codes
from harness.reading.tables.cells import DASHES
from harness.reading.tables.numbers import numbers_and_unit
from harness.reading.tables.table import Table
from harness.reading.tables.times import microseconds_in
from problems.arrays import Floats
from problems.errors import InputError


def stated_unit(text: str) -> str:
    """A unit without its blanks, or an empty text if it marks a pure number."""
    return "" if text.strip() in {*DASHES, "1"} else "".join(text.split())


def in_fitted_unit(
    table: Table, name: str, values: Floats, unit: str, conventions: Conventions
) -> Floats:
    """A column with no unit is taken to have the fit's. Only units of time are converted.

    A benchmark problem has no units to compare with.
    """
    if conventions.units is None:
        return values
    heading, own = table.columns[name].heading, stated_unit(unit)
    fitted = conventions.units.get(name)
    if not own or own == fitted:
        return values
    if (theirs := microseconds_in(own)) and (ours := microseconds_in(fitted or "")):
        if theirs != ours:
            table.note(f"{heading!r} is in {own}, and is converted to {fitted}.")
        return values * theirs / ours
    fix = (
        f"has {name} in {fitted}. Convert the column, and head it '{name} ({fitted})'"
        if fitted
        else f"has no unit for {name}. Give it in the unit of the fitted data, and head it {name!r}"
    )
    raise InputError(f"{table.source}: {heading!r} is in {own}, but the fit {fix}.")


def read_column(table: Table, name: str, conventions: Conventions) -> Floats:
    """A column of measurements or of inputs, read as the fit's data was."""
    values, unit = numbers_and_unit(table, name)
    return in_fitted_unit(table, name, without_codes(table, name, values), unit, conventions)

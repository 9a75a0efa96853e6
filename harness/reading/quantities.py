"""The measurements of one quantity: in its own column, in replicates, or in a column per sensor."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.reading.missing import without_codes
from harness.reading.model_file import DataSpec, NoiseColumn
from harness.reading.tables.censored import split_limits
from harness.reading.tables.numbers import numbers_and_unit
from harness.reading.tables.request import Heading
from harness.reading.tables.table import Table
from harness.reading.units import stated_unit
from problems.arrays import Floats
from problems.errors import InputError
from problems.model import Model
from problems.model.task import Observations


class Source(NamedTuple):
    """One of a quantity's columns."""

    heading: Heading
    position: dict[str, float]
    """The coordinates that the model file gives for its sensor."""


def sources_of(spec: DataSpec, name: str) -> dict[str, Source]:
    """By the key of each column in the table that is read. No name in a model has a colon."""
    own, sensors = spec.columns.get(name, name), spec.sensors.get(name, {})
    if sensors:
        headings = next(iter(sensors.values()))
        found = [Source(h, {axis: each[h] for axis, each in sensors.items()}) for h in headings]
    else:
        found = [Source(each, {}) for each in (own if isinstance(own, tuple) else [own])]
    return {f"{name}:{rank}" if rank else name: each for rank, each in enumerate(found)}


def noise_column(name: str) -> str:
    """The key of the column that has a quantity's standard deviations."""
    return f"{name}:noise"


class Quantity(NamedTuple):
    """Each array has a row for each of its columns, and an entry for each row of the table."""

    values: Floats
    sides: Floats
    stds: Floats | None
    positions: list[dict[str, float]]
    unit: str

    @property
    def is_absent(self) -> NDArray[np.bool_]:
        return np.asarray(np.isnan(self.values).all(axis=0))

    def take(self, rows: NDArray[np.intp]) -> "Quantity":
        stds = None if self.stds is None else self.stds[:, rows]
        return self._replace(values=self.values[:, rows], sides=self.sides[:, rows], stds=stds)

    def observations(
        self, model: Model, spec: DataSpec, name: str, points: Floats
    ) -> Observations | None:
        """`points` are those of the rows."""
        places = np.tile(points, (len(self.values), 1, 1))
        for own, position in zip(places, self.positions, strict=True):
            own[:, list(map(model.coordinates.index, position))] = list(position.values())
        stds = np.ones(self.values.shape) if self.stds is None else self.stds
        rows = np.dstack([places, self.values, self.sides, stds])[~np.isnan(self.values)]
        if not len(rows):
            return None
        # In one order, whatever the file's, so that the result does not depend on it.
        *columns, values, sides, stds = rows[np.lexsort(rows.T[::-1])].T
        return Observations(
            np.column_stack(columns),
            values,
            spec.level(name),
            None if self.stds is None else stds,
            sides if sides.any() else None,
            spec.noise.get(name) == "counts",
        )


def read_quantity(table: Table, spec: DataSpec, name: str) -> Quantity:
    sources = sources_of(spec, name)
    values, sides, units = zip(*(_column(table, spec, name, key) for key in sources), strict=True)
    if len(stated := list(dict.fromkeys(filter(None, map(stated_unit, units))))) > 1:
        raise InputError(
            f"{table.source}: the columns of {name} are in {stated[0]} and in {stated[1]}. "
            "Convert them to one unit."
        )
    positions = [each.position for each in sources.values()]
    found = Quantity(np.array(values), np.array(sides), None, positions, "".join(stated))
    if count := np.count_nonzero(found.sides):
        table.note(f"Values of {name} that are known only to lie beyond a limit: {count:,}.")
    if isinstance(spec.noise.get(name), NoiseColumn):
        return found._replace(stds=_stds(table, name, found, name in spec.relative))
    return found


def _column(table: Table, spec: DataSpec, name: str, key: str) -> tuple[Floats, Floats, str]:
    bare, sides, is_inclusive = split_limits(table, key)
    numbers, unit = numbers_and_unit(bare, key)
    values = np.where(sides, numbers, without_codes(table, key, np.where(sides, np.nan, numbers)))
    if spec.noise.get(name) == "counts":
        whole = np.where(
            is_inclusive, sides * np.ceil(sides * values) - sides, sides * np.floor(sides * values)
        )
        values = np.where(sides, whole + sides / 2, values)
        for row in np.flatnonzero((values < 0) | ((values % 1 > 0) & (sides == 0)))[:1]:
            raise table.error(
                row,
                f"{table.columns[key].heading!r} is {table.labels(key)[row]}, which is no count. "
                "Give whole numbers from 0 on, as they were counted, or use another kind of noise.",
            )
    return values, sides, unit


def _stds(table: Table, name: str, quantity: Quantity, is_relative: bool) -> Floats:
    """A censored value that has none gets that of the reading which is nearest to its limit."""
    key = noise_column(name)
    (stds, unit), heading = numbers_and_unit(table, key), table.columns[key].heading
    stds, unit = without_codes(table, key, stds), stated_unit(unit)
    if is_relative and unit == "%":
        stds = stds / 100
    elif unit and (is_relative or unit != (quantity.unit or unit.strip("%"))):
        raise InputError(
            f"{table.source}: {heading!r} is in {unit}. Give it in the unit of {name}, or, if it "
            f'is a share of {name}, write {name} = {{ column = "{heading}", relative = true }}.'
        )
    stds, is_read = stds + 0 * quantity.values, (quantity.sides == 0) & ~np.isnan(quantity.values)
    for place in zip(
        *np.nonzero(np.isnan(stds) & (quantity.sides != 0) & is_read.any()), strict=True
    ):
        stds[place] = stds[is_read][
            np.abs(quantity.values[is_read] - quantity.values[place]).argmin()
        ]
    for row in np.flatnonzero((~(stds > 0) & ~np.isnan(quantity.values)).any(axis=0))[:1]:
        raise table.error(
            row, f"{name} has a value here, so give {heading!r} a standard deviation above zero."
        )
    return np.asarray(stds)

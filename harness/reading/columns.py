"""The table of a model file, with a column for each name that the model reads from it."""

from dataclasses import replace
from typing import Any

import numpy as np

from harness.reading.coordinates import DATE
from harness.reading.long_tables import long_columns, widened
from harness.reading.model_file import ModelFile, NoiseColumn
from harness.reading.quantities import noise_column, sources_of
from harness.reading.selection import GROUP, where_key
from harness.reading.tables.request import Request, Wanted
from harness.reading.tables.sources import read_table
from harness.reading.tables.table import Column, Table
from problems.errors import InputError


def read_columns(file: ModelFile, given: Any) -> Table:
    """`given` is a path or a DataFrame."""
    spec, measured, exact = file.data, _measured(file), _exact(file)
    wanted = [*_coordinates(file), *measured, *exact]
    if spec.long:
        optional = (each._replace(required=False) for each in exact)
        wanted = [*_coordinates(file), *long_columns(spec.long), *optional]
    wanted += [
        Wanted(noise_column(name), (each.column,), "number")
        for name, each in spec.noise.items()
        if isinstance(each, NoiseColumn)
    ]
    wanted += [Wanted(where_key(heading), (heading,), "label") for heading in spec.where]
    wanted += [Wanted(GROUP, (spec.group,), "label")] if spec.group else []
    wanted += [DATE] if spec.time_unit else []
    request = Request(tuple(wanted), spec, tuple(map(str, spec.where.values())))
    table = read_table(given, request, *["The PEtab problem"] * (given is file.table))
    table = widened(table, [*measured, *exact]) if spec.long else table
    _refuse_shared_columns(file, table)
    return _with_every_coordinate(file, table)


def _wanted(file: ModelFile, name: str, role: Any, required: bool = True) -> list[Wanted]:
    sources = sources_of(file.data, name).items()
    return [Wanted(key, (each.heading,), role, required) for key, each in sources]


def _coordinates(file: ModelFile) -> list[Wanted]:
    """One along which the sensors have stated positions needs no column."""
    stated = {axis for each in file.data.sensors.values() for axis in each}
    return [
        e for n in file.model.coordinates for e in _wanted(file, n, "coordinate", n not in stated)
    ]


def _measured(file: ModelFile) -> list[Wanted]:
    model, spec = file.model, file.data
    # A name gives way to another that is mapped to its heading.
    taken = {
        e.heading for n in (*spec.columns, *spec.sensors) for e in sources_of(spec, n).values()
    }
    taken |= {each.column for each in spec.noise.values() if isinstance(each, NoiseColumn)}
    stated = {*spec.columns, *spec.sensors, *spec.noise, *model.sources}
    names = (name for name in model.measurable if name in stated or name not in taken)
    return [each for name in names for each in _wanted(file, name, "measurement", name in stated)]


def _exact(file: ModelFile) -> list[Wanted]:
    names = (*file.model.given, *file.model.triggers)
    return [each for name in names for each in _wanted(file, name, "number")]


def _refuse_shared_columns(file: ModelFile, table: Table) -> None:
    readers: dict[int, str] = {}
    for name in file.model.declared:
        for column in (table.columns[k] for k in sources_of(file.data, name) if k in table.columns):
            if column.place in readers:
                raise InputError(
                    f"{table.source}: {readers[column.place]!r} and {name!r} read the same column, "
                    f"{column.heading!r}. Give each its own under [data] columns."
                )
            readers |= {} if column.place is None else {column.place: name}


def _with_every_coordinate(file: ModelFile, table: Table) -> Table:
    """Where the sensors give a coordinate, the rows all get one value of it within the domain."""
    model, columns = file.model, dict(table.columns)
    for axis in (axis for axis in model.coordinates if axis not in columns):
        for name in (name for name in model.measurable if name in columns):
            if axis not in file.data.sensors.get(name, ()):
                raise InputError(
                    f"{table.source} has no column {axis}, so {name} needs a position too. Give it "
                    f"under [data] sensors, as in {name} = {{ {axis} = {{ {name} = 0.5 }} }}."
                )
        columns[axis] = Column("", np.full(len(table), file.domain.get(axis, (0.0,))[0]))
    return replace(table, columns=columns)

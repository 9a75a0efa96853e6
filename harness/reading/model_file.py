"""The model file: a model, and where its data is."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from harness.reading.petab.nominal import Nominal, is_petab
from harness.reading.tables.cells import is_number
from harness.reading.tables.request import Layout
from harness.reading.tables.text import read_text
from harness.reading.tables.times import UNIT_NAMES, microseconds_in
from problems.errors import InputError, invalid_values, unknown_name
from problems.model import Model
from problems.model.parsing import check_size, sides
from problems.model.parts import Record

Position = Annotated[int, Field(ge=1, strict=True)]


class Relative(Record):
    relative: Annotated[float, Field(gt=0)] | None = None


class NoiseColumn(Record):
    column: str | Position
    relative: bool = False


class Long(Record):
    name: str | Position
    value: str | Position


class DataSpec(Layout):
    """The table [data]."""

    file: str | None = None
    """The path of the table, relative to the model file."""
    columns: dict[
        str, str | Position | Annotated[tuple[str | Position, ...], Field(min_length=1)]
    ] = {}
    """The column of each name whose heading differs, as in `{ h = "height" }`. A number is a
    position, counted from 1, as in `{ t = 1, h = 2 }` for a file with no header. A list names
    replicates of one measured quantity, as in `{ od = ["B8", "B9"] }`."""
    long: Long | None = None
    """For a table with one row for each reading, the column that says what was read and the column
    of the values, as in `{ name = "observable", value = "reading" }`."""
    sensors: dict[str, dict[str, Annotated[dict[str, float], Field(min_length=1)]]] = {}
    """For a table with a column for each sensor, the position of each, as in
    `{ T = { x = { T1 = 0.05, T2 = 0.10 } } }`."""
    where: dict[str, bool | int | float | str] = {}
    """Keeps only the rows that match, as in `{ ball = "Tennis Ball", drop = 1 }`."""
    group: str | Position | None = None
    """A column that tells experiments apart. They share parameters and corrections. Leave it out
    for replicates of one experiment."""
    noise: dict[
        str, Annotated[float, Field(ge=0)] | Relative | NoiseColumn | Literal["counts"]
    ] = {}
    """Standard deviations of the measurements, as in `{ h = 0.05 }`, with 0 for exact values.
    Those that are not given are estimated. `{ N = "relative" }` is log-normal noise of unknown
    size, and `{ N = { relative = 0.2 } }` is log-normal noise of 20%. `"counts"` is for
    whole numbers with Poisson or negative binomial noise. `{ y = { column = "sd" } }` reads a
    standard deviation from each row; with `relative = true` that is a share of the value."""
    time_unit: str | None = None
    """The unit of time in the equations: `ns`, `us`, `ms`, `s`, `min`, `h`, `d`, `week` or `year`.
    Dates and clock times become the time since each experiment's earliest row, in this unit."""

    @field_validator("noise", mode="before")
    @classmethod
    def _spelled_out(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for name, level in given.items():
            is_table = isinstance(level, Mapping) and (
                set(level) == {"relative"} or "column" in level
            )
            if isinstance(level, Mapping | str) and not (
                is_table or level in ("relative", "counts") or is_number(str(level))
            ):
                raise ValueError(
                    f'write {name} = 0.05, "relative", {{ relative = 0.2 }}, "counts" or '
                    '{ column = "sd" }'
                )
        return {name: {} if level == "relative" else level for name, level in given.items()}

    @field_validator("time_unit")
    @classmethod
    def _is_a_unit(cls, unit: str | None) -> str | None:
        if unit is not None and not microseconds_in(unit):
            raise ValueError(f"give one of {', '.join(UNIT_NAMES)}")
        return unit

    @property
    def relative(self) -> tuple[str, ...]:
        return tuple(
            name
            for name, each in self.noise.items()
            if isinstance(each, Relative) or (isinstance(each, NoiseColumn) and each.relative)
        )

    def level(self, name: str) -> float | None:
        """A quantity's stated noise; for relative noise, that of its logarithm."""
        stated = self.noise.get(name)
        if isinstance(stated, Relative):
            return stated.relative
        return stated if isinstance(stated, float) else None


class Sections(BaseModel):
    """What a model file has beside its model."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    data: DataSpec = DataSpec()
    """Where the measurements are, and how to read them."""
    domain: dict[str, tuple[float, float]] = {}
    """The range of each coordinate, as in `t = [0, 4]`. Rows outside it are dropped. By default
    it is the range of each experiment's data and of the conditions."""


@dataclass(frozen=True)
class ModelFile:
    name: str
    model: Model
    data: DataSpec
    domain: Mapping[str, tuple[float, float]]
    """The stated ranges. Any other coordinate has the range of its data."""
    folder: Path
    table: Any = None
    nominal: Nominal | None = None
    """These two come with a PEtab problem: its measurements, and its nominal values."""


def read_model(source: str | Path | Mapping[str, Any] | Model) -> ModelFile:
    """Read a model from a file, from a dictionary with the same entries, or from a Model.

    A YAML file is a PEtab problem.
    """
    if isinstance(source, Model):
        return ModelFile("model", source, DataSpec(), {}, Path())
    if isinstance(source, Mapping):
        return _checked("model", dict(source), Path())
    path = Path(source)
    if is_petab(path):
        return read_petab(path)[0]
    text = read_text(path)
    try:
        return _checked(path.stem, tomllib.loads(text), path.parent)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in straight quotes, and write paths "
            "with '/'."
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_petab(path: Path) -> tuple[ModelFile, dict[str, Any]]:
    """It comes with the entries that a model file would have."""
    try:
        from harness.reading.petab.translation import translated
    except ModuleNotFoundError:
        raise InputError(
            f"{path} is read as a PEtab problem, which needs the extra of that name. In the "
            "project's folder, run: pip install '.[petab]'"
        ) from None
    entries, table, nominal = translated(path)
    try:
        file = _checked(path.stem.strip("_") or "model", entries, path.parent)
    except InputError as error:
        raise InputError(f"Cannot use the PEtab problem {path}: {error}") from None
    return replace(file, table=table, nominal=nominal), entries


def _checked(name: str, entries: dict[str, Any], folder: Path) -> ModelFile:
    _refuse_unknown("entry", entries, [*Model.model_fields, *Sections.model_fields])
    _refuse_misplaced(entries)
    if isinstance(entries.get("data"), dict):
        _refuse_unknown("entry under [data]", entries["data"], list(DataSpec.model_fields))
    model = Model(**{key: value for key, value in entries.items() if key in Model.model_fields})
    try:
        rest = Sections(**entries)
    except ValidationError as error:
        raise invalid_values("model", error) from None
    for text in _expressions(model):
        check_size(text, model.names.as_written(text))
    readable = [*model.coordinates, *model.measurable, *model.given, *model.triggers]
    _refuse_unknown("name in 'columns'", rest.data.columns, readable)
    _refuse_unknown("name in 'noise'", rest.data.noise, list(model.measurable))
    _refuse_unknown("coordinate in 'axes'", rest.data.axes, list(model.coordinates))
    _check_layout(model, rest.data)
    _refuse_unknown("coordinate under [domain]", rest.domain, list(model.coordinates))
    for coordinate, (low, high) in rest.domain.items():
        if low >= high:
            raise InputError(
                f"The range of {coordinate!r} must run from low to high, not {low} to {high}."
            )
    return ModelFile(name, model, rest.data, rest.domain, folder)


def _check_layout(model: Model, spec: DataSpec) -> None:
    for source in (source for source in model.sources if source in spec.relative):
        raise InputError(f"The source {source!r} cannot have relative noise; give it a number.")
    for name, own in spec.columns.items():
        if isinstance(own, tuple) and name not in model.measurable:
            raise InputError(f"Give {name!r} one column. Only a measurement can have replicates.")
    _refuse_unknown("name in 'sensors'", spec.sensors, list(model.measurable))
    space = [name for name in model.coordinates if name != model.time]
    for name, positions in spec.sensors.items():
        _refuse_unknown("coordinate in space, in 'sensors',", positions, space)
        if name in spec.columns or len({frozenset(each) for each in positions.values()}) != 1:
            raise InputError(
                f"Give every sensor of {name!r} a position along the same coordinates, and leave "
                f"{name!r} out of 'columns'."
            )


def _expressions(model: Model) -> list[str]:
    equations = [*model.equations, *(each.equation for each in model.conditions)]
    arguments = [text for each in model.corrections.values() for text in each.arguments]
    return [
        *(side for text in equations for side in sides(text)),
        *arguments,
        *(str(text) for each in model.events for text in each.set.values()),
        *model.outputs.values(),
    ]


def _refuse_unknown(kind: str, entries: Iterable[str], valid: list[str]) -> None:
    for key in entries:
        if key not in valid:
            raise unknown_name(kind, key, valid)


def _refuse_misplaced(entries: dict[str, Any]) -> None:
    """In TOML, an entry that is written below a [table] belongs to that table."""
    for table in ("data", "parameters", "outputs"):
        own = entries.get(table)
        for key, value in own.items() if isinstance(own, dict) else ():
            is_top = isinstance(value, list) or value == "data" or table == "data"
            if key in ("inputs", "constants", "periodic", "region", "bounds") and is_top:
                raise InputError(f"Move {key!r} to the top of the file, above the first [table].")

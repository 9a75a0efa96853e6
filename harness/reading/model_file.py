"""The model file: a model, and where its data is."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from harness.reading.text_table import read_text
from problems.errors import InputError, invalid_values, unknown_name
from problems.model import Model


class DataSpec(BaseModel):
    """The table [data]."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    file: str | None = None
    """The path of the table, relative to the model file."""
    sheet: str | None = None
    """The sheet of a workbook. It is needed only if several sheets have the columns."""
    columns: dict[str, str] = {}
    """The column of each name whose heading differs, as in `{ h = "height" }`."""
    where: dict[str, bool | int | float | str] = {}
    """Keeps only the rows that match, as in `{ ball = "Tennis Ball", drop = 1 }`."""
    group: str | None = None
    """A column that tells experiments apart. They share parameters and corrections. Leave it out
    for replicates of one experiment."""
    noise: dict[str, Annotated[float, Field(ge=0)]] = {}
    """Standard deviations of the measurements, as in `{ h = 0.05 }`, with 0 for exact values.
    Those that are not given are estimated."""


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
    """Of those coordinates for which the data's range is not to be used."""
    folder: Path


def read_model(source: str | Path | Mapping[str, Any] | Model) -> ModelFile:
    """From a file, from a dictionary with the same entries, or from a Model."""
    if isinstance(source, Model):
        return ModelFile("model", source, DataSpec(), {}, Path())
    if isinstance(source, Mapping):
        return _checked("model", dict(source), Path())
    path = Path(source)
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


def _checked(name: str, entries: dict[str, Any], folder: Path) -> ModelFile:
    _refuse_unknown("entry", entries, [*Model.model_fields, *Sections.model_fields])
    if isinstance(entries.get("data"), dict):
        _refuse_unknown("entry under [data]", entries["data"], list(DataSpec.model_fields))
    model = Model(**{key: value for key, value in entries.items() if key in Model.model_fields})
    try:
        rest = Sections(**entries)
    except ValidationError as error:
        raise invalid_values("model", error) from None
    measurable = [*model.fields, *model.sources]
    _refuse_unknown("name in 'columns'", rest.data.columns, [*model.coordinates, *measurable])
    _refuse_unknown("name in 'noise'", rest.data.noise, measurable)
    _refuse_unknown("coordinate under [domain]", rest.domain, list(model.coordinates))
    for coordinate, (low, high) in rest.domain.items():
        if low >= high:
            raise InputError(
                f"The range of {coordinate!r} must run from low to high, not {low} to {high}."
            )
    return ModelFile(name, model, rest.data, rest.domain, folder)


def _refuse_unknown(kind: str, entries: Mapping[str, Any], valid: list[str]) -> None:
    for key in entries:
        if key not in valid:
            raise unknown_name(kind, key, valid)

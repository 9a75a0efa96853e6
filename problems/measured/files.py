"""Finding and reading the public records, which are not part of this project."""

import os
import sys
from collections.abc import Collection, Mapping, Sequence
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from problems.arrays import Floats
from problems.errors import NO_DATA, InputError, MissingDataError

if TYPE_CHECKING:
    import pandas as pd

FOLDER = "HARNESS_PUBLIC_DATA"
_FORMATS = "docs/benchmark/suites.md gives each file's columns"

Record = dict[str, Floats]
"""One experiment's columns, `t` among them."""
Labels = Mapping[str, Collection[str]]
"""The columns of text, and the values that each may have."""


def public_file(name: str) -> Path | None:
    path = Path(os.environ.get(FOLDER, ""), name).expanduser()
    return path if os.environ.get(FOLDER) and path.is_file() else None


def missing(files: Sequence[str], source: str, cause: str = "") -> MissingDataError:
    return MissingDataError(
        f"{NO_DATA}{cause}. Get it from {source}, save it as "
        f"{', '.join(files)}, and set {FOLDER} to that folder; {_FORMATS}"
    )


def read_csv(path: Path, numbers: Sequence[str], labels: Labels | None = None) -> "pd.DataFrame":
    import pandas as pd

    try:
        with path.open(encoding="utf-8-sig") as file:
            separator = max(",;\t", key=file.readline().count)
        table = pd.read_csv(path, sep=separator, dtype=str, encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise unreadable(path, " ".join(str(error).split())) from None
    table = table.rename(columns=lambda name: name.strip().lower()).dropna(how="all")
    if table.columns.has_duplicates:
        raise unreadable(path, "two of its columns have the same name")
    return checked(path, table.apply(lambda column: column.str.strip()), numbers, labels or {})


def checked(
    path: Path, table: "pd.DataFrame", numbers: Sequence[str], labels: Labels
) -> "pd.DataFrame":
    """A score is comparable only on the whole record, so no row is dropped or mended."""
    import pandas as pd

    if lacking := [name for name in (*labels, *numbers) if name not in table]:
        raise unreadable(path, f"it has no column {lacking[0]!r} in its first row")
    found = table[[*labels, *numbers]].copy()
    for name in numbers:
        found[name] = pd.to_numeric(table[name], errors="coerce").astype(float)
        for row in np.flatnonzero(~np.isfinite(found[name].to_numpy()))[:1]:
            raise unreadable(path, f"{name} is not a number in row {row + 1} of the data")
    for name, allowed in labels.items():
        for row in np.flatnonzero(~table[name].isin(list(allowed)))[:1]:
            value, known = table[name].fillna("").iloc[row], ", ".join(allowed)
            raise unreadable(
                path, f"{name} is {value!r} in row {row + 1} of the data, and none of {known}"
            )
    return found


def record_of(path: Path, table: "pd.DataFrame", rows: int | None = None) -> Record:
    """The numeric columns of one experiment, which must have the public number of `rows`."""
    found = {str(name): each.to_numpy() for name, each in table.select_dtypes(float).items()}
    if len(table) != (rows or len(table)) or not len(table):
        expected = f", where the public one has {rows:,}" if rows else ""
        raise unreadable(path, f"a record in it has {len(table):,} rows{expected}")
    if (np.diff(found["t"]) <= 0).any():
        raise unreadable(path, "the times of a record in it do not rise")
    return found


def unreadable(path: Path, cause: str) -> InputError:
    return InputError(f"Cannot use {path}: {cause.rstrip('.')}. Get it again; {_FORMATS}.")


def downloaded(benchmark: str, output: str, files: Sequence[str]) -> list[Record]:
    """The training record and then the test records, from the `nonlinear_benchmarks` package."""
    source = "nonlinearbenchmark.org"
    try:
        package = import_module("nonlinear_benchmarks")
    except ImportError:
        raise MissingDataError(
            f"{missing(files, source)}. Or install its downloader: pip install '.[data]'"
        ) from None
    try:
        # It reports its progress on stdout, which is for results.
        with redirect_stdout(sys.stderr):
            training, tests = getattr(package, benchmark)()
    except Exception as error:
        cause = f", and its download failed ({type(error).__name__})"
        raise missing(files, source, cause) from None
    parts: list[Any] = [training, *(tests if isinstance(tests, tuple) else [tests])]
    return [
        {
            "t": np.arange(len(each.y)) * float(each.sampling_time),
            "u": np.asarray(each.u, float),
            output: np.asarray(each.y, float),
        }
        for each in parts
    ]

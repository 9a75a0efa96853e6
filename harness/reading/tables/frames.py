"""Tables whose columns have types: DataFrames and Parquet files."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from harness.reading.tables.assembly import assemble
from harness.reading.tables.cells import as_cell, as_text
from harness.reading.tables.headings import no_header, place
from harness.reading.tables.limits import MAX_UNPACKED, check_bytes, check_rows
from harness.reading.tables.request import Request
from harness.reading.tables.table import Table
from problems.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def read_frame(given: Any, request: Request, source: str) -> Table:
    import pandas as pd

    try:
        frame = pd.DataFrame(given) if isinstance(given, Mapping) else given
    except ValueError as error:
        raise InputError(f"Give the data as columns of one length: {error}.") from None
    if isinstance(frame, pd.Series) and frame.name is not None:
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"Give the data as a file's path or a DataFrame, not as {type(given).__name__}."
        )
    check_rows(source, len(frame))
    headings = [as_text(as_cell(name)) for name in frame.columns]
    series = [frame.iloc[:, index] for index in range(len(headings))]
    # The index's levels come after the columns, so that they do not shift the positions.
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is None and values.dtype.kind in "mM" and not place(headings, request):
            times = [each.headings[0] for each in request.wanted if each.role == "coordinate"]
            name = next((each for each in times if each not in headings), None)
        if name is not None and str(name) not in headings:
            headings.append(str(name))
            series.append(pd.Series(values))
    if not (placement := place(headings, request)):
        raise no_header(source, [headings], request)
    check_rows(source, len(frame), len(placement.indices))
    arrays = {index: _cells(series[index]) for index in placement.indices}
    lines = np.arange(1, len(frame) + 1)
    return assemble(source, placement, request, arrays, lines)


def _cells(series: "pd.Series[Any]") -> NDArray[Any]:
    import pandas as pd

    kind = series.dtype
    if isinstance(kind, pd.PeriodDtype):
        return np.asarray(series.dt.to_timestamp())
    if isinstance(kind, pd.DatetimeTZDtype):
        return np.asarray(series.dt.tz_convert(None))
    if isinstance(kind, np.dtype) and kind.kind in "biufcmM":
        return series.to_numpy()
    pairs = zip(series.tolist(), series.isna().tolist(), strict=True)
    return np.array(["" if is_absent else as_cell(value) for value, is_absent in pairs], object)


def read_parquet(path: Path, content: bytes, request: Request) -> Table:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        facts, names = file.metadata, file.schema_arrow.names
        check_rows(str(path), facts.num_rows)
        unpacked = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        check_bytes(path, len(content), unpacked, MAX_UNPACKED // 2)
        check_rows(str(path), facts.num_rows, len(names))
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"Cannot read {path} as Parquet ({error}). Save it again.") from None
    return read_frame(frame, request, str(path))

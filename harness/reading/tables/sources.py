"""A table from a file or a DataFrame. A file's kind is told by its content."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

from harness.reading.tables.arrays import read_matlab, read_numpy
from harness.reading.tables.delimited import read_delimited
from harness.reading.tables.frames import read_frame, read_parquet
from harness.reading.tables.request import Request
from harness.reading.tables.table import Table
from harness.reading.tables.text import read_bytes
from harness.reading.tables.workbooks import read_workbook
from problems.errors import InputError

_UNREAD = {b"\x89HDF": "an HDF5 file", b"CDF\x01": "a NetCDF file", b"\x1f\x8b": "compressed"}


def read_table(given: Any, request: Request, source: str = "The DataFrame") -> Table:
    """`source` is what messages call a table that is not in a file."""
    if not isinstance(given, str | PathLike):
        return read_frame(given, request, source)
    path = Path(given)
    content = read_bytes(path)
    # An .npz file is an archive whose first member is an array.
    if re.match(rb"(?s)\x93NUMPY|PK\x03\x04.{26}[^\0]*?\.npy", content):
        return read_numpy(path, content, request)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(path, content, request)
    if content.startswith(b"PAR1") and b"\0" in content[:4096]:
        return read_parquet(path, content, request)
    # MATLAB's oldest format has no mark.
    is_matlab = content.startswith(b"MATLAB") or path.suffix.lower() == ".mat"
    if is_matlab and b"\0" in content[:128]:
        return read_matlab(path, content, request)
    for kind in (kind for mark, kind in _UNREAD.items() if content.startswith(mark)):
        raise InputError(f"{path} is {kind}. Save its table as CSV, Parquet or .npz.")
    return read_delimited(path, content, request)

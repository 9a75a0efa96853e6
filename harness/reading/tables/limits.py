"""The limits on a table. Each is checked before the work that it guards."""

from pathlib import Path

from problems.errors import InputError

MAX_BYTES = 200 * 10**6
MAX_UNPACKED = 5 * MAX_BYTES
"""A sheet's XML is several times the size of the same table as text."""
MAX_ROWS = 1_000_000
MAX_CELLS = 20 * MAX_ROWS
"""The most cells in the columns that are read."""
MAX_LINE = 1_000_000
HEADER_WITHIN = 1000


def check_rows(source: str, rows: int, columns: int = 1) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{source} has more than {MAX_ROWS:,} rows; split it.")
    if rows * columns > MAX_CELLS:
        raise InputError(f"{source} has more than {MAX_CELLS:,} cells to read; split it.")


def check_bytes(
    path: Path, size: int, unpacked: int = 0, most_unpacked: int = MAX_UNPACKED
) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES // 10**6} MB; split it.")
    if unpacked > most_unpacked:
        raise InputError(f"{path} unpacks to more than {most_unpacked // 10**6:,} MB; split it.")

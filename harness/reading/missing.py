"""Numbers such as −999, which loggers write where they have no reading."""

import numpy as np
from numpy.typing import NDArray

from harness.reading.tables.cells import as_text, is_number
from harness.reading.tables.table import Table
from problems.arrays import Floats

_NINES = (99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0)
# The rest are those of well logs, of 16-bit converters and of laboratory instruments (SCPI).
_CODES = (*_NINES[3:], *(-each for each in _NINES), -999.25, -32768, 32767, 65535, 9.9e37, 9.91e37)
# A code lies beyond the other values by this many times the widest gap among them.
_APART = 3.0


def without_codes(table: Table, name: str, values: Floats, is_coordinate: bool = False) -> Floats:
    """The values, with NaN for those under `missing`. Without that entry, usual codes are refused.

    A coordinate may pass through a stated number, such as 0, so there it must also lie apart.
    """
    heading, stated = table.columns[name].heading, table.layout.missing
    if stated is None:
        for row in np.flatnonzero(is_code := _lie_apart(values, np.isin(values, _CODES)))[:1]:
            codes = ", ".join(map(as_text, np.unique(values[is_code]).tolist()))
            raise table.error(
                row,
                f"{heading!r} is {as_text(float(values[row]))}, far from its other values. If that "
                f'means "not measured", leave such cells empty, or write missing = [{codes}] under '
                "[data] in the model file. If it is a reading, write missing = [].",
            )
        return values
    is_code = np.isin(
        values,
        [float(as_text(n).replace("−", "-").replace(",", ".")) for n in stated if is_number(n)],
    )
    is_code = _lie_apart(values, is_code) if is_coordinate else is_code
    if is_code.any():
        table.note(f"{is_code.sum():,} cells of {heading!r} are 'missing', and count as empty.")
    return np.where(is_code, np.nan, values)


def _lie_apart(values: Floats, among: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which of the values marked in `among` lie far outside the range of the rest."""
    if not among.any() or not len(rest := np.unique(values[~among & ~np.isnan(values)])):
        return np.zeros(len(values), bool)
    gap = np.diff(rest).max() if len(rest) > 1 else abs(rest[0])
    # Among values that are never negative, a negative one lies apart however they are spaced.
    low = max(rest[0] - _APART * gap, 0.0) if rest[0] >= 0 else rest[0] - _APART * gap
    return np.asarray(among & ((values < low) | (values > rest[-1] + _APART * gap)))

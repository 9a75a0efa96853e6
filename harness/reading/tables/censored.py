"""Cells such as `<0.25`, which say only that a reading lay beyond a limit."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.reading.tables.cells import LIMIT
from harness.reading.tables.table import Table
from problems.arrays import Floats

_BEFORE_A_NUMBER = re.compile(rf"{LIMIT}(?=[+\-−]?[.,]?\d)")
_UNSTATED = re.compile(rf"(?:{LIMIT})?(?:[LU]?LO[DQ]|B[DQ]L|BL[DOQ]+|n\.?d\.?)", re.IGNORECASE)


class Limits(NamedTuple):
    table: Table
    """The table, with the bare limits in the column's censored cells."""
    sides: Floats
    """−1 below a limit, 1 above one, and 0 for a plain cell."""
    is_inclusive: NDArray[np.bool_]
    """Whether the reading may have been the limit itself, as in `≤5`."""


def split_limits(table: Table, name: str) -> Limits:
    column, missing = table.columns[name], table.layout.missing or ()
    cells, sides, is_inclusive = (
        column.cells.copy(),
        np.zeros(len(table)),
        np.zeros(len(table), bool),
    )
    for row, cell in enumerate(cells if cells.dtype.kind == "O" else ()):
        if type(cell) is not str or cell[:1].isdigit() or cell in missing:
            continue
        if found := _BEFORE_A_NUMBER.match(cell):
            sign, cells[row] = found[0].strip(), cell[found.end() :]
            sides[row], is_inclusive[row] = -1 if sign[0] in "<≤＜" else 1, sign not in "<>＜＞"
        elif _UNSTATED.fullmatch(cell):
            raise table.error(
                row,
                f"{column.heading!r} is {cell!r}, which does not say what the limit is. Write it "
                "with its number, as in <0.25 or >100.",
            )
    bare = replace(table, columns={**table.columns, name: column._replace(cells=cells)})
    return Limits(bare, sides, is_inclusive)

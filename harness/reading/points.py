"""The points at which to predict, from a file, a DataFrame or an array."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from harness.reading.tables import read_numbers
from problems.errors import InputError
from problems.task import Floats


def read_points(at: Any, coordinates: tuple[str, ...]) -> Floats:
    if isinstance(at, str | PathLike):
        return np.array(read_numbers(Path(at), coordinates))
    try:
        if isinstance(at, Mapping) or hasattr(at, "columns"):
            at = np.column_stack([at[name] for name in coordinates])
        points = np.asarray(at, dtype=np.float64)
    except (KeyError, ValueError, TypeError):
        points = np.empty(0)
    if points.ndim == 1 and len(coordinates) == 1:
        points = points[:, None]
    if points.shape[1:] != (len(coordinates),) or not points.size or not np.isfinite(points).all():
        raise InputError(
            f"Give one point or more, as finite numbers in the columns {', '.join(coordinates)}."
        )
    return points

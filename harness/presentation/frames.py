"""Predictions as the DataFrame that `predict` and `forecast` return."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from problems.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


def as_frame(
    coordinates: tuple[str, ...],
    points: Floats,
    mean: Mapping[str, Floats],
    std: Mapping[str, Floats],
) -> "pd.DataFrame":
    import pandas as pd

    columns = dict(zip(coordinates, points.T, strict=True))
    for name in mean:
        columns |= {f"{name}_mean": mean[name], f"{name}_std": std[name]}
    return pd.DataFrame(columns)

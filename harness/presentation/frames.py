"""Predictions as the DataFrame that `predict` and `forecast` return."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from harness.solving.summaries import Summary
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


def forecast_frame(
    coordinates: tuple[str, ...], points: Floats, summaries: Mapping[str, Summary]
) -> "pd.DataFrame":
    """The points, each quantity's median and 95% band, and then its mean and standard deviation."""
    import pandas as pd

    columns = dict(zip(coordinates, points.T, strict=True))
    for kinds in (("median", "low95", "high95"), ("mean", "std")):
        for name, each in summaries.items():
            columns |= {f"{name}_{kind}": getattr(each, kind) for kind in kinds}
    return pd.DataFrame(columns)

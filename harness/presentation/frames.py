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
    """The columns of `as_frame`, and then each quantity's median and 95% band."""
    import pandas as pd

    mean, std = ({name: each[index] for name, each in summaries.items()} for index in (0, 1))
    quantiles = {
        f"{name}_{kind}": getattr(each, kind)
        for name, each in summaries.items()
        for kind in ("median", "low95", "high95")
    }
    return pd.concat([as_frame(coordinates, points, mean, std), pd.DataFrame(quantiles)], axis=1)

"""The settings of the regression."""

from pydantic import Field

from methods.base import Settings


class DataOnlySettings(Settings):
    inducing_points: int = Field(
        1200, ge=4, le=10_000, description="Most inducing points; with fewer data the GP is exact"
    )
    subset: int = Field(
        400, ge=16, le=5000, description="Most observations that choose the hyperparameters"
    )

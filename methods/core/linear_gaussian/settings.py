"""The settings that `gp` and `lvm-gp-laplace` have in common."""

from typing import Any

from pydantic import Field

from methods.base import Settings


def min_noise_field(default: float, least: float) -> Any:
    return Field(
        default,
        ge=least,
        le=0.1,
        description="Lower bound on every noise standard deviation, relative to its term's size",
    )


class EvidenceSettings(Settings):
    """A Gaussian posterior whose hyperparameters the evidence chooses."""

    tolerance: float = Field(
        0.3, gt=0, description="Upper bound on the noise in an equation, relative to its size"
    )
    equation_noise_ratio: float = Field(
        0.03,
        ge=0,
        description="Lower bound on the relative noise in equations and conditions, as a "
        "multiple of that in the observations",
    )
    min_noise: float = min_noise_field(1e-5, least=1e-7)
    hyperparameter_samples: int = Field(
        24,
        ge=0,
        le=1000,
        description="Importance samples of the hyperparameters, in a model of up to 700 "
        "coefficients",
    )
    draws: int = Field(1000, ge=2, le=10_000, description="Posterior draws to keep")

    @property
    def pairs(self) -> int:
        return -(-self.draws // 2)

"""The settings that the methods with networks have in common."""

from typing import Literal

import numpy as np
from pydantic import Field

from methods.base import Settings
from methods.core.residuals.arguments import CorrectionInputs
from problems.arrays import Floats


class NetworkSettings(Settings):
    """Sizes of the networks, the points that they are fitted on, and the optimiser."""

    width: int = Field(
        32, ge=1, le=1024, description="Units in a hidden layer of the solution network"
    )
    depth: int = Field(3, ge=0, le=16, description="Hidden layers of the solution network")
    correction_width: int = Field(
        32, ge=1, le=1024, description="Units in a hidden layer of the correction"
    )
    correction_depth: int = Field(2, ge=1, le=16, description="Hidden layers of the correction")
    fourier_frequencies: int = Field(
        0,
        ge=0,
        le=1024,
        description="Frequencies of the Fourier features that replace the coordinates; 0 for none",
    )
    fourier_scale: float = Field(
        3.0,
        gt=0,
        description="Standard deviation of those frequencies, in radians per half domain",
    )
    splines_from: int = Field(
        32,
        ge=8,
        le=1_000_000,
        description="A record that takes this many B-splines to follow gets them as features",
    )
    spline_density: float = Field(
        2.5, ge=1, le=8, description="Factor on the number of those splines"
    )
    input_gain: float = Field(2.0, gt=0, description="Size of the first layer's weights")
    correction_input_gain: float = Field(
        1.0, gt=0, description="Size of the correction's first weights; less makes it smoother"
    )
    correction_gain: float = Field(1.0, gt=0, description="Size of the correction's last weights")

    batch: int = Field(
        256, ge=1, le=100_000, description="Most observations of one quantity in a batch"
    )
    collocation: int = Field(
        128,
        ge=1,
        le=100_000,
        description="Collocation points in a batch, for equations with no source",
    )
    condition_points: int = Field(
        32, ge=1, le=100_000, description="Points in a batch on each boundary that has a condition"
    )
    importance: float = Field(
        0.0, ge=0, lt=1, description="Share of a batch drawn in proportion to each point's loss"
    )
    source_weight: float = Field(1.0, ge=0, description="Factor on the sources' misfit (ω_f)")
    condition_weight: float = Field(1.0, ge=0, description="Factor on the conditions' misfit (ω_b)")
    equation_weight: float = Field(1.0, ge=0, description="Factor on equations with no source")
    corrected_weight: float = Field(
        1.0, ge=0, description="Further factor on such equations if they contain an unknown"
    )
    huber_delta: float = Field(
        0.0, ge=0, description="Misfit of an equation beyond which its loss is linear; 0 for none"
    )

    steps: int = Field(2000, ge=1, le=10_000_000, description="Optimiser steps")
    optimiser: Literal["soap", "adam", "gauss-newton"] = Field(
        "soap", description="The optimiser: `soap`, `adam` or `gauss-newton`"
    )
    learning_rate: float = Field(3e-3, gt=0, description="Largest learning rate")
    schedule: Literal["cosine", "staircase"] = Field(
        "cosine", description="`cosine` with a warm-up, or `staircase`"
    )
    decay: float = Field(1.0, gt=0, le=1, description="The staircase's factor for each 1,000 steps")

    @property
    def correction_gains(self) -> dict[str, float]:
        """As `layer_stds` takes them."""
        return {"input_gain": self.correction_input_gain, "output_gain": self.correction_gain}

    def inputs(self, dimensions: int) -> int:
        """How many numbers the solution network reads."""
        return 2 * self.fourier_frequencies or dimensions

    def learning_rates(self, steps: np.typing.NDArray[np.int_]) -> Floats:
        """The learning rate at each of the given steps t.

        The staircase is η · decay^⌊t/1000⌋. The cosine schedule is η (1 + cos πt/T)/2 (Loshchilov
        and Hutter, 2017), with a linear warm-up.
        """
        if self.schedule == "staircase":
            return np.asarray(self.learning_rate * self.decay ** (steps // 1000))
        warm_up = np.minimum(1, (steps + 1) / min(100, self.steps / 10))
        return np.asarray(
            self.learning_rate * warm_up * (1 + np.cos(np.pi * steps / self.steps)) / 2
        )


class PinnSettings(NetworkSettings):
    correction_inputs: CorrectionInputs = Field(
        "coordinates",
        description="Which of its arguments a correction reads: `coordinates`, `state`, `all`",
    )


class EnsembleSettings(PinnSettings):
    members: int = Field(10, ge=2, le=1000, description="Networks, each from its own random start")
    weight_penalty: float = Field(0.0, ge=0, description="Factor on the weights' Gaussian prior")

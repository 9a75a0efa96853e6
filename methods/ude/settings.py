"""The settings of the universal differential equation."""

from pydantic import Field

from methods.base import Settings
from methods.core.residuals.arguments import CorrectionInputs


class UdeSettings(Settings):
    correction_inputs: CorrectionInputs = Field(
        "state",
        description="Which of its arguments a correction reads: `coordinates`, `state`, `all`",
    )
    width: int = Field(12, ge=1, le=1024, description="Units in a hidden layer of the correction")
    depth: int = Field(1, ge=1, le=16, description="Hidden layers of the correction")
    input_gain: float = Field(0.7, gt=0, description="Prior size of the first layer's weights")
    correction_gain: float = Field(2.0, gt=0, description="Prior size of the last layer's weights")
    members: int = Field(8, ge=2, le=1000, description="Networks, each from its own random start")
    perturbation: float = Field(
        1.0,
        ge=0,
        description="Factor on the noise that each member adds to the data and to its prior's "
        "centre; 0 for a plain ensemble",
    )
    stuck: float = Field(
        3.0, ge=1, description="A member is left out if its loss is this many times the second best"
    )
    segment: int = Field(
        3, ge=1, le=100_000, description="Samples in one segment of the multiple shooting"
    )
    solver_steps: int = Field(
        300,
        ge=1,
        le=1_000_000,
        description="Fewest steps of the solver; it takes at least one for each sample",
    )
    first_gap: float = Field(
        0.1, gt=0, description="The jump allowed between segments at first, over the state's spread"
    )
    last_gap: float = Field(1e-3, gt=0, description="The same in the last of the four stages")
    steps: int = Field(
        15, ge=1, le=10_000_000, description="Most Levenberg–Marquardt steps in one stage"
    )
    nominal_noise: float = Field(
        1e-3, gt=0, description="The noise assumed on exact data, as a share of its spread"
    )

"""The settings of the SINDy baseline."""

from typing import Literal

from pydantic import Field

from methods.base import Settings
from methods.core.residuals.arguments import CorrectionInputs


class SindySettings(Settings):
    form: Literal["weak", "strong"] = Field(
        "weak",
        description="`weak` integrates the equations against test functions, and `strong` holds "
        "them at points",
    )
    correction_inputs: CorrectionInputs = Field(
        "state",
        description="Which of its arguments a correction reads: `coordinates`, `state`, `all`",
    )
    degree: int = Field(3, ge=0, le=8, description="Highest degree of the library's polynomials")
    trigonometric: int = Field(
        1, ge=0, le=2, description="Most sines and cosines of the arguments in one term"
    )
    smoothing: float = Field(
        0.1,
        ge=1e-3,
        le=100,
        description="Factor on the smoother's penalty, for the regression's data",
    )
    support: float = Field(
        1.0, gt=0, description="Half-width of a test function, in the smoother's resolved lengths"
    )
    test_degree: int = Field(4, ge=2, le=12, description="The power p of a test function (1 − x²)ᵖ")
    windows: float = Field(
        16.0, gt=0, description="Test functions for each that would fit without overlapping"
    )
    sparsity: float = Field(
        1.0, ge=0, description="Factor on the price of a term, when the threshold is chosen"
    )
    members: int = Field(60, ge=2, le=1000, description="Sparse regressions in the ensemble")
    bag: float = Field(1.0, gt=0, le=1, description="Share of the rows that each member draws")
    dropped_terms: int = Field(
        0, ge=0, le=1000, description="Terms of the library that each member leaves out at random"
    )
    inclusion: float = Field(
        0.0,
        ge=0,
        lt=1,
        description="A second ensemble is fitted without the terms that a lower share of the "
        "first one uses",
    )

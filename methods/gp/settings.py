"""The settings of the Gaussian-process method."""

from typing import Literal

from pydantic import Field

from methods.core.linear_gaussian.settings import EvidenceSettings
from problems.model.task import BASIC_FEATURES, Task

LEAST_PDE_NOISE = 1e-4
"""As a share of the spread. Splines and the weak form follow no data more closely than this."""


class GpSettings(EvidenceSettings):
    representation: Literal["auto", "global", "local", "weak"] = Field(
        "auto",
        description="The fields as one `global` series, as `local` piecewise polynomials, "
        "as smoothed measurements that the `weak` form corrects, or as suits the task (`auto`)",
    )
    correction_inputs: Literal["evidence", "coordinates", "state", "all"] = Field(
        "evidence",
        description="Which of its arguments a correction reads: `coordinates`, `state`, `all`, "
        "or `evidence`, which weighs the choices",
    )
    prior: Literal["evidence", "stationary", "graded"] = Field(
        "evidence",
        description="The fields' prior: `stationary` and very smooth, `graded` (rougher, and finer "
        "near the faces), or as the `evidence` prefers where the choice is safe",
    )
    prior_inflation: float = Field(
        2.5,
        ge=1,
        description="Factor on a graded prior's amplitude, after the evidence has set it",
    )
    form: Literal["given", "viscosity", "shear-rate"] = Field(
        "given", description="The model as `given`, or a flow's `viscosity` or `shear-rate` form"
    )
    switches: Literal["evidence", "exact", "between"] = Field(
        "evidence",
        description="When an input held in steps switches: `exact`ly at its sample, at some time "
        "`between` that and the one before, or as the `evidence` prefers",
    )
    mesh_limit: float = Field(
        1.0,
        gt=0,
        le=100,
        description="In a local fit, a factor on the size to which the mesh may grow",
    )
    first_tolerance: float = Field(
        0.3,
        gt=0,
        description="In a local fit, the noise in the equations at the first and loosest stage, "
        "relative to their size",
    )
    formulas: int = Field(
        6,
        ge=0,
        le=50,
        description="The most formulas for a correction that each round of the search fits in "
        "full; 0 turns formulas off",
    )
    terms: tuple[str, ...] = Field((), description="Terms to try beside those of the library")
    formula_probability: float = Field(
        0.4, gt=0, lt=1, description="The prior probability that a correction has a formula"
    )
    residual_probability: float = Field(
        0.5,
        gt=0,
        lt=1,
        description="The prior probability that a formula needs a small Gaussian process beside it",
    )
    equation_noise: float = Field(
        0.1,
        ge=0,
        description="The prior's median for the noise in an equation that is not exact, relative "
        "to its size; 0 takes the equations as exact",
    )
    equation_noise_spread: float = Field(
        1.5, gt=0, description="The prior's standard deviation for the logarithm of that noise"
    )
    fallback_noise: float = Field(
        0.3,
        gt=0,
        le=1,
        description="The noise that the measurements are taken to have, as a share of their "
        "spread, if a field is hidden and no start converges with less",
    )
    correlated_noise: bool = Field(
        True, description="Whether the errors of a sensor may be correlated, or accumulate"
    )
    basis: int = Field(600, ge=24, le=5000, description="Most basis functions for one field")
    correction_basis: int = Field(
        300, ge=24, le=5000, description="Most basis functions for one correction"
    )
    tests: int = Field(
        1500,
        ge=50,
        le=10_000,
        description="In the weak form, the most test functions for all the equations and "
        "conditions together",
    )
    field_modes: int = Field(
        2000,
        ge=50,
        le=10_000,
        description="In the weak form, the most modes of a field that its measurements inform, "
        "unless they lie on a complete grid",
    )
    steps: int = Field(40, ge=1, le=10_000_000, description="Most Gauss–Newton steps on one basis")


def local_needs(task: Task) -> str:
    """What the task has that rules out every `representation` but the local one; or else empty."""
    everywhere = (*BASIC_FEATURES, "constrained-corrections")
    return " or ".join(text for name, text in task.features.items() if name not in everywhere)

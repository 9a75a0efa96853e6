"""The settings of the Bayesian PINN."""

from typing import Literal

from pydantic import Field

from methods.core.networks.settings import PinnSettings


class BpinnSettings(PinnSettings):
    """`batch`, `collocation` and `condition_points` fix one set of points for the whole chain."""

    steps: int = Field(
        2000, ge=0, le=10_000_000, description="Optimiser steps towards a mode, before each chain"
    )
    search_batch: float = Field(
        1.0, gt=0, le=1, description="Share of the chain's points that each of those steps uses"
    )
    trim: float = Field(
        0.0,
        ge=0,
        lt=1,
        description="Where observations outnumber `batch`, the share with the most extreme values "
        "that is left out first",
    )
    sampler: Literal["hmc", "nuts"] = Field("hmc", description="The sampler: `hmc` or `nuts`")
    chains: int = Field(2, ge=2, le=64, description="Chains, each from its own random start")
    warmup: int = Field(
        200, ge=1, le=100_000, description="Iterations that adapt the sampler, in each chain"
    )
    samples: int = Field(300, ge=4, le=100_000, description="Iterations kept, in each chain")
    leapfrog_steps: int = Field(200, ge=1, le=100_000, description="Steps in one HMC trajectory")
    max_tree_depth: int = Field(
        8, ge=1, le=15, description="NUTS takes at most 2 to this power steps"
    )
    target_acceptance: float = Field(
        0.7, gt=0, lt=1, description="The acceptance rate that the step size is adapted to"
    )
    adapt_mass: bool = Field(False, description="Whether the warm-up adapts a diagonal mass matrix")
    preconditioning: float = Field(
        0.0,
        ge=0,
        le=1,
        description="Share of the likelihood's curvature that the mass matrix has",
    )
    preconditioner: Literal["full", "layerwise"] = Field(
        "full", description="That curvature in `full`, or averaged `layerwise` over the units"
    )
    integrate: bool = Field(
        False,
        description="Whether to integrate out the corrections' last layers, if they enter linearly",
    )
    jitter: float = Field(
        0.0, ge=0, lt=1, description="Share by which the step size varies between trajectories"
    )
    prior: Literal["scaled", "unit"] = Field(
        "scaled",
        description="Weights' prior: `scaled` by layer size and the gains, or `unit` N(0, 1)",
    )
    nominal_noise: float = Field(
        0.01, gt=0, description="The noise assumed on exact data, as a share of each term's size"
    )

"""The settings of LVM-GP."""

from typing import Literal

from pydantic import Field

from methods.core.networks.settings import NetworkSettings

CorrectionDecoder = Literal["latent", "operator", "state", "both"]


class LvmGpSettings(NetworkSettings):
    latent: int = Field(20, ge=1, le=512, description="Latent channels (M)")
    latent_draws: int = Field(4, ge=1, le=256, description="Draws of the prior in each step (N_ω)")
    prior: Literal["gp", "white"] = Field(
        "gp", description="The latent prior: a `gp`, or `white` noise as an ablation"
    )
    length_scale: float = Field(
        0.2, ge=0.03, description="The prior's length scale, as a share of the domain's width"
    )
    confidence: float = Field(0.9, gt=0, lt=1, description="The confidence m before training")
    decoder: Literal["integral", "pointwise"] = Field(
        "integral", description="The solution decoder's layers: `integral` or `pointwise`"
    )
    nodes: int = Field(
        16,
        ge=1,
        le=4096,
        description="Approximate number of quadrature nodes in the integral layers",
    )
    correction: CorrectionDecoder = Field(
        "latent",
        description="What the correction reads: the `latent` field, that field through an "
        "`operator`, the `state` alone, or `both` the state and the latent draw",
    )
    correction_spread: float = Field(
        0.3,
        gt=0,
        description="With `both`, the correction's spread far from the data, over its size",
    )
    correction_beta: float = Field(
        0.3, ge=0, description="With `both`, the factor on the correction's own KL term"
    )
    beta: float = Field(0.05, ge=0, description="Factor on the KL term (β)")
    mean_phase: float = Field(
        0.5, ge=0, le=1, description="Share of the steps before the noise levels start to learn"
    )
    noise_width: int = Field(
        0,
        ge=0,
        le=1024,
        description="Hidden units of the network for σ(x); 0 makes each σ a constant",
    )
    weight_penalty: float = Field(0.0, ge=0, description="Factor on the weights' Gaussian prior")

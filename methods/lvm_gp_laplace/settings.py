"""The settings of LVM-GP with a Laplace posterior."""

from pydantic import Field

from methods.core.linear_gaussian.settings import EvidenceSettings, min_noise_field
from methods.lvm_gp.settings import LvmGpSettings


class LaplaceSettings(EvidenceSettings, LvmGpSettings):
    # The network's Jacobian is in single precision.
    min_noise: float = min_noise_field(1e-4, least=1e-6)
    directions: int = Field(
        1400,
        ge=8,
        le=10_000,
        description="Most singular vectors kept for the solution; other groups keep a quarter",
    )
    grid: int = Field(1000, ge=8, le=20_000, description="Approximate number of collocation points")
    amplitude_z_score: float = Field(
        0.5,
        ge=0,
        description="Standard errors by which each log prior amplitude is raised above its "
        "estimate",
    )
    corrected_noise_inflation: float = Field(
        1.0,
        ge=1,
        description="Factor on the noise in equations that contain a correction, after the "
        "evidence has set it",
    )
    spectral_decay: float = Field(
        0.0,
        ge=-1,
        le=1,
        description="Prior mean of the exponent of the prior's spectrum: below 0 rougher, above"
        " 0 smoother",
    )
    spectral_decay_std: float = Field(
        0.3,
        gt=0,
        description="Prior standard deviation of that exponent",
    )

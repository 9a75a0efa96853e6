"""The settings of LVM-GP with a Laplace posterior."""

from pydantic import Field

from methods.core.settings import EvidenceSettings
from methods.lvm_gp.settings import LvmGpSettings


class LaplaceSettings(EvidenceSettings, LvmGpSettings):
    # The network's slopes are in single precision.
    floor: float = Field(
        1e-4, ge=1e-6, le=0.1, description="The least noise assumed, as a share of a term's size"
    )
    directions: int = Field(
        1400, ge=8, description="Most directions kept in the fields' weights; a quarter in others"
    )
    grid: int = Field(1000, ge=8, description="Points at which the equations are held, about")
    caution: float = Field(
        0.5,
        ge=0,
        description="Each prior amplitude is this many standard errors above its estimate",
    )
    tilt: float = Field(
        0.0,
        ge=-1,
        le=1,
        description="The expected tilt of the prior: below 0 rougher, above smoother",
    )
    tilt_spread: float = Field(0.3, gt=0, description="How far the evidence may move the tilt")

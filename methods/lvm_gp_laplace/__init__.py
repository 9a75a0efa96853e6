"""The trained LVM-GP, with a linearised Laplace posterior over its weights and its latent field."""

from typing import Any

from methods.base import PRESET_FOLDER, Draws, Fit, Learned, Method
from methods.core.networks.splines import too_long
from methods.lvm_gp import LvmGp
from methods.lvm_gp_laplace.settings import LaplaceSettings
from problems.arrays import Floats
from problems.model.task import Task

# Each is a direction of the posterior, whose cost is cubic in their number.
_MOST_SPLINES = 2000


class LvmGpLaplace(Method[LaplaceSettings]):
    name = "lvm-gp-laplace"
    summary = "The trained LVM-GP, with a Laplace posterior scaled by the evidence"
    engine = "JAX"
    engine_modules = ("methods.lvm_gp_laplace.fitting", "scipy.stats")
    settings_type = LaplaceSettings
    preset_file = PRESET_FOLDER / "lvm-gp-laplace.toml"
    features = LvmGp.features
    slow = True
    ours = True
    builds_on = LvmGp()

    def supports(self, task: Task) -> str | None:
        return too_long(task, _MOST_SPLINES)

    def preset_values(self, preset: str, scopes: tuple[str, ...]) -> dict[str, Any]:
        """It trains with `lvm-gp`'s preset, so that the two start from the same network."""
        return LvmGp().preset_values(preset, scopes) | super().preset_values(preset, scopes)

    def fit(self, task: Task, settings: LaplaceSettings, seed: int) -> Fit:
        from methods.lvm_gp_laplace.fitting import fit

        return fit(task, settings, seed)

    def fit_from(self, first: Fit, task: Task, settings: LaplaceSettings, seed: int) -> Fit:
        from methods.lvm_gp_laplace.fitting import calibrate

        return calibrate(task, first, settings, seed)

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        from methods.lvm_gp_laplace.sampling import sample

        return sample(task, fit, points, draws, seed)

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        from methods.lvm_gp_laplace.sampling import learned

        return learned(task, fit, draws, seed)

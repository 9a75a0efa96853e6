"""LVM-GP model correction (Zhou, Feng, Guo and Wu, arXiv:2603.24948, section 3)."""

from methods.base import PRESET_FOLDER, Draws, Fit, Learned, Method
from methods.core.networks.splines import too_long
from methods.lvm_gp.settings import LvmGpSettings
from problems.arrays import Floats
from problems.model.task import BASIC_FEATURES, Task


class LvmGp(Method[LvmGpSettings]):
    name = "lvm-gp"
    summary = "Latent-variable model with a GP prior, shared by solution and correction"
    engine = "JAX"
    engine_modules = ("methods.lvm_gp.training", "scipy.stats")
    settings_type = LvmGpSettings
    preset_file = PRESET_FOLDER / "lvm-gp.toml"
    features = tuple(BASIC_FEATURES)
    slow = True

    def supports(self, task: Task) -> str | None:
        return too_long(task)

    def fit(self, task: Task, settings: LvmGpSettings, seed: int) -> Fit:
        from methods.lvm_gp.training import fit

        return fit(task, settings, seed)

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        from methods.lvm_gp.sampling import sample

        return sample(task, fit, points, draws, seed)

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        from methods.lvm_gp.sampling import learned

        return learned(task, fit, draws, seed)

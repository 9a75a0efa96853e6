"""An ensemble of universal differential equations (Rackauckas et al., 2020), on diffrax."""

from methods.base import ALL_FROM_STANDARD, PRESET_FOLDER, Draws, Fit, Learned, Method
from methods.ude.settings import UdeSettings
from problems.arrays import Floats
from problems.model.task import Task


class Ude(Method[UdeSettings]):
    name = "ude"
    summary = "Ensemble of universal differential equations, by multiple shooting (ODEs only)"
    engine = "JAX"
    engine_modules = ("methods.ude.fitting", "scipy.interpolate")
    settings_type = UdeSettings
    preset_file = PRESET_FOLDER / "ude.toml"
    base_presets = ALL_FROM_STANDARD
    features = ("inputs", "high-orders")

    def supports(self, task: Task) -> str | None:
        from methods.ude.layout import obstacle

        return obstacle(task)

    def fit(self, task: Task, settings: UdeSettings, seed: int) -> Fit:
        from methods.ude.fitting import fit

        return fit(task, settings, seed)

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        from methods.ude.sampling import sample

        return sample(task, fit, points, draws, seed)

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        from methods.ude.sampling import learned

        return learned(task, fit, draws, seed)

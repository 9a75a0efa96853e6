"""Sparse regression of the known model's residual, by PySINDy (Kaptanoglu et al., 2022)."""

from methods.base import ALL_FROM_STANDARD, PRESET_FOLDER, Draws, Fit, Learned, Method
from methods.sindy.settings import SindySettings
from problems.arrays import Floats
from problems.model.task import Task


class Sindy(Method[SindySettings]):
    name = "sindy"
    summary = "Weak ensemble SINDy on the known model's residual, by PySINDy"
    engine = "PySINDy"
    engine_modules = ("methods.sindy.regression",)
    settings_type = SindySettings
    preset_file = PRESET_FOLDER / "sindy.toml"
    base_presets = ALL_FROM_STANDARD
    features = ("inputs", "high-orders", "periodic")

    def supports(self, task: Task) -> str | None:
        from methods.sindy.terms import obstacle

        return obstacle(task)

    def fit(self, task: Task, settings: SindySettings, seed: int) -> Fit:
        from methods.sindy.regression import fit

        return fit(task, settings, seed)

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        from methods.sindy.sampling import sample

        return sample(task, fit, points, draws, seed)

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        from methods.sindy.sampling import learned

        return learned(task, fit, draws, seed)

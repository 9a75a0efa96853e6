"""Gaussian-process priors on the fields and the corrections, with a Laplace posterior."""

from methods.base import PRESET_FOLDER, Draws, Fit, Learned, Method
from methods.gp.settings import GpSettings
from problems.arrays import Floats
from problems.task import FEATURES, Task


class Gp(Method[GpSettings]):
    name = "gp"
    summary = "Gaussian processes for fields and corrections, tuned by their evidence"
    engine = "NumPy"
    engine_modules = ("methods.gp.fitting",)
    settings_type = GpSettings
    preset_file = PRESET_FOLDER / "gp.toml"
    features = tuple(FEATURES)
    ours = True

    def fit(self, task: Task, settings: GpSettings, seed: int) -> Fit:
        from methods.gp.fitting import fit

        return fit(task, settings, seed)

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        from methods.gp.sampling import sample

        return sample(task, fit, points, draws, seed)

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        from methods.gp.sampling import learned

        return learned(task, fit, draws, seed)

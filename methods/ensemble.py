"""Ensemble PINNs with a correction network (the paper's baseline on the cavity)."""

from methods.base import PRESET_FOLDER, Draws, Fit, Learned, Method
from methods.core.networks import pinn
from methods.core.networks.settings import EnsembleSettings
from methods.core.networks.splines import too_long
from problems.arrays import Floats
from problems.model.task import BASIC_FEATURES, Task


class Ensemble(Method[EnsembleSettings]):
    name = "ensemble"
    summary = "Ensemble of PINNs, each with a correction network"
    engine = "PyTorch"
    engine_modules = ("methods.core.engines.torch_engine", "scipy.stats")
    settings_type = EnsembleSettings
    preset_file = PRESET_FOLDER / "ensemble.toml"
    features = tuple(BASIC_FEATURES)
    slow = True

    def supports(self, task: Task) -> str | None:
        return too_long(task)

    def fit(self, task: Task, settings: EnsembleSettings, seed: int) -> Fit:
        from methods.core.engines.torch_engine import fit_members

        return fit_members(task, settings, seed)

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        return pinn.sample(task, fit, points, draws, seed)

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        return pinn.learned(task, fit, draws, seed)

"""Ensemble PINNs with a correction network (the paper's baseline on the cavity)."""

from pydantic import Field

from methods.base import PRESET_FOLDER, Draws, Fit, Learned, Method
from methods.core import pinn
from problems.task import Floats, Task


class EnsembleSettings(pinn.PinnSettings):
    members: int = Field(10, ge=2, description="Networks, each from its own random start")
    weight_penalty: float = Field(0.0, ge=0, description="Factor on the weights' Gaussian prior")


class Ensemble(Method[EnsembleSettings]):
    name = "ensemble"
    summary = "Ensemble of PINNs, each with a correction network"
    engine = "PyTorch"
    engine_modules = ("methods.core.torch_engine", "scipy.stats")
    settings_type = EnsembleSettings
    preset_file = PRESET_FOLDER / "ensemble.toml"
    slow = True

    def fit(self, task: Task, settings: EnsembleSettings, seed: int) -> Fit:
        from methods.core.torch_engine import fit_members

        return fit_members(task, settings, seed)

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        return pinn.sample(task, fit, points, draws, seed)

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        return pinn.learned(task, fit, draws, seed)

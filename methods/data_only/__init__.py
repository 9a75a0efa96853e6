"""Gaussian-process regression of the observations: what can be had with no physics at all."""

from methods.base import PRESET_FOLDER, Draws, Fit, Method
from methods.data_only.settings import DataOnlySettings
from problems.arrays import Floats
from problems.model.task import Task


class DataOnly(Method[DataOnlySettings]):
    name = "data-only"
    summary = "Gaussian-process regression of the observations, with no equations"
    engine = "NumPy"
    engine_modules = ("methods.data_only.regression",)
    settings_type = DataOnlySettings
    preset_file = PRESET_FOLDER / "data-only.toml"
    ours = True
    uses_equations = False

    def supports(self, task: Task) -> str | None:
        hidden = [name for name in task.model.fields if name not in task.observations]
        return f"it needs observations of {', '.join(hidden)}" if hidden else None

    def fit(self, task: Task, settings: DataOnlySettings, seed: int) -> Fit:
        from methods.data_only.regression import fit

        return fit(task, settings)

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        from methods.data_only.regression import sample

        return sample(task, fit, points, draws, seed)

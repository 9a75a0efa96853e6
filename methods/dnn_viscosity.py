"""The baseline that learns the viscosity itself, inside the divergence of the stress."""

from methods.base import PRESET_FOLDER, Draws, Fit
from methods.ensemble import Ensemble, EnsembleSettings
from problems.task import Floats, Task

FORM = "viscosity"


class DnnViscosity(Ensemble):
    name = "dnn-viscosity"
    summary = "PINNs with the viscosity as a network (flows only)"
    preset_file = PRESET_FOLDER / "dnn-viscosity.toml"

    def supports(self, task: Task) -> str | None:
        if FORM in task.forms:
            return None
        return "it needs a flow with corrected physics, where the viscosity is an unknown function"

    def fit(self, task: Task, settings: EnsembleSettings, seed: int) -> Fit:
        return super().fit(task.in_form(FORM), settings, seed)

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        return super().sample(task.in_form(FORM), fit, points, draws, seed)

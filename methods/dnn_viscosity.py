"""The baseline that learns the viscosity itself, inside the divergence of the stress."""

from functools import partial
from typing import Literal

from pydantic import Field

from methods.base import PRESET_FOLDER, Draws, Fit, Learned
from methods.core.networks.settings import EnsembleSettings
from methods.core.residuals.rheology import with_power_law_index
from methods.ensemble import Ensemble
from problems.arrays import Floats
from problems.model.task import Task

FORM = "viscosity"


class DnnViscositySettings(EnsembleSettings):
    form: Literal["viscosity", "shear-rate"] = Field(
        "viscosity",
        description="`viscosity` as any function of the flow, or as one of the `shear-rate` alone",
    )


class DnnViscosity(Ensemble):
    name = "dnn-viscosity"
    summary = "PINNs with the viscosity as a network (flows only)"
    settings_type = DnnViscositySettings  # type: ignore[assignment]
    preset_file = PRESET_FOLDER / "dnn-viscosity.toml"
    slow = False

    def supports(self, task: Task) -> str | None:
        if FORM in task.forms:
            return None
        return "it needs a flow with corrected physics, where the viscosity is an unknown function"

    def fit(self, task: Task, settings: EnsembleSettings, seed: int) -> Fit:
        form = settings.form if isinstance(settings, DnnViscositySettings) else FORM
        fit = super().fit(task.in_form(form), settings, seed)
        return Fit(fit.arrays, {**fit.diagnostics, "form": form})

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        task = task.in_form(fit.diagnostics.get("form", FORM))
        sample = partial(super().sample, task, fit, draws=draws, seed=seed)
        return with_power_law_index(task, sample, points)

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        """It learns the function of a form, and none of the given model's corrections."""
        is_in_form = task.in_form(fit.diagnostics.get("form", FORM)).model == task.model
        return super().learned(task, fit, draws, seed) if is_in_form else []

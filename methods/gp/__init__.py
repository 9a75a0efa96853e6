"""Gaussian-process priors on the fields and the corrections, with a Laplace posterior."""

import sys
from collections.abc import Collection

import numpy as np

from methods.base import PRESET_FOLDER, Draws, Fit, Learned, Method
from methods.gp.settings import GpSettings, local_needs
from problems.arrays import Floats
from problems.model.task import FEATURES, Task


class Gp(Method[GpSettings]):
    name = "gp"
    summary = "Gaussian processes for fields and corrections, tuned by their evidence"
    engine = "NumPy"
    engine_modules = ("methods.gp.fitting",)
    settings_type = GpSettings
    preset_file = PRESET_FOLDER / "gp.toml"
    features = tuple(FEATURES)
    ours = True

    def supports(self, task: Task) -> str | None:
        if not (needs := local_needs(task)):
            return None
        from methods.gp.choice import why_not_local

        obstacle = why_not_local(task)
        return f"to fit a model with {needs}, {obstacle}" if obstacle else None

    def most_experiments(self, task: Task) -> int:
        from methods.gp.choice import why_not_local

        return super().most_experiments(task) if why_not_local(task) else sys.maxsize

    def fit(self, task: Task, settings: GpSettings, seed: int) -> Fit:
        from methods.gp.fitting import fit

        # A trial step may leave an equation's domain, which the line search then refuses.
        with np.errstate(all="ignore"):
            return fit(task, settings, seed)

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        from methods.gp.sampling import sample

        return sample(task, fit, None, points, draws, seed)

    def sample_of(
        self,
        names: Collection[str],
        task: Task,
        fit: Fit,
        points: Floats,
        draws: int,
        seed: int = 0,
    ) -> Draws:
        from methods.gp.sampling import sample

        return sample(task, fit, names, points, draws, seed)

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        from methods.gp.sampling import learned

        return learned(task, fit, draws, seed)

"""Bayesian PINNs with a correction network (the paper's B-PINN baseline), sampled by NumPyro."""

from methods.base import PRESET_FOLDER, Draws, Fit, Learned, Method
from methods.bpinn.settings import BpinnSettings
from methods.core.networks import pinn
from problems.arrays import Floats
from problems.model.task import FEATURES, Task


class Bpinn(Method[BpinnSettings]):
    name = "bpinn"
    summary = "Bayesian PINN with a correction network, by Hamiltonian Monte Carlo"
    engine = "JAX"
    engine_modules = ("methods.bpinn.chains",)
    settings_type = BpinnSettings
    preset_file = PRESET_FOLDER / "bpinn.toml"
    features = tuple(FEATURES)
    slow = True

    def supports(self, task: Task) -> str | None:
        unstated = [name for name, observed in task.observations.items() if observed.noise is None]
        return f"it needs the noise level of {', '.join(unstated)}" if unstated else None

    def fit(self, task: Task, settings: BpinnSettings, seed: int) -> Fit:
        from methods.bpinn.chains import fit

        return fit(task, settings, seed)

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        return pinn.sample(task, fit, points, draws, seed)

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        return pinn.learned(task, fit, draws, seed)

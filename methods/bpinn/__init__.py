"""Bayesian PINNs with a correction network (the paper's B-PINN baseline), sampled by NumPyro."""

from methods.base import PRESET_FOLDER, Draws, Fit, Learned, Method
from methods.bpinn.settings import BpinnSettings
from methods.core.networks import pinn
from methods.core.networks.splines import too_long
from problems.arrays import Floats
from problems.model.task import BASIC_FEATURES, Task

# The mass matrix is dense in them.
_MOST_SPLINES = 1000


class Bpinn(Method[BpinnSettings]):
    name = "bpinn"
    summary = "Bayesian PINN with a correction network, by Hamiltonian Monte Carlo"
    engine = "JAX"
    engine_modules = ("methods.bpinn.chains",)
    settings_type = BpinnSettings
    preset_file = PRESET_FOLDER / "bpinn.toml"
    features = tuple(BASIC_FEATURES)
    slow = True
    flag_meaning = (
        "its chains have not mixed, so its bands are the spread of a few modes and not a posterior"
    )

    def supports(self, task: Task) -> str | None:
        return too_long(task, _MOST_SPLINES)

    def fit(self, task: Task, settings: BpinnSettings, seed: int) -> Fit:
        from methods.bpinn.chains import fit

        return fit(task, settings, seed)

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        return pinn.sample(task, fit, points, draws, seed)

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        return pinn.learned(task, fit, draws, seed)

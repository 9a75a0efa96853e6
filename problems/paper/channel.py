"""Shear-thinning flow between two plates (the paper's section 4.3.1)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from problems.arrays import Floats
from problems.base import Problem, Sampling
from problems.model import Model

INDEX = 0.25
CONSISTENCY = 0.5
PRESSURE_GRADIENT = -1.0
HALF_HEIGHT = 0.5
ASSUMED_VISCOSITY = 0.1
# The small term keeps it finite in the flat core.
_LOG_SHEAR_RATE = "log(u_y^2 + 1e-5)/2"


def _model(stress: str, parameters: dict[str, Any], **parts: Any) -> Model:
    return Model(
        coordinates=["y"],
        fields=["u"],
        sources=["f"],
        equations=[f"{stress} - c = f"],
        parameters={"c": PRESSURE_GRADIENT, **parameters},
        conditions=[{"at": {"y": y}, "equation": "u = 0"} for y in (-HALF_HEIGHT, HALF_HEIGHT)],
        **parts,
    )


def _with_viscosity(*arguments: str, **outputs: str) -> Model:
    return _model(
        "mu*u_yy + mu_y*u_y",
        {"mu1": ASSUMED_VISCOSITY},
        corrections={"mu": {"arguments": arguments, "positive_near": ASSUMED_VISCOSITY}},
        outputs={"s": "(mu - mu1)*u_yy + mu_y*u_y", **outputs},
    )


class Channel(Problem):
    name = "channel"
    summary = "Power-law channel flow (n = 0.25), assumed Newtonian"
    domain = {"y": (-HALF_HEIGHT, HALF_HEIGHT)}
    regimes = {
        "noisy": {"u": Sampling(30, noise=0.005), "f": Sampling(51, noise=0.05)},
        "clean": {"u": Sampling(30), "f": Sampling(51)},
    }
    models = {
        "corrected": _model(
            "mu*u_yy + s", {"mu": ASSUMED_VISCOSITY}, corrections={"s": ["y", "u_y"]}
        ),
        "misspecified": _model("mu*u_yy", {"mu": {"guess": ASSUMED_VISCOSITY, "min": 0.0}}),
    }
    forms = {
        "viscosity": _with_viscosity("y", "u_y"),
        "shear-rate": _with_viscosity(_LOG_SHEAR_RATE, log_shear_rate=_LOG_SHEAR_RATE),
    }
    constants = {"n": INDEX}
    grid_shape = (201,)
    headline = ("u", "f", "s", "mu", "n")

    def reference(self, points: Floats) -> dict[str, Floats]:
        distance = np.abs(points[:, 0])
        power = 1 / INDEX
        gain = (-PRESSURE_GRADIENT / CONSISTENCY) ** power
        u = gain / (1 + power) * (HALF_HEIGHT ** (1 + power) - distance ** (1 + power))
        curvature = -gain * power * distance ** (power - 1)
        with np.errstate(divide="ignore"):
            viscosity = CONSISTENCY * (gain * distance**power) ** (INDEX - 1)
        s = PRESSURE_GRADIENT - ASSUMED_VISCOSITY * curvature
        return {"u": u, "f": np.zeros_like(u), "s": s, "mu": viscosity}

    def scored(self, quantity: str, points: Floats) -> NDArray[np.bool_]:
        # The viscosity grows as 1/|y|³ towards the centre line, where nothing shears.
        if quantity == "mu":
            return np.abs(points[:, 0]) >= HALF_HEIGHT / 2
        return super().scored(quantity, points)

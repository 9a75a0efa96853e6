"""Shear-thickening flow in a lid-driven cavity (the paper's section 4.3.2)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from problems.arrays import Floats
from problems.base import HeldOut, Problem, Sampling
from problems.model import Model
from problems.model.task import uniform_grid
from problems.paper.cavity.flow import (
    ASSUMED_VISCOSITY,
    GRID_SHAPE,
    INDEX,
    LID_SPEED,
    LID_STEEPNESS,
    reference,
    remembered,
    velocities_at_speed,
)

_GRADIENT = ["u_x", "u_y", "v_x", "v_y"]
_CURVATURE = ["u_xx", "u_xy", "u_yy", "v_xx", "v_xy", "v_yy"]
_NEWTONIAN = ("nu*(u_xx + u_yy)", "nu*(v_xx + v_yy)")
# ∇·(ν S) for a flow without divergence.
_VARYING = (
    "nu*(u_xx + u_yy) + 2*nu_x*u_x + nu_y*(u_y + v_x)",
    "nu*(v_xx + v_yy) + 2*nu_y*v_y + nu_x*(u_y + v_x)",
)
# In units of the lid's speed over the cavity's width. The small term keeps it finite at rest.
_LOG_SHEAR_RATE = "log((2*u_x^2 + 2*v_y^2 + (u_y + v_x)^2)/U^2 + 1e-3)/2"
_LID = "U*(1 - cosh(r*(x - 0.5))/cosh(r/2))"
_FASTER = 1.5


def _model(stress: tuple[str, str], parameters: dict[str, Any], **parts: Any) -> Model:
    walls = [{"x": 0}, {"x": 1}, {"y": 0}]
    return Model(
        coordinates=["x", "y"],
        fields=["u", "v", "p"],
        equations=[
            "u_x + v_y = 0",
            f"u*u_x + v*u_y = -p_x + {stress[0]}",
            f"u*v_x + v*v_y = -p_y + {stress[1]}",
        ],
        parameters={"U": LID_SPEED, "r": LID_STEEPNESS, **parameters},
        conditions=[
            {"at": {"y": 1}, "equation": f"u = {_LID}"},
            {"at": {"y": 1}, "equation": "v = 0"},
            *({"at": wall, "equation": f"{field} = 0"} for wall in walls for field in "uv"),
        ],
        **parts,
    )


def _with_viscosity(*arguments: str, **outputs: str) -> Model:
    return _model(
        _VARYING,
        {"nu0": ASSUMED_VISCOSITY},
        corrections={"nu": {"arguments": arguments, "positive_near": ASSUMED_VISCOSITY}},
        outputs={
            "sx": f"{_VARYING[0]} - nu0*(u_xx + u_yy)",
            "sy": f"{_VARYING[1]} - nu0*(v_xx + v_yy)",
            **outputs,
        },
    )


class Cavity(Problem):
    name = "cavity"
    summary = "Power-law lid-driven cavity (n = 1.5, Re = 100), assumed Newtonian"
    domain = {"x": (0.0, 1.0), "y": (0.0, 1.0)}
    regimes = {
        "clean": {"u": Sampling(400), "v": Sampling(400), "p": Sampling(GRID_SHAPE)},
        "noisy": {
            "u": Sampling(400, noise=0.01 * LID_SPEED),
            "v": Sampling(400, noise=0.01 * LID_SPEED),
            "p": Sampling(GRID_SHAPE, noise=0.01, relative=True),
        },
    }
    models = {
        "corrected": _model(
            (f"{_NEWTONIAN[0]} + sx", f"{_NEWTONIAN[1]} + sy"),
            {"nu": ASSUMED_VISCOSITY},
            corrections={name: ["x", "y", *_GRADIENT, *_CURVATURE] for name in ("sx", "sy")},
        ),
        "misspecified": _model(_NEWTONIAN, {"nu": {"guess": ASSUMED_VISCOSITY, "min": 0.0}}),
    }
    forms = {
        "viscosity": _with_viscosity("x", "y", *_GRADIENT),
        "shear-rate": _with_viscosity(_LOG_SHEAR_RATE, log_shear_rate=_LOG_SHEAR_RATE),
    }
    constants = {"n": INDEX}
    grid_shape = GRID_SHAPE
    headline = ("u", "v", "sx", "sy", "p", "nu", "n")
    ranked_on = ("sx", "sy", "u", "v")
    draws = 200

    def reference(self, points: Floats) -> dict[str, Floats]:
        return reference(points)

    def held_out_in_form(self, form: str) -> Sequence[HeldOut]:
        """A viscosity of the shear rate is a law of the fluid, and must hold under a faster lid."""
        if form != "shear-rate":
            return ()
        points = uniform_grid(self.bounds, (41, 41))
        lid = {"at": {"y": 1}, "equation": f"u = {_FASTER}*{_LID}"}
        values = velocities_at_speed(_FASTER * LID_SPEED, points)
        return [HeldOut(points, values, name="faster_lid", conditions=[lid])]

    def _observed_truth(self, quantity: str, points: Floats) -> Floats:
        if type(self).reference is not Cavity.reference:
            return super()._observed_truth(quantity, points)
        return remembered(quantity, points)

    def scored(self, quantity: str, points: Floats) -> NDArray[np.bool_]:
        # The stress is singular at the lid's corners.
        if quantity in ("sx", "sy", "nu"):
            return np.asarray((np.abs(points - 0.5) <= 0.45 + 1e-9).all(axis=1))
        return super().scored(quantity, points)

"""A forced logistic equation (the paper's section 4.1)."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from problems.arrays import Floats
from problems.base import Problem, Sampling, Transfer
from problems.model import Model
from problems.model.expression import evaluate
from problems.model.parsing import parse

GROWTH_RATE = 1.5
_FORCING = "sin(3*pi*t)"
_TRANSFER = Transfer({"f": "0.5*sin(2*pi*t)"}, {"u": 0.05})
_UNKNOWN_RATE = {"lam": {"guess": 1.0, "min": 0.0}}


def _model(reaction: str, **parts: Any) -> Model:
    return Model(
        coordinates=["t"],
        fields=["u"],
        sources=["f"],
        equations=[f"u_t = f + {reaction}"],
        conditions=[{"at": {"t": 0}, "equation": "u = 0"}],
        outputs={"phi": reaction},
        **parts,
    )


def _reaction(u: Floats) -> Floats:
    return GROWTH_RATE * u * (1 - u)


@cache
def _solution(forcing: str, start: float) -> Callable[[Floats], Floats]:
    from scipy.integrate import solve_ivp

    def rhs(t: float, u: Floats) -> Any:
        return evaluate(parse(forcing), {"t": t}) + _reaction(u)

    solved = solve_ivp(rhs, (0, 1), [start], "DOP853", dense_output=True, rtol=1e-12, atol=1e-14)
    assert solved.sol is not None
    return solved.sol


class Ode(Problem):
    name = "ode"
    summary = "Forced logistic growth, assumed to react as cos(u)"
    domain = {"t": (0.0, 1.0)}
    regimes = {
        "noisy": {"u": Sampling(40, noise=0.01), "f": Sampling(40, noise=0.05)},
        "clean": {"u": Sampling(80), "f": Sampling(80)},
        "sparse": {"u": Sampling(40), "f": Sampling(40)},
    }
    models = {
        "corrected": _model(
            "lam*cos(u) + s", parameters={"lam": 0.2}, corrections={"s": ["t", "u"]}
        ),
        "misspecified": _model("lam*cos(u)", parameters=_UNKNOWN_RATE),
        "known": _model("lam*u*(1 - u)", parameters=_UNKNOWN_RATE),
    }
    constants = {"lam": GROWTH_RATE}
    transfer = _TRANSFER
    grid_shape = (201,)
    headline = ("u", "f", "phi", "u_tilde", "u_transfer", "lam")
    ranked_on = ("phi", "u")

    def reference(self, points: Floats) -> dict[str, Floats]:
        t = points[:, 0]
        u = _solution(_FORCING, 0.0)(t)[0]
        phi = _reaction(u)
        return {
            "u": u,
            "f": evaluate(parse(_FORCING), {"t": t}),
            "s": phi - 0.2 * np.cos(u),
            "phi": phi,
            "u_tilde": u,
            "u_transfer": _solution(_TRANSFER.forcing["f"], _TRANSFER.initial["u"])(t)[0],
        }

"""The Fisher equation on an interval (the paper's section 4.2)."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from problems.arrays import Floats
from problems.base import Problem, Sampling
from problems.model import Model

DIFFUSIVITY = 0.01
GROWTH_RATE = 2.0
_UNKNOWN_RATE = {"guess": 1.0, "min": 0.0}


def _model(reaction: str, rate: Any, **parts: Any) -> Model:
    return Model(
        coordinates=["x", "t"],
        fields=["u"],
        sources=["f"],
        equations=[f"u_t = D*u_xx + {reaction} + f"],
        parameters={"D": DIFFUSIVITY, "lam": rate},
        conditions=[
            {"at": {"t": 0}, "equation": "u = 0.5*sin(pi*x)^2"},
            {"at": {"x": 0}, "equation": "u = 0"},
            {"at": {"x": 1}, "equation": "u = 0"},
        ],
        outputs={"phi": reaction},
        **parts,
    )


@cache
def solution(degree: int = 64) -> Callable[[Floats], Floats]:
    """The reference u(x, t), by Chebyshev collocation in x (Trefethen, 2000) and Radau IIA in t.

    The initial state's curvature does not vanish at the walls, so thin layers start there.
    Chebyshev points crowd at the walls and resolve them.
    """
    from scipy.integrate import solve_ivp

    nodes = chebyshev.chebpts2(degree + 1)
    # The walls hold zero, so their columns drop out.
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, degree))[:, 1:-1]
    curvature = chebyshev.chebval(nodes[1:-1], chebyshev.chebder(to_series, 2, scl=2)).T
    diffusion = DIFFUSIVITY * curvature

    def rhs(t: float, u: Floats) -> Any:
        return diffusion @ u + GROWTH_RATE * u * (1 - u)

    def jacobian(t: float, u: Floats) -> Any:
        return diffusion + np.diag(GROWTH_RATE * (1 - 2 * u))

    start = 0.5 * np.sin(np.pi * (nodes[1:-1] + 1) / 2) ** 2
    in_time = solve_ivp(
        rhs, (0, 1), start, "Radau", dense_output=True, jac=jacobian, rtol=1e-9, atol=1e-11
    ).sol
    assert in_time is not None

    def at(points: Floats) -> Floats:
        series = to_series @ in_time(points[:, 1])
        return np.asarray(chebyshev.chebval(2 * points[:, 0] - 1, series, tensor=False))

    return at


class ReactionDiffusion(Problem):
    name = "reaction-diffusion"
    summary = "Diffusion with logistic growth, assumed to react as u²"
    domain = {"x": (0.0, 1.0), "t": (0.0, 1.0)}
    regimes = {"noisy": {"u": Sampling((11, 11), noise=0.02), "f": Sampling((15, 13), noise=0.05)}}
    models = {
        "corrected": _model("lam*u^2 + s", 1.0, corrections={"s": ["x", "t", "u"]}),
        "misspecified": _model("lam*u^2", _UNKNOWN_RATE),
        "known": _model("lam*u*(1 - u)", _UNKNOWN_RATE),
    }
    constants = {"lam": GROWTH_RATE}
    grid_shape = (41, 41)
    headline = ("u", "phi", "lam")
    draws = 500

    def reference(self, points: Floats) -> dict[str, Floats]:
        u = solution()(points)
        phi = GROWTH_RATE * u * (1 - u)
        return {"u": u, "f": np.zeros_like(u), "s": phi - u**2, "phi": phi}

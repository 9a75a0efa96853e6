"""Boundary value problems, against their exact solutions."""

from dataclasses import dataclass

import numpy as np
import pytest

from harness.solving.steady.galerkin import Galerkin
from harness.solving.steady.newton import solved
from harness.solving.steady.posedness import floating_fields, why_open
from harness.solving.steady.refinement import Refinement
from harness.solving.steady.terms import Terms
from methods.base import Function
from problems import PROBLEMS
from problems.model import Model
from problems.model.expression import evaluate
from problems.model.task import Task, uniform_grid


def walls(names, *equations):
    return [{"at": {n: end}, "equation": e} for n in names for end in (0, 1) for e in equations]


def solution(model, cells, law=None, count=1):
    bounds = np.array([[0.0], [1.0]]).repeat(len(model.coordinates), axis=1)
    laws = {name: Function(each.arguments, law) for name, each in model.corrections.items()}
    space = Galerkin(Terms(model, bounds, count, laws, {}), cells, dict.fromkeys(model.fields, 1.0))
    state = solved(space, np.zeros((count, len(space.units))))
    return space.at(state, uniform_grid(bounds, (7,) * len(model.coordinates)))


# Kovasznay's (1948) flow at Re = 20.
RATE = float(10 - np.sqrt(100 + 4 * np.pi**2))
FLOW = {
    "u": f"1 - exp({RATE}*x)*cos(2*pi*y)",
    "v": f"{RATE}/(2*pi)*exp({RATE}*x)*sin(2*pi*y)",
    "p": f"-exp(2*{RATE}*x)/2",
}
CASES = {
    "a system of first order": (
        {"equations": ["u_x = v*(1 + u)", "v_x = -2"], "conditions": walls("x", "u = 0")},
        {"u": "exp(x - x^2) - 1", "v": "1 - 2*x"},
    ),
    "a ball": (
        {"equations": ["u_xx + 2/x*u_x = u"], "conditions": walls("x", "u = sinh(1)")[1:]},
        {"u": "sinh(x + 1e-9)/(x + 1e-9)"},
    ),
    "a ring": (
        {
            "equations": ["u_xx + u_yy = 0"],
            "periodic": ["x"],
            "conditions": walls("y", "u = exp(-2*pi*y)*sin(2*pi*x)"),
        },
        {"u": "exp(-2*pi*y)*sin(2*pi*x)"},
    ),
    "a flow with a pressure": (
        {
            "equations": [
                "u_x + v_y = 0",
                "u*u_x + v*u_y + p_x = (u_xx + u_yy)/20",
                "u*v_x + v*v_y + p_y = (v_xx + v_yy)/20",
            ],
            "conditions": walls("xy", f"u = {FLOW['u']}", f"v = {FLOW['v']}"),
        },
        FLOW,
    ),
    "a cube": (
        {
            "equations": ["u_xx + u_yy + u_zz = 3*u"],
            "conditions": walls("xyz", "u = exp(x + y - z)"),
        },
        {"u": "exp(x + y - z)"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_they_converge_to_their_exact_solutions(case):
    entries, exact = CASES[case]
    names = [name for name in "xyz" if any(f"_{name}" in each for each in entries["equations"])]
    model = Model(coordinates=names, fields=list(exact), **entries)
    assert why_open(model, dict.fromkeys(names, (0, 1))) is None

    def error(cells):
        values = solution(model, cells)
        gaps = {
            name: values[name] - evaluate(model.argument(exact[name]), values) for name in exact
        }
        gaps |= {name: gaps[name] - gaps[name].mean() for name in floating_fields(model)}
        return max(np.abs(each).max() for each in gaps.values())

    coarse, fine = map(error, (3, 6) if len(names) == 3 else (8, 16))
    # Newton's method stops at about 1e-5.
    assert fine < np.clip(coarse / 5, 2e-5, 2e-3)


def test_each_draw_has_its_own_law_inside_the_flux():
    """By Kirchhoff's transform, u + a u³/3 is harmonic where the conductivity is 1 + a u²."""
    model = Model(
        coordinates=["x", "y"],
        fields=["u"],
        equations=["diff(k*u_x, x) + diff(k*u_y, y) = 0"],
        corrections={"k": ["u"]},
        conditions=[*walls("x", "u = x"), *walls("y", "k*u_y = 0")],
    )
    a = np.array([[0.0], [0.5], [3.0]])
    values = solution(model, 12, lambda u: 1 + a * u[0] ** 2, len(a))
    assert values["u"] + a * values["u"] ** 3 / 3 == pytest.approx(
        values["x"] * (1 + a / 3), abs=1e-4
    )


@pytest.mark.parametrize("cells", [16, 256])
@pytest.mark.parametrize(
    ("extra", "is_met"), [("u_x = 2", False), ("u = 1", False), ("u_x = 1", True)]
)
def test_conditions_that_contradict_each_other_leave_no_solution(cells, extra, is_met):
    conditions = [*walls("x", "u = 0"), {"at": {"x": 0}, "equation": extra}]
    model = Model(coordinates=["x"], fields=["u"], equations=["u_xx = -2"], conditions=conditions)
    assert np.isfinite(solution(model, cells)["u"]).any() == is_met


@dataclass
class LostWhenCoarse:
    """Four draws of u = x, of which a grid of 16 cells solves none, and one of 32 solves half."""

    cells: int

    @property
    def is_lost(self):
        return np.arange(4) < {16: 4, 32: 2}.get(self.cells, 0)

    def solved(self, cells=None):
        return LostWhenCoarse(cells or self.cells)

    def of(self, expressions, points):
        return {"u": np.where(self.is_lost[:, None], np.nan, points.T)}


def test_a_grid_is_refined_while_that_solves_more_draws():
    model = Model(coordinates=["x"], fields=["u"], equations=["u_xx = 0"])
    grid = Refinement.of(LostWhenCoarse, Task(model, {"x": (0, 1)}, {}), {})
    assert (grid.cells, grid.is_settled) == (64, True)


def test_the_cavity_needs_the_velocity_on_every_wall_and_no_pressure():
    cavity = PROBLEMS["cavity"]
    model = cavity.forms["shear-rate"]
    assert floating_fields(model) == ["p"]
    assert why_open(model, cavity.domain) is None
    lacking = why_open(model.replace(conditions=model.conditions[1:]), cavity.domain)
    assert lacking == "Its equations need 4 conditions along y, and it has 3"

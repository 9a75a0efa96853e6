"""Equations in time and two space coordinates, against their exact solutions."""

import numpy as np
import pytest

from harness.solving import integration
from harness.solving.bands import sparsity
from harness.solving.fitted import FittedDraws
from harness.solving.integration import Integration
from harness.solving.lines import MethodOfLines
from harness.solving.nodes import Nodes
from problems.model import Model
from problems.model.evolution import Evolution
from problems.model.expression import evaluate

DOMAIN = {"x": (0, 1), "y": (0, 2)}
DECAY = "exp(-0.125*pi**2*t)"


def at(name, **equations):
    ends = {"low": DOMAIN[name][0], "high": DOMAIN[name][1]}
    return [{"at": {name: ends[side]}, "equation": text} for side, text in equations.items()]


CASES = {
    "walls of two kinds": (
        "u_t = 0.1*(u_xx + u_yy)",
        at("x", low="u = 0", high="u = 0") + at("y", low="u_y = 0", high="u_y = 0"),
        f"{DECAY}*sin(pi*x)*cos(pi*y/2)",
    ),
    "a torus": ("u_t = 0.01*u_xy - u_x", [], "exp(-0.02*pi**2*t)*sin(2*pi*(x - t) + pi*y)"),
    "a channel with a Robin wall": (
        "u_t = 0.01*(u_xx + u_yy)",
        at("y", low="u_y = u", high="u_y = u"),
        "exp(0.01*(1 - 4*pi**2)*t + y - 2)*cos(2*pi*x)",
    ),
    "a drum": (
        "u_tt = u_xx + u_yy",
        at("x", low="u = 0", high="u = 0") + at("y", low="u = 0", high="u = 0"),
        "cos(sqrt(1.25)*pi*t)*sin(pi*x)*sin(pi*y/2)",
    ),
    "an axis with no condition": (
        "u_t = 0.1*(u_xx + u_x/x + u_yy)",
        at("x", high="u = exp(-1/(1 + 0.4*t))/(1 + 0.4*t)")
        + at("y", low="u_y = 0", high="u_y = 0"),
        "exp(-x**2/(1 + 0.4*t))/(1 + 0.4*t)",
    ),
}


def lines_of(case, cells):
    equation, conditions, exact = CASES[case]
    model = Model(
        coordinates=["x", "t", "y"],
        fields=["u"],
        equations=[equation],
        conditions=conditions,
        periodic=[name for name in "xy" if not any(name in each["at"] for each in conditions)],
        outputs={"exact": exact},
    )
    nodes = Nodes.of(evolution := Evolution(model), DOMAIN, (cells, cells + 2))
    u = evaluate(model.output("exact"), nodes.coordinates(evolution) | {"t": 0.0})[None]
    draws = FittedDraws(1, {}, {}, {}, {"u": u, "u_t": 0 * u}, np.ones(1))
    return MethodOfLines(evolution, draws, nodes, {})


def solved(lines, end, tolerance=1e-7):
    times, sizes = np.array([0.0, end]), np.ones(len(lines.evolution.state))
    solver = Integration(lines, lines.fitted_start, times, sizes, tolerance)
    found = lines.quantities(end, solver.advance(times)[-1])
    return np.abs(found["u"] - found["exact"]).max(), solver


@pytest.mark.parametrize("case", CASES)
def test_they_converge_to_their_exact_solutions(case):
    coarse, fine = (solved(lines_of(case, cells), 0.5)[0] for cells in (14, 28))
    assert fine < min(coarse / 6, 1e-3)


@pytest.mark.parametrize("case", CASES)
def test_the_pattern_holds_the_whole_jacobian(case):
    lines = lines_of(case, 10)
    state = lines.fitted_start
    with np.errstate(all="ignore"):
        moved = [lines.rates(0.0, state + each.reshape(state.shape)) for each in np.eye(state.size)]
        jacobian = (moved - lines.rates(0.0, state)).reshape(state.size, -1).T
    pattern = sparsity(lines.evolution, lines.nodes, 1).toarray()
    assert np.abs(jacobian[pattern == 0]).max() < 1e-9


def test_a_long_diffusion_goes_over_to_implicit_steps(monkeypatch):
    monkeypatch.setattr(integration, "_STIFF_STEPS", 300)
    error, solver = solved(lines_of("walls of two kinds", 16), 200.0, 1e-5)
    assert np.isinf(solver.stopped).all()
    assert error < 1e-5
    assert solver._steps < 800


def test_a_plane_is_not_followed_beyond_the_limit_on_work(monkeypatch):
    lines = lines_of("walls of two kinds", 16)
    whole = solved(lines, 0.5)[1].work
    monkeypatch.setattr(integration, "_MOST_PLANE_WORK", whole / 3)
    solver = solved(lines, 0.5)[1]
    assert (solver.stopped < 0.5).all()
    assert solver.work < whole / 2

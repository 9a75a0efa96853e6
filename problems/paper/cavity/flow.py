"""The cavity's reference flow as smooth functions, in the problem's units."""

import hashlib
import logging
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from problems.arrays import Floats
from problems.cache import cached_arrays
from problems.model.task import uniform_grid

_log = logging.getLogger(__name__)

LID_SPEED = 0.01
LID_STEEPNESS = 10.0
INDEX = 1.5
CONSISTENCY = 1e-3
ASSUMED_VISCOSITY = 1e-4
GRID_SHAPE = (81, 81)
CELLS = 80


def lid(x: Floats, y: Floats) -> Floats:
    """The walls' velocity, in units of the lid's speed."""
    profile = 1 - np.cosh(LID_STEEPNESS * (x - 0.5)) / np.cosh(LID_STEEPNESS / 2)
    return np.stack([np.where(np.isclose(y, 1), profile, 0.0), np.zeros_like(x)])


def solve_cavity(cells: int, speed: float = LID_SPEED) -> dict[str, Floats]:
    """The flow at the vertices of a mesh, in units of the lid's speed. Re = 100 at `LID_SPEED`."""
    from problems.paper.cavity.solver import Flow, solve

    return solve(Flow(CONSISTENCY * speed ** (INDEX - 2), INDEX, lid), cells)


def splines(vertices: dict[str, Floats]) -> dict[str, Any]:
    """Splines for u, v and p through their values at the vertices.

    The elements are most accurate at the vertices, and their own second derivatives jump from
    cell to cell. Quintic splines keep the accuracy and give the correction smooth ones.
    """
    from scipy.interpolate import RectBivariateSpline

    axis = vertices["axis"]
    return {
        name: RectBivariateSpline(axis, axis, vertices[name], kx=degree, ky=degree)
        for name, degree in (("u", 5), ("v", 5), ("p", 3))
    }


def _cache_name(*details: bytes) -> str:
    files = map(Path(__file__).with_name, ("flow.py", "solver.py", "linear.py"))
    digest = hashlib.sha256(b"".join([*map(Path.read_bytes, files), *details]))
    return f"cavity-{digest.hexdigest()[:16]}"


@cache
def _flow() -> dict[str, Any]:
    def compute() -> dict[str, Floats]:
        _log.info("Solving the cavity's reference flow (once; it is then cached).")
        return solve_cavity(CELLS)

    vertices = cached_arrays(_cache_name(), compute)
    grid = uniform_grid(np.array([[0.0, 0.0], [1.0, 1.0]]), GRID_SHAPE)
    level = splines(vertices)["p"].ev(*grid.T).mean()
    return splines(vertices | {"p": vertices["p"] - level})


def velocities_at_speed(speed: float, points: Floats) -> dict[str, Floats]:
    """Of the same fluid under another lid."""
    name = _cache_name(repr(speed).encode())
    flow = splines(cached_arrays(name, lambda: solve_cavity(CELLS, speed)))
    return {each: speed * flow[each].ev(*points.T) for each in "uv"}


def remembered(quantity: str, points: Floats) -> Floats:
    """One quantity of `reference`, from the cache.

    A run's name depends on its observations. Without this, a command that only reuses stored runs
    would spend half of its time on importing SciPy's splines.
    """
    name = f"observed/{_cache_name(quantity.encode(), points.tobytes())}"
    return cached_arrays(name, lambda: {quantity: reference(points)[quantity]})[quantity]


def reference(points: Floats) -> dict[str, Floats]:
    """Velocity, pressure, viscosity, and the correction s = ∇·(ν S) − ν₀ ∇²u."""
    flow = _flow()
    x, y = points.T

    def velocity(*axes: int) -> Floats:
        order = {"dx": axes.count(0), "dy": axes.count(1)}
        return np.array([LID_SPEED * flow[name].ev(x, y, **order) for name in "uv"])

    def shear(*axes: int) -> Floats:
        gradient = np.array([velocity(axis, *axes) for axis in (0, 1)])
        return np.asarray(gradient + gradient.swapaxes(0, 1))

    tensor, shear_gradient = shear(), np.array([shear(0), shear(1)])
    rate_squared = np.einsum("ijn,ijn->n", tensor, tensor) / 2 + 1e-30
    viscosity = CONSISTENCY * rate_squared ** ((INDEX - 1) / 2)
    log_gradient = (
        (INDEX - 1) / 2 * np.einsum("ijn,kijn->kn", tensor, shear_gradient) / rate_squared
    )
    stress = viscosity * (
        np.einsum("jijn->in", shear_gradient) + np.einsum("ijn,jn->in", tensor, log_gradient)
    )
    sx, sy = stress - ASSUMED_VISCOSITY * (velocity(0, 0) + velocity(1, 1))
    u, v = velocity()
    return {
        "u": u,
        "v": v,
        "p": LID_SPEED**2 * flow["p"].ev(x, y),
        "sx": sx,
        "sy": sy,
        "nu": viscosity,
    }

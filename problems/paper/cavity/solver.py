"""Steady power-law Navier–Stokes flow in the unit square, solved by Newton's method.

    u·∇u = −∇p + ∇·(ν S) + force,   ∇·u = 0,   S = ∇u + ∇uᵀ,   ν = consistency · |S|^(index − 1)

The elements are biquadratic in velocity and bilinear in pressure (Taylor and Hood, 1973).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import skfem
from scipy.interpolate import RectBivariateSpline
from scipy.sparse import block_array, coo_array
from skfem.helpers import ddot, div, dot, grad, mul, sym_grad

from problems.arrays import Floats
from problems.paper.cavity.linear import RecyclingSolver, nested_dissection

VectorField = Callable[[Floats, Floats], Floats]
"""A function of x and y that gives two components, stacked along a new first axis."""

# Keeps the viscosity's derivative finite where the fluid is at rest.
_SMALLEST_SHEAR = 1e-6
_COARSEST_CELLS = 16
_NEWTON_STEPS = 40
# Newton's method doubles the digits, so the error left after a step this small is near 1e-8.
_LAST_STEP = 1e-5


@dataclass(frozen=True)
class Flow:
    consistency: float
    index: float
    wall_velocity: VectorField
    force: VectorField | None = None


def solve(flow: Flow, cells: int) -> dict[str, Floats]:
    """The mesh's `axis`, and `u`, `v`, `p` at its vertices, indexed [x, y]. p(0, 0) is zero."""
    uniform = np.linspace(0, 1, cells + 1)
    # Cells at the walls are 0.3 of the mean size, to resolve the lid's corners. Stronger grading
    # starves the vortex's core, where the viscosity vanishes and the error is largest.
    axis = uniform - 0.7 * np.sin(2 * np.pi * uniform) / (2 * np.pi)
    mesh = skfem.MeshQuad.init_tensor(axis, axis)
    velocity = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad2()), intorder=5)
    pressure = velocity.with_element(skfem.ElementQuad1())

    state = np.zeros(velocity.N + pressure.N)
    if cells > _COARSEST_CELLS:
        coarse = solve(flow, cells // 2)
        for name, dofs in zip("uv", velocity.split_indices(), strict=True):
            spline = RectBivariateSpline(coarse["axis"], coarse["axis"], coarse[name])
            state[dofs] = spline.ev(*velocity.doflocs[:, dofs])
    else:
        newtonian = Flow(flow.consistency, 1.0, flow.wall_velocity, flow.force)
        state = _newton(newtonian, velocity, pressure, state)
    state = _newton(flow, velocity, pressure, state)

    by_x_then_y = np.lexsort((mesh.p[1], mesh.p[0])).reshape(cells + 1, cells + 1)
    u, v = state[velocity.nodal_dofs]
    p = state[velocity.N + pressure.nodal_dofs[0]]
    p = p[by_x_then_y]
    return {"axis": axis, "u": u[by_x_then_y], "v": v[by_x_then_y], "p": p - p[0, 0]}


@skfem.LinearForm
def _momentum(test: Any, w: Any) -> Any:
    return dot(w.convection - w.force, test) + w.viscosity * ddot(w.shear, grad(test))


def _momentum_tangent(basis: Any, at: dict[str, Any]) -> Any:
    """The derivative of `_momentum`, as one product of trial and test functions in each cell.

    A `skfem.BilinearForm` would work out a trial function's stress again for each test function.
    """

    def joined(vector: Floats, tensor: Floats) -> Floats:
        return np.concatenate([*vector, *tensor[0], *tensor[1]], axis=-1)

    tests, trials = [], []
    for (each,) in basis.basis:
        convection = mul(grad(each), at["velocity"]) + mul(at["gradient"], each)
        thickening = at["thickening"] * ddot(at["shear"], grad(each)) * at["shear"]
        stress = 2 * at["viscosity"] * sym_grad(each) + thickening
        tests.append(joined(np.asarray(each), grad(each)))
        trials.append(joined(convection * basis.dx, stress * basis.dx))
    cells = np.stack(tests, axis=1) @ np.stack(trials, axis=1).mT
    rows, columns = np.broadcast_arrays(
        basis.element_dofs.T[..., None], basis.element_dofs.T[:, None]
    )
    return coo_array((cells.ravel(), (rows.ravel(), columns.ravel()))).tocsr()


@skfem.BilinearForm
def _divergence(trial: Any, test: Any, w: Any) -> Any:
    return div(trial) * test


def _linearisation(flow: Flow, basis: Any, coefficients: Floats) -> dict[str, Any]:
    """What the momentum form and its tangent read, at the quadrature points."""
    velocity = basis.interpolate(coefficients)
    shear = 2 * sym_grad(velocity)
    rate_squared = ddot(shear, shear) / 2 + _SMALLEST_SHEAR**2
    viscosity = flow.consistency * rate_squared ** ((flow.index - 1) / 2)
    x, y = np.asarray(basis.global_coordinates())
    return {
        "velocity": velocity,
        "gradient": grad(velocity),
        "convection": mul(grad(velocity), velocity),
        "force": flow.force(x, y) if flow.force else np.zeros((2, *x.shape)),
        "shear": shear,
        "viscosity": viscosity,
        "thickening": (flow.index - 1) * viscosity / rate_squared,
    }


def _newton(flow: Flow, velocity: Any, pressure: Any, start: Floats) -> Floats:
    state, size = start.copy(), velocity.N
    walls = velocity.get_dofs().all()
    for component, dofs in enumerate(velocity.split_indices()):
        on_wall = np.intersect1d(dofs, walls)
        state[on_wall] = flow.wall_velocity(*velocity.doflocs[:, on_wall])[component]
    # The walls fix the pressure only up to a constant, so hold one of its values.
    fixed = np.append(walls, size)
    places = np.hstack([velocity.doflocs, pressure.doflocs])
    order = nested_dissection(places, np.unique(velocity.mesh.p[0]))
    free, solver = order[~np.isin(order, fixed)], RecyclingSolver()
    divergence = _divergence.assemble(velocity, pressure)
    for _ in range(_NEWTON_STEPS):
        fields = _linearisation(flow, velocity, state[:size])
        momentum = _momentum.assemble(velocity, **fields) - divergence.T @ state[size:]
        residual = np.concatenate([momentum, -divergence @ state[:size]])
        tangent = _momentum_tangent(velocity, fields)
        matrix = block_array([[tangent, -divergence.T], [-divergence, None]], format="csr")
        step = solver.solve(matrix[free][:, free], -residual[free])
        state[free] += step
        if np.abs(step[free < size]).max() < _LAST_STEP:
            return state
    raise ArithmeticError(f"Newton's method did not converge in {_NEWTON_STEPS} steps.")

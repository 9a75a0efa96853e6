"""Bridging long gaps between measurements, by solving the fitted equations across them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from methods.core.linear_gaussian.posterior import Indices
from methods.gp.local.linearisation import State
from methods.gp.local.mesh import RADAU
from methods.gp.local.rows import Estimate, LocalValues, Points
from methods.gp.local.system import System, step_matrices

_NEWTON_STEPS = 6
# A solution that leaves the fields' range by this many spreads has run away, and is held there.
_FURTHEST = 3.0


def bridged(state: State) -> State:
    """With the equations held everywhere, and each gap filled from the state at its start."""
    system, mesh = state.system, state.system.mesh
    estimate = replace(state.estimate, local=state.estimate.local.copy())
    before = np.append(False, system.cut[:-1]) & ~np.isin(np.arange(len(mesh)), mesh.firsts)
    # A gap's last interval ends where the measurements take over, so it is left as it is.
    is_open = system.cut & (
        np.append(system.cut[1:], False) | np.isin(np.arange(len(mesh)), mesh.lasts)
    )
    intervals = np.flatnonzero(is_open & ~before)
    while len(intervals):
        _advance(state, estimate, intervals)
        intervals = np.setdiff1d(intervals, mesh.lasts) + 1
        intervals = intervals[is_open[intervals]]
    return replace(state, estimate=estimate).measured(
        replace(system, cut=np.zeros(len(mesh), bool))
    )


def _advance(state: State, estimate: Estimate, intervals: Indices) -> None:
    """Solve one interval of every gap by Newton's method, in place."""
    system, mesh, local = state.system, state.system.mesh, estimate.local
    offsets = mesh.offsets[intervals, None]
    new = offsets + mesh.states + np.arange(mesh.stride)
    for field, order in mesh.orders.items():
        columns = offsets + mesh.columns(field)
        if order:
            local[columns[:, order:]] = local[columns[:, :1]]
            local[columns[:, columns.shape[1] - order + 1 :]] = 0
    level = local[new]
    for _ in range(_NEWTON_STEPS):
        local[new] -= _newton_step(system, estimate, intervals)
    is_lost = ~np.isfinite(local[new]).all(axis=1)
    for field, order in mesh.orders.items():
        values, known = (
            local[offsets[:, 0] + mesh.columns(field)[-order]],
            state.sizes.values[field],
        )
        margin = _FURTHEST * np.ptp(known)
        is_lost |= (values < known.min() - margin) | (values > known.max() + margin)
    local[new[is_lost]] = level[is_lost]


def _newton_step(system: System, estimate: Estimate, intervals: Indices) -> np.ndarray:
    form, mesh = system.formulation, system.mesh
    points = Points(system.records, mesh, mesh.everywhere(RADAU, intervals), is_inside=True)
    values, ones = LocalValues(points, estimate), np.ones(len(points))
    rows = [form.rows(each, points) for each in form.equations]
    fields = sparse.vstack([each.jacobian(values, estimate.space, ones).fields for each in rows])
    residuals = np.hstack([each.residuals(values).reshape(len(intervals), -1) for each in rows])
    matrices = np.nan_to_num(step_matrices(mesh, sparse.csr_array(fields), intervals))
    matrices[np.linalg.slogdet(matrices)[0] == 0] = np.eye(mesh.stride)
    return np.asarray(np.linalg.solve(matrices, residuals[..., None])[..., 0])

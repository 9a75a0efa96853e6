"""Where the mesh is too coarse, by the equations' defect between the collocation points.

The defect is judged as a backward error: by how much would the fields have to change, on the scale
of the interval, to make up for it? An interval is cut if that is not well below the noise.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyvander

from methods.core.linear_gaussian.posterior import Indices
from methods.gp.local.linearisation import State
from methods.gp.local.mesh import RADAU, STAGES
from methods.gp.local.noise import Whitening
from methods.gp.local.rows import LocalValues, Points
from methods.gp.local.spatial.refinement import with_finer_splines
from methods.gp.local.spatial.system import SpatialSystem
from problems.arrays import Floats

_TESTS = np.array([0.0, 0.25, 0.6, 0.9])
_INTERPOLATION = polyvander(_TESTS, STAGES - 1) @ np.linalg.inv(polyvander(RADAU, STAGES - 1))
# The error of the fields, as a share of the noise, and its radians on one interval.
_ALLOWED, _RADIANS = 0.05, 12.0
_MOST_PARTS = 4
# Of the four values that an equation's noise has on an interval, the data may fix this many.
_MOST_SEEN = 1.6
# The most intervals, for each observation or initial interval, and beyond those.
_GROWTH, _SPARE = 3, 3000


def excesses(state: State) -> Floats:
    """Each interval's defect, as a multiple of what is allowed."""
    system, sizes = state.system, state.sizes
    mesh, form = system.mesh, system.formulation
    points = Points(system.records, mesh, mesh.everywhere(_TESTS), is_inside=True)
    values, at_stages = (LocalValues(each, state.estimate) for each in (points, system.collocation))
    share = max(state.noise.relative(sizes.survey), state.noise.tolerances.min())
    stds = 1 / Whitening(state.noise, sizes).weights
    errors = {}
    for name in mesh.orders:
        spreads = sizes.spreads[name][mesh.owners]
        # A field that falls by orders of magnitude is followed in proportion, for some of them.
        local = np.abs(values[name]).reshape(len(mesh), -1).max(axis=1) + 0.01 * spreads
        errors[name] = _ALLOWED * share * np.minimum(spreads, local)
    found = np.zeros(len(mesh))
    for equation, (_, place) in zip(form.equations, system.of_kind("equation"), strict=True):
        rows = form.rows(equation, points)
        noise = at_stages.of(equation).reshape(len(mesh), -1) @ _INTERPOLATION.T
        gaps = np.abs(values.of(equation).reshape(len(mesh), -1) - noise)
        # An equation in radial coordinates has no value on the axis, where the mesh starts.
        gaps[mesh.firsts, 0] = np.nan_to_num(gaps[mesh.firsts, 0], posinf=0.0)
        defects = gaps.max(axis=1)
        allowed = np.zeros(len(mesh))
        for field, names in rows.fields.items():
            for name in names:
                slopes = np.abs(values.of(rows.partials[name])).reshape(len(mesh), -1)
                order = len(system.records.model.derivative(name)[1])
                allowed += slopes.min(axis=1) * errors[field] * (_RADIANS / mesh.widths) ** order
        allowed = np.maximum(allowed, 0.3 * stds[place].reshape(len(mesh), -1).min(axis=1))
        found = np.fmax(found, defects / allowed)
    return np.where(system.cut, 0.0, found)


def most_intervals(state: State) -> int:
    records = state.system.records
    samples = max(len(each.times) for each in records.readings.values())
    given = sum(max((len(u.values) for u in t.inputs.values()), default=0) for t in records.tasks)
    return _GROWTH * max(samples, given) + _SPARE


def with_finer_mesh(state: State, freedoms: Floats, limit: float) -> State:
    """The state itself if the mesh is fine enough, or at its limit. `freedoms` is of each row."""
    if isinstance(state.system, SpatialSystem):
        return with_finer_splines(state, state.system, limit)
    system, excess = state.system, excesses(state)
    parts: Indices = np.ceil(np.nan_to_num(excess) ** 0.2).clip(1, _MOST_PARTS).astype(np.intp)
    if state.noise.model.is_forced:
        seen = freedoms[system.are("equation")].reshape(-1, len(system.mesh), STAGES).sum(axis=2)
        parts = np.maximum(parts, 1 + (seen.max(axis=0) > _MOST_SEEN))
    spans = np.abs(system.records.spans).max(axis=0)[system.mesh.owners]
    parts[system.mesh.widths < 1e-9 * spans] = 1
    worst = np.argsort(-excess)
    parts[worst[np.cumsum(parts[worst] - 1) > limit * most_intervals(state) - len(parts)]] = 1
    if parts.max() == 1:
        return state
    return state.measured(
        replace(system, mesh=system.mesh.split(parts), cut=system.cut.repeat(parts))
    )

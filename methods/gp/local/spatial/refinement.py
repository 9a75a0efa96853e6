"""Where the splines are too coarse: where their quickest waves are not well below the noise."""

import numpy as np

from methods.gp.local.linearisation import State
from methods.gp.local.records import Records
from methods.gp.local.spatial.corners import onset, sudden_sides
from methods.gp.local.spatial.mesh import TIME_DEGREE, SplineMesh
from methods.gp.local.spatial.system import SpatialSystem
from problems.arrays import Floats

MOST_CELLS = 200
"""In space, for all the fields together. The cost grows with its cube."""
# The ripples that are allowed, as a share of the noise, and the least noise that counts.
_ALLOWED, _LEAST_NOISE = 0.3, 3e-4
_TOLERATED, _MOST_GROWTH = 2.0, 2.5


def most_coefficients(records: Records) -> float:
    """Of one field. It grows in proportion to the data."""
    samples = max(len(each.values) for each in records.readings.values())
    return 8000 / len(records.orders) + samples / 4 + 200 * len(records)


def ripples(state: State, mesh: SplineMesh) -> tuple[list[Floats], Floats]:
    """The ripples in each interval and in each cell, as multiples of what is allowed."""
    share = max(state.noise.relative(state.sizes.survey), _LEAST_NOISE)
    parts = mesh.by_experiment(
        state.estimate.fields / (_ALLOWED * share * mesh.units(state.sizes.spreads))
    )
    along = [s.ripples(own.reshape(len(own), -1)) for s, own in zip(mesh.along, parts, strict=True)]
    if sudden_sides(records := state.system.records):
        for index, splines in enumerate(mesh.along):
            first = onset(records.tasks[index], records.time_axis)
            along[index][splines.breaks[:-1] < first] = 0
            parts[index] = parts[index][splines.sites() >= first]
    return along, mesh.across.ripples(np.concatenate(parts).reshape(-1, len(mesh.across)).T)


def is_held_back(state: State, system: SpatialSystem, limit: float) -> bool:
    """Whether the mesh would be finer but for its limit."""
    allowed, wanted = (with_finer_splines(state, system, each * limit) for each in (1, 100))
    return wanted.system.mesh.size > allowed.system.mesh.size


def with_finer_splines(state: State, system: SpatialSystem, limit: float) -> State:
    mesh = system.mesh
    along, across = ripples(state, mesh)

    def growth(excess: Floats, degree: int) -> Floats:
        is_fine = np.nan_to_num(excess).max() < _TOLERATED
        wanted = np.nan_to_num(_TOLERATED * excess) ** (1 / (degree + 1))
        return np.ones(len(excess)) if is_fine else wanted.clip(1, _MOST_GROWTH)

    in_time, in_space = [growth(e, TIME_DEGREE) for e in along], growth(across, mesh.across.degree)
    factors = np.array([np.concatenate(in_time).mean(), in_space.mean()])
    room = limit * most_coefficients(system.records) * len(mesh.orders) / mesh.size
    if factors.max() == 1 or room < 1.05:
        return state
    # Grading adds cells beyond those that were asked for.
    limits = (1.5 * factors) ** min(1.0, np.log(room) / np.log(1.5**2 * factors.prod()))
    cells = min(int(limits[1] * len(in_space)), int(limit**0.5 * MOST_CELLS / len(mesh.orders)))
    finer = mesh.with_splines(
        [
            each.denser(own, int(limits[0] * len(own)) + 1) if own.max() > 1 else each
            for each, own in zip(mesh.along, in_time, strict=True)
        ],
        mesh.across.denser(in_space, cells) if in_space.max() > 1 else mesh.across,
    )
    return state.measured(system.on(finer))

"""The fit that knows the missing term's form, and all about the noise.

It estimates the term's constants, the unknown parameters and each experiment's start, by
generalised least squares. The equations are linearised about the true solution, so it has no false
optimum, however long or chaotic the record is. With the changes δ to the states on a grid of times
and to the constants, the rows M δ ≈ e of the measurements and of the equations have the covariance
C. That is singular where an equation holds exactly, so δ is found from

    [ C   M ] [ μ ]   [ e ]
    [ Mᵀ  0 ] [ δ ] = [ 0 ].

The constants' columns of M are dense, so they are solved for apart, by their Schur complement.

It knows an input's delay, and the readings that a limit of detection hides. A PDE's start is
made of a few waves, which the oracle knows too. Its derivatives are differences of whole
solutions.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from problems.arrays import Floats
from problems.generated.case import Case, Readings
from problems.generated.dynamics import Dynamics, Experiment
from problems.generated.systems import LAG
from problems.missing_term import TERM

_STEPS = 2000
_DIFFERENCE, _SOLVED_DIFFERENCE = 1e-6, 1e-4
# The precision of a prior on each constant, which settles only what the data leave open.
_RIDGE = 1e-4


def oracle_term(case: Case, times: Floats, places: Floats | None) -> Floats:
    """The oracle's estimate of the missing term, along the first experiment."""
    names = [name for name in (*case.term_constants, *case.guesses) if name != LAG]
    dynamics = case.dynamics
    if places is not None:
        return _in_space(case, names, times, places)
    grids = [np.linspace(0, each.duration, _STEPS + 1) for each in case.experiments]
    by_states, by_constants, covariances, errors = [], [], [], []
    for index, (experiment, grid) in enumerate(zip(case.experiments, grids, strict=True)):
        readings = [each for each in case.readings if each.experiment == index]
        equations, slopes = _linearised(experiment, grid, names)
        seen = [_design(dynamics, each, grid, len(experiment.start)) for each in readings]
        by_states.append(sparse.vstack([equations, *seen]))
        by_constants += [slopes, np.zeros((sum(each.shape[0] for each in seen), len(names)))]
        own = [
            np.tile(case.process_noise**2 * grid[1], _STEPS),
            *(e.covariance for e in readings),
        ]
        covariances += [sparse.diags_array(each) if each.ndim == 1 else each for each in own]
        kicks = np.zeros(len(slopes)) if experiment.kicks is None else experiment.kicks.T.ravel()
        errors += [-kicks, *(each.errors for each in readings)]
    rows, slopes = sparse.block_diag(by_states), np.vstack(by_constants)
    blocks: Any = [[sparse.block_diag(covariances), rows], [rows.T, None]]
    columns = np.column_stack([np.concatenate(errors), slopes])
    solved = splu(sparse.block_array(blocks, format="csc")).solve(
        np.pad(columns, ((0, rows.shape[1]), (0, 0)))
    )
    normal = slopes.T @ solved[: len(slopes)]
    shares = np.linalg.solve(normal[:, 1:] + _RIDGE * np.eye(len(names)), normal[:, 0])
    changes, states = (
        solved[len(slopes) :] @ np.append(1, -shares),
        case.experiments[0].states(times),
    )
    first = changes[: (_STEPS + 1) * len(states)].reshape(_STEPS + 1, -1)
    along = _interpolation(times, grids[0]) @ first
    moved = _moved(dynamics, names, _DIFFERENCE * shares)
    truth = dynamics.values(states)[TERM]
    nearby = moved.values(states + _DIFFERENCE * along.T)[TERM]
    return np.asarray(truth + (nearby - truth) / _DIFFERENCE)


def _in_space(case: Case, names: list[str], times: Floats, places: Floats) -> Floats:
    (true,), (seen,), step = case.experiments, case.readings, _SOLVED_DIFFERENCE
    nearby = [replace(true, start=true.start + step * each) for each in case.dynamics.waves]
    nearby += [
        replace(true, dynamics=_moved(case.dynamics, names, e)) for e in step * np.eye(len(names))
    ]
    fields = np.array(
        [each.values(seen.times, seen.places)[seen.field] for each in (true, *nearby)]
    )
    terms = np.array([each.values(times, places)[TERM] for each in (true, *nearby)])
    slopes = (fields[1:] - fields[0]) / step / np.sqrt(seen.covariance)
    pull = slopes @ (seen.errors / np.sqrt(seen.covariance))
    changes = np.linalg.solve(slopes @ slopes.T + _RIDGE * np.eye(len(slopes)), pull)
    return np.asarray(terms[0] + changes @ (terms[1:] - terms[0]) / step)


def _moved(dynamics: Dynamics, names: list[str], shares: Floats) -> Dynamics:
    changed = {n: dynamics.constants[n] * (1 + e) for n, e in zip(names, shares, strict=True)}
    return replace(dynamics, constants={**dynamics.constants, **changed})


def _linearised(experiment: Experiment, grid: Floats, names: list[str]) -> tuple[Any, Floats]:
    """The derivatives of each step's defect by the states, and by the constants' relative changes.

    The steps are those of the midpoint rule. Under process noise the derivatives are taken at each
    step's start, so that they are independent of its noise.
    """
    dynamics, step = experiment.dynamics, grid[1]
    times = grid[:-1] + step / 2 * (experiment.kicks is None)
    states, forcing = experiment.states(times), experiment.forcing_at(times)
    rates, unit = dynamics.rates(states, forcing), np.eye(len(states))
    by_states = [dynamics.rates(states + _DIFFERENCE * each[:, None], forcing) for each in unit]
    by_constants = [
        _moved(dynamics, names, _DIFFERENCE * each).rates(states, forcing)
        for each in np.eye(len(names))
    ]
    jacobians, slopes = (
        step * (rates - each).T / _DIFFERENCE for each in (by_states, by_constants)
    )
    blocks = np.stack([jacobians / 2 - unit, jacobians / 2 + unit], axis=1).reshape(-1, *unit.shape)
    columns = (np.arange(len(times))[:, None] + [0, 1]).ravel()
    equations = sparse.bsr_array((blocks, columns, 2 * np.arange(len(grid))))
    return equations, slopes.reshape(-1, len(names))


def _interpolation(times: Floats, grid: Floats) -> Any:
    from scipy.interpolate import BSpline

    return BSpline.design_matrix(times, np.pad(grid, 1, "edge"), 1, extrapolate=True)


def _design(dynamics: Dynamics, readings: Readings, grid: Floats, rows: int) -> Any:
    """The derivatives of some measurements by the states on the grid."""
    picked = dynamics.symbols(np.eye(rows))[readings.field]
    return sparse.kron(_interpolation(readings.times, grid), picked[None], format="coo")

"""The fit that knows the missing term's form, and all about the noise.

It estimates the term's constants, the unknown parameters and each experiment's start, by
generalised least squares. The equations are linearised about the true solution, so it has no false
optimum, however long or chaotic the record is. With the changes δ to the states on a grid of times
and to the constants, the rows M δ ≈ e of the measurements and of the equations have the covariance
C. That is singular where an equation holds exactly, so δ is found from

    [ C   M ] [ μ ]   [ e ]
    [ Mᵀ  0 ] [ δ ] = [ 0 ].

The constants' columns of M are dense, so they are solved for apart, by their Schur complement.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.linalg import splu

from problems.arrays import Floats
from problems.generated.case import Case, Readings
from problems.generated.dynamics import Dynamics, Experiment
from problems.missing_term import TERM

_ODE_STEPS, _PDE_STEPS = 2000, 100
_DIFFERENCE = 1e-6
# The precision of a prior on each constant, which settles only what the data leave open.
_RIDGE = 1e-4


def oracle_term(case: Case, times: Floats, places: Floats | None) -> Floats:
    """The oracle's estimate of the missing term, along the first experiment."""
    names, dynamics = [*case.term_constants, *case.guesses], case.dynamics
    steps = _PDE_STEPS if dynamics.system.wall else _ODE_STEPS
    grids = [np.linspace(0, each.duration, steps + 1) for each in case.experiments]
    by_states, by_constants, covariances, errors = [], [], [], []
    for index, (experiment, grid) in enumerate(zip(case.experiments, grids, strict=True)):
        readings = [each for each in case.readings if each.experiment == index]
        equations, slopes = _linearised(experiment, grid, names)
        seen = [_design(dynamics, each, grid, len(experiment.start)) for each in readings]
        if dynamics.system.wall:
            # It knows which waves make up a PDE's start.
            others: Any = sparse.coo_array(null_space(dynamics.waves).T)
            others.resize((others.shape[0], equations.shape[1]))
            seen.append(others)
        by_states.append(sparse.vstack([equations, *seen]))
        exact = np.zeros(sum(each.shape[0] for each in seen[len(readings) :]))
        by_constants += [slopes, np.zeros((sum(each.shape[0] for each in seen), len(names)))]
        own = [
            np.tile(case.process_noise**2 * grid[1], steps),
            *(e.covariance for e in readings),
            exact,
        ]
        covariances += [sparse.diags_array(each) if each.ndim == 1 else each for each in own]
        kicks = np.zeros(len(slopes)) if experiment.kicks is None else experiment.kicks.T.ravel()
        errors += [-kicks, *(each.errors for each in readings), exact]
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
    first = changes[: (steps + 1) * len(states)].reshape(steps + 1, -1)
    along = _interpolation(times, grids[0]) @ first
    moved = _moved(dynamics, names, _DIFFERENCE * shares)
    truth = dynamics.values(states, places)[TERM]
    nearby = moved.values(states + _DIFFERENCE * along.T, places)[TERM]
    return np.asarray(truth + (nearby - truth) / _DIFFERENCE)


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
    ones, in_time = np.ones(len(readings.times)), _interpolation(readings.times, grid)
    units = (dynamics.symbols(np.outer(each, ones), readings.places) for each in np.eye(rows))
    across = np.column_stack([each[readings.field] for each in units])
    spread = sparse.kron(in_time, np.ones((1, rows)), format="coo")
    values = spread.data * across[spread.row, spread.col % rows]
    return sparse.coo_array((values, (spread.row, spread.col)), spread.shape)

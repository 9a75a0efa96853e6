"""The state at the start of a forecast, from the first measurements of a new record.

For each posterior draw, Gauss–Newton steps find the state whose solution follows the measurements
best, under a wide prior. This is strong-constraint variational data assimilation. The draw then
starts from a sample of the Laplace approximation around that state. Parts of the system that do not
act on each other share their solves, and each takes its own steps.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.solving.coupling import subsystems
from harness.solving.integration import solve
from harness.solving.lines import MethodOfLines
from problems.arrays import Floats

_TOLERANCE, _NUDGE = 1e-7, 1e-3
_STEPS, _LEAST_GAIN = 15, 0.3
# The prior's standard deviation, in units of the largest value that the fit saw.
_WIDTH = 10.0
_MOST_KNOTS = 41
# A variable is not settled if the measurements leave it this share of its spread in the fit.
_UNSETTLED = 0.5


class Measured(NamedTuple):
    times: Floats
    places: Floats
    values: Floats
    noise: float
    is_relative: bool
    most_noise: float
    """The noise is raised towards this if the rows cannot be followed more closely."""


@dataclass(frozen=True, eq=False)
class Assimilation:
    lines: MethodOfLines
    measured: Mapping[str, Measured]
    start: Floats
    """The prior's centre, of shape (draws, nodes, state variables)."""
    begin: float
    fixed: Collection[str]
    """The state variables that keep their value in `start`."""

    def draw(self, random: np.random.Generator) -> tuple[Floats, list[str]]:
        """A state for each draw, and the variables that the measurements leave open."""
        if not self._free:
            return self.start, []
        shifts = self._first_guess()
        ends = np.unique(np.concatenate([each.times for each in self.measured.values()]))
        # A short stretch first, since a long one of an oscillation has many false optima.
        for end in np.unique(ends[[min(len(self._free), len(ends) - 1), len(ends) // 4, -1]]):
            shifts, jacobian = self._improved(shifts, end)
        most = max(each.most_noise / each.noise for each in self.measured.values())
        level = np.sqrt(np.median(np.mean(self._misfits(shifts, ends[-1]) ** 2, axis=1)))
        jacobian = jacobian / np.clip(level, 1, most)
        spreads = np.where(self._is_log, 1.0, self.lines.fitted.spreads / self.lines.fitted.sizes)
        spreads = np.maximum(spreads, _NUDGE)[self._free].repeat(len(self._knots))
        covariance = np.linalg.inv(jacobian.swapaxes(1, 2) @ jacobian + np.diag(spreads**-2))
        values, vectors = np.linalg.eigh(covariance)
        noise = (
            vectors @ (np.sqrt(values.clip(0)) * random.standard_normal(values.shape))[..., None]
        )
        left = np.sqrt(np.median(covariance.diagonal(axis1=1, axis2=2), axis=0)) / spreads
        is_open = np.median(left.reshape(len(self._free), -1), axis=1) > _UNSETTLED
        names = self.lines.evolution.state
        return self._state(shifts + noise[..., 0]), [
            names[i] for i in np.array(self._free)[is_open]
        ]

    @cached_property
    def _free(self) -> list[int]:
        return [i for i, name in enumerate(self.lines.evolution.state) if name not in self.fixed]

    @cached_property
    def _is_log(self) -> NDArray[np.bool_]:
        """A variable that spans orders of magnitude is changed by a factor."""
        return np.broadcast_to(np.isfinite(self.lines.fitted.floors), self.start.shape[-1:])

    @property
    def _ticks(self) -> Floats:
        return next(iter(self.lines.nodes.axes), np.zeros(1))

    @cached_property
    def _knots(self) -> Floats:
        if len(nodes := self._ticks) == 1:
            return nodes
        places = np.unique(np.concatenate([each.places for each in self.measured.values()]))
        knots = np.linspace(nodes[0], nodes[-1], np.clip(len(places), 4, _MOST_KNOTS))
        return knots[:-1] if any(self.lines.evolution.rings) else knots

    @cached_property
    def _spread(self) -> Floats:
        """From values at the knots to values at the nodes, by a cubic spline."""
        from scipy.interpolate import CubicSpline

        nodes, unit = self._ticks, np.eye(len(self._knots))
        if any(self.lines.evolution.rings):
            ring = CubicSpline([*self._knots, nodes[-1]], [*unit, unit[0]], bc_type="periodic")
            return np.asarray(ring(nodes))
        return np.asarray(CubicSpline(self._knots, unit)(nodes)) if len(nodes) > 1 else unit

    def _state(self, shifts: Floats) -> Floats:
        state = self.start.copy()
        for index, own in zip(self._free, np.split(shifts, len(self._free), axis=1), strict=True):
            profile = own @ self._spread.T
            level = state[..., index].mean(axis=1, keepdims=True)
            change = profile * self.lines.fitted.sizes[index]
            state[..., index] = level * np.exp(profile) if self._is_log[index] else level + change
        return state

    def _first_guess(self) -> Floats:
        """A measured field starts at its first measurements, and the rest as they were fitted."""
        parts = []
        for index in self._free:
            level = self.start[..., index].mean(axis=1, keepdims=True)
            own = np.array(
                [np.interp(self._knots, self._ticks, each) for each in self.start[..., index]]
            )
            if seen := self.measured.get(self.lines.evolution.state[index]):
                first = np.flatnonzero(seen.times == seen.times.min())
                first = first[np.argsort(seen.places[first])]
                own = np.interp(self._knots, seen.places[first], seen.values[first]) + 0 * own
            if self._is_log[index]:
                parts.append(np.log(np.maximum(own / level, _TOLERANCE)))
            else:
                parts.append((own - level) / self.lines.fitted.sizes[index])
        return np.hstack(parts)

    def _misfits(self, shifts: Floats, end: float) -> Floats:
        """Of the measurements up to `end`, in units of their noise; shape (draws, measurements)."""
        lines, found = self.lines, []
        times = np.unique([self.begin, *(t for each in self.measured.values() for t in each.times)])
        times = times[times <= end]
        states = solve(lines, self._state(shifts), times, lines.fitted.sizes, _TOLERANCE)
        changes = lines.evolution.model.changes
        earlier = dict.fromkeys(changes, (times[0], states[0]))
        for time, state in zip(times, states, strict=True):
            quantities = lines.quantities(time, state)
            for name, seen in self.measured.items():
                values, rows = quantities[name], seen.times == time
                if name in changes and rows.any():
                    values = lines.quantities(time, state, earlier[name])[name]
                    earlier[name] = time, state
                if len(lines.nodes) > 1:
                    values = lines.nodes.at(np.nan_to_num(values), seen.places[rows, None])
                with np.errstate(all="ignore"):
                    ratio = np.log(np.abs(values) / seen.values[rows]) if seen.is_relative else None
                found.append((values - seen.values[rows] if ratio is None else ratio) / seen.noise)
        return np.asarray(np.nan_to_num(np.hstack(found), nan=1e6).clip(-1e12, 1e12))

    def _parts(self, end: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The subsystem of each of `_misfits`, and of each shift."""
        evolution = self.lines.evolution
        parts = subsystems(evolution.model, self.measured)
        times = np.concatenate([each.times for each in self.measured.values()])
        owners = np.concatenate([[parts[n]] * len(each.times) for n, each in self.measured.items()])
        order = np.argsort(times, kind="stable")
        fields = [evolution.split(evolution.state[index])[0] for index in self._free]
        return (
            owners[order[times[order] <= end]].astype(np.intp),
            np.repeat([parts[name] for name in fields], len(self._knots)),
        )

    def _improved(self, shifts: Floats, end: float) -> tuple[Floats, Floats]:
        rows, columns = self._parts(end)
        parts = np.arange(len(self.lines.evolution.model.fields))
        in_rows, in_columns = rows[:, None] == parts, columns[:, None] == parts
        # One shift of every subsystem is nudged in the same solve (Curtis et al., 1974).
        turns = in_columns.cumsum(axis=0)[in_columns] - 1
        nudges = _NUDGE * (turns == np.arange(turns.max() + 1)[:, None])

        def cost(trial: Floats, misfits: Floats) -> Floats:
            return np.asarray(misfits**2 @ in_rows + (trial / _WIDTH) ** 2 @ in_columns)

        shares, misfits = np.ones((len(shifts), len(parts))), self._misfits(shifts, end)
        for _ in range(_STEPS):
            nudged = np.stack([self._misfits(shifts + each, end) - misfits for each in nudges], -1)
            jacobian = nudged[..., turns] * (rows[:, None] == columns) / _NUDGE
            trial = shifts + shares[:, columns] * _step(jacobian, misfits, shifts)[0]
            new = self._misfits(trial, end)
            is_better = cost(trial, new) < cost(shifts, misfits)
            shifts = np.where(is_better[:, columns], trial, shifts)
            misfits = np.where(is_better[:, rows], new, misfits)
            shares = np.where(is_better, np.minimum(2 * shares, 1), shares / 4)
            gains = shares * (_step(jacobian, misfits, shifts)[1] @ in_columns)
            # A misfit that no start removes, such as that of random forces, counts as noise.
            variances = np.maximum(misfits**2 @ in_rows / in_rows.sum(axis=0).clip(1), 1)
            if np.quantile(gains / variances, 0.9, axis=0).max() < _LEAST_GAIN:
                break
        return shifts, jacobian


def _step(jacobian: Floats, misfits: Floats, shifts: Floats) -> tuple[Floats, Floats]:
    """Each draw's Gauss–Newton step, and how far each of its entries is expected to lower χ²."""
    gradient = np.einsum("dmk,dm->dk", jacobian, misfits) + shifts / _WIDTH**2
    curvature = jacobian.swapaxes(1, 2) @ jacobian + np.eye(shifts.shape[1]) / _WIDTH**2
    step = -(np.linalg.pinv(curvature, hermitian=True) @ gradient[..., None])[..., 0]
    return step, -step * gradient

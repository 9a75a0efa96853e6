"""All draws of an equation through time, by one of SciPy's solvers, which the equation decides.

The draws share their steps, so one that runs away or stalls would hold up all. It is stopped, and
the others go on. The number of steps is bounded, so that nothing hangs. Each step and each stop is
decided by the solution so far, and the times that are asked for are read from the steps'
interpolants. So the state at one time does not depend on which other times are asked for.
"""

import warnings
from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from harness.solving.bands import half_bandwidth, node_order, sparsity
from harness.solving.compiled import compiled_solver
from harness.solving.coupling import subsystems
from harness.solving.lines import MethodOfLines
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.events import jumps_of
from problems.model.timing import simultaneous

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

# A draw has blown up at this many times the size of the state in the fit.
_OVERFLOW = 1e12
# A draw that cannot be followed has blown up too if it is this many times that size, or if it grows
# e-fold within this share of the fitted record's duration.
_LARGE, _POLE = 1e4, 1e-6
# The steps that are allowed: at first, for each sample's worth of time that has passed, and for
# each draw that is stopped. A large system gets no more than some number of steps times unknowns.
_STEPS, _PER_SAMPLE, _PER_STOP, _MOST_WORK, _FEWEST_STEPS = 60_000, 50, 400, 3e8, 3000
# The steps that a draw earns by crossing a kink of its rates, as at a bound or in a min or a max.
_PER_KINK = 60
# Time earns steps for up to this many fitted records.
_MOST_RECORDS = 30
# The pace is judged over this many steps. It is hopeless if it would spend the whole allowance
# within the fitted record's duration.
_WINDOW = 250
# The draws that set the pace change this many times faster than the median draw.
_CULPRIT = 30.0
# Radau's steps are longer and dearer, so each counts as this many.
_RADAU_SHARE = 4
_STEP_COSTS = {"LSODA": 1.0, "Radau": 12.0, "RK23": 1.5, "BDF": 10.0}
# A plane's steps are so dear that their work has a limit of its own, of a few minutes.
_MOST_PLANE_WORK = 6e6
# In two space coordinates, an implicit method pays once this many explicit steps lie ahead.
_STIFF_STEPS = 3000
# Radau's method is far more accurate than the estimate that controls its steps.
_RADAU_SLACK = 10.0

# The samples of the inputs from which compiling pays, and the tolerance of the compiled solver.
_WORTH_COMPILING, _COMPILED_TOLERANCE = 4000, 1e-6
# The samples of the inputs in one call of the compiled solver.
_PIECE = 1024

Mask = NDArray[np.bool_]


class Integration:
    def __init__(
        self,
        lines: MethodOfLines,
        start: Floats,
        times: Floats,
        sizes: Floats,
        tolerance: float,
        most_steps: int | None = None,
        may_compile: bool = False,
    ) -> None:
        """Integrate from `start` at the first of the `times`, up to the last of them at most.

        `sizes` has one entry for each state variable. Compiling takes seconds, so only a caller
        that solves once should allow it.
        """
        self.lines, self.state, self.now = lines, start.copy(), float(times[0])
        self._begin, self._end = self.now, float(times[-1])
        self.ends = np.full((len(start), start.shape[-1]), np.inf)
        """When each state variable of each draw was stopped. It then keeps its last value."""
        self.limits = np.full(start.shape, np.nan)
        """What stands for a stopped variable: ±∞ if it has blown up, and otherwise NaN."""
        self.work = 0.0
        """Steps times nodes, weighted by the cost of a step."""
        self._sizes, self._tolerance, self._most_steps = sizes, tolerance, most_steps
        self._floors = np.minimum(sizes, lines.fitted.floors)
        self._jumps = deque(jumps_of(lines.evolution.model, lines.schedules, self.now, self._end))
        """The events that are still to come."""
        self._events = np.array([each.time for each in self._jumps])
        self._margin = float(simultaneous(times))
        self._breaks = np.union1d(lines.breaks, self._events)
        self._steps, self._stops, self._mark = 0, 0, (0, self.now)
        self._crossings, self._branches = 0, lines.branches(self.now, start)
        # LSODA's backward differences are unstable for the quick waves of a third derivative.
        self._method = "Radau" if 3 in lines.evolution.orders_in_space.values() else "LSODA"
        if len(lines.nodes.axes) > 1:
            # The band of a plane's Jacobian is too wide for LSODA.
            self._method = "RK23"
            # Explicit steps leave ripples as large as the tolerance, which an offset would loosen.
            self._tolerance *= float(np.clip(np.min(10 * lines.fitted.spreads / sizes), 1e-4, 1))
        is_long = not lines.evolution.space and self._input_samples > _WORTH_COMPILING
        self._compiled = (
            compiled_solver(lines, self._floors, _COMPILED_TOLERANCE)
            if is_long and may_compile
            else None
        )
        self._order, self._back = node_order(lines.evolution, len(lines.nodes))
        self._solver: OdeSolver | None = None
        self._interpolant: Callable[[], Any] | None = None
        self._before = self.now, self.state
        self._has_faulted = False

    @property
    def stopped(self) -> Floats:
        """When each draw was first stopped, in whole or in part."""
        return np.asarray(self.ends.min(axis=1))

    def advance(self, times: Floats) -> Floats:
        """The state at each of some rising times, none of them before those of an earlier call.

        At the time of an event, it is the state before that.
        """
        if len(self._events):
            nearest = self._events[np.searchsorted(self._events[:-1], times - self._margin)]
            times = np.where(np.abs(times - nearest) <= self._margin, nearest, times)
        found, done = np.empty((len(times), *self.state.shape)), 0
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            while done < len(times):
                if self._compiled:
                    path = self._compiled_piece(times[done:])
                elif times[done] > self.now and np.isinf(self.ends).any():
                    self._step()
                    continue
                else:
                    path = self._passed(times[done:])
                found[done : (done := done + len(path))] = path
        return found

    def _passed(self, times: Floats) -> Floats:
        """The states at those of the times that the last step has reached."""
        if times[0] >= self.now or not self._interpolant:
            count = np.searchsorted(times, self.now, "right") or len(times)
            return np.broadcast_to(self.state, (int(count), *self.state.shape))
        path = self._interpolant()(times[: np.searchsorted(times, self.now)])
        return np.asarray(path.T.reshape(-1, *self.state.shape)[:, :, self._back])

    def _compiled_piece(self, times: Floats) -> Floats:
        """The states at those of the times that lie in the next piece, whose ends are fixed."""
        assert self._compiled
        end = self.now + _PIECE * self._input_spacing
        own = times[: np.searchsorted(times, end, "right")]
        path = self._compiled(self.state, self.now, np.append(own, end))
        if path is None or not np.abs(path[-1] / self._sizes).max() < _LARGE:
            self._compiled, self._mark = None, (self._steps, self.now)
            return np.empty((0, *self.state.shape))
        if len(own) < len(times):
            self.now, self.state = end, path[-1]
        return path[:-1]

    @cached_property
    def _input_samples(self) -> int:
        return max((len(each.values) for each, _ in self.lines.sampled.values()), default=0)

    @cached_property
    def _input_spacing(self) -> float:
        given = max((each for each, _ in self.lines.sampled.values()), key=lambda e: len(e.values))
        return float(np.ptp(given.bounds) / len(given.values))

    def _allowance(self, time: float) -> float:
        """How many steps may have been taken by some time."""
        fitted, elapsed = self.lines.fitted, time - self._begin
        afforded = max(_MOST_WORK / self.state.size, _FEWEST_STEPS)
        samples = (
            fitted.samples * min(elapsed / fitted.duration, _MOST_RECORDS)
            + np.searchsorted(self._breaks, time)
            + elapsed / self.lines.max_step
        )
        usual = min(_STEPS, afforded) + min(_PER_SAMPLE, afforded / 1e3) * samples
        usual += min(_PER_KINK * self._crossings, afforded)
        share = _RADAU_SHARE if self._method == "Radau" else 1
        return float((self._most_steps or usual) / share + _PER_STOP * self._stops)

    def _rates(self, time: float, state: Floats) -> Floats:
        rates = self.lines.rates(time, state)
        if self._stops:
            rates = np.where(np.isinf(self.ends)[:, None], rates, 0.0)
        if not np.isfinite(rates.sum()):
            self._has_faulted, rates = True, np.nan_to_num(rates, posinf=0.0, neginf=0.0)
        return rates

    def _new_solver(self) -> "OdeSolver":
        """A solver from the present state up to the next jump of the forcing."""
        from scipy import integrate

        shape, margin = self.state.shape, 1e-11 * max(abs(self.now), self.lines.fitted.duration)
        jumps = self._breaks[np.searchsorted(self._breaks, self.now + margin) :][:1]
        jump = float(jumps[0]) if len(jumps) else np.inf
        end = jump if jump < self._end - margin else self._end

        def rhs(time: float, flat: Floats) -> Floats:
            # The step that ends at a jump must not see the value after it.
            rates = self._rates(min(time, jump - margin), flat.reshape(shape)[:, self._back])
            return rates[:, self._order].ravel()

        solver: OdeSolver = getattr(integrate, self._method)(
            rhs,
            self.now,
            self.state[:, self._order].ravel(),
            end,
            max_step=self.lines.max_step,
            **self._options(end - self.now),
        )
        return solver

    def _options(self, span: float) -> dict[str, Any]:
        tolerance = self._tolerance * (_RADAU_SLACK if self._method == "Radau" else 1)
        found: dict[str, Any] = {
            "rtol": tolerance,
            "atol": np.broadcast_to(0.1 * tolerance * self._floors, self.state.shape).ravel(),
        }
        # The solvers' own choice of a first step reads the end of the span.
        speeds = np.abs(self._rates(self.now, self.state)) / (np.abs(self.state) + self._floors)
        first = min(tolerance * self.lines.fitted.duration, np.sqrt(tolerance) / speeds.max())
        found["first_step"] = min(span, max(first, 100 * np.spacing(abs(self.now))))
        if self._method == "LSODA":
            band = half_bandwidth(self.lines.evolution, self.state.size)
            return found | {"lband": band, "uband": band}
        if self._method != "RK23":
            found["jac_sparsity"] = sparsity(
                self.lines.evolution, self.lines.nodes, len(self.state)
            )
        return found

    def _step(self) -> None:
        """Take one step, and then stop the draws that cannot go on."""
        while self._jumps and self._jumps[0].time <= self.now + self._margin:
            self.state, self._solver = self.lines.jumped(self._jumps.popleft(), self.state), None
        if self._solver is None or self._solver.status != "running":
            self._solver = self._new_solver()
        solver, self._steps = self._solver, self._steps + 1
        try:
            solver.step()
            has_moved = solver.status != "failed" and solver.t > self.now
        except InputError:
            raise
        except (ValueError, RuntimeError, np.linalg.LinAlgError):
            has_moved = False
        if has_moved and np.isfinite(solver.y).all():
            self._before, self._interpolant = (self.now, self.state), solver.dense_output
            self.now, self.state = solver.t, solver.y.reshape(self.state.shape)[:, self._back]
            self.work += self.state.shape[1] * _STEP_COSTS[self._method]
            self._check()
        else:
            self._stop(self._culprits(must_find=True))

    def _check(self) -> None:
        before, self._branches = self._branches, self.lines.branches(self.now, self.state)
        if crossings := int((before != self._branches).any(axis=(0, 2)).sum()):
            self._crossings, self._mark = self._crossings + crossings, (self._steps, self.now)
        is_too_dear = len(self.lines.nodes.axes) > 1 and self.work > _MOST_PLANE_WORK
        if is_too_dear or self._steps >= self._allowance(self.now):
            self._stop(np.isinf(self.ends))
        elif (runaways := self._runaways()).any():
            self._stop(runaways)
        elif self._steps - self._mark[0] >= _WINDOW:
            progress, self._mark = self.now - self._mark[1], (self._steps, self.now)
            duration = self.lines.fitted.duration
            is_slow = _WINDOW * duration > self._allowance(self._begin + duration) * progress
            # If all the draws are that slow, it may be a quick start to a long, calm time.
            if is_slow and (culprits := self._culprits(must_find=False)).any():
                self._stop(culprits)
            elif self._is_stiff(progress):
                self._method, self._solver = "BDF", None

    def _is_stiff(self, progress: float) -> bool:
        """Whether diffusion holds explicit steps to a pace at which very many of them lie ahead."""
        evolution, ahead = self.lines.evolution, self._end - self.now
        diffuses = any(
            evolution.orders[name] == 1 and not order % 2
            for (name, _), order in evolution.orders_in_space.items()
        )
        return self._method == "RK23" and diffuses and _WINDOW * ahead > _STIFF_STEPS * progress

    def _runaways(self) -> Mask:
        """The running variables that have blown up, or whose rates are not finite."""
        found = np.abs(self.state) > _OVERFLOW * self._sizes
        if self._has_faulted:
            found |= ~np.isfinite(self.lines.rates(self.now, self.state))
        self._has_faulted = False
        return np.asarray(found.any(axis=1) & np.isinf(self.ends))

    def _culprits(self, must_find: bool) -> Mask:
        """The running variables whose rates changed far more than the others' in the last step."""
        after, has_stepped = self._rates(self.now, self.state), self._before[0] < self.now
        changes = np.abs(after - self._rates(*self._before) * has_stepped)
        changes = (changes / (self._sizes + np.abs(self.state))).max(axis=1)
        is_running = np.isinf(self.ends)
        paces = np.where(is_running, np.nan_to_num(changes, nan=np.inf), -1.0)
        limit = _CULPRIT * np.median(paces.max(axis=1)[is_running.any(axis=1)])
        limit = min(limit, paces.max() / 2) if must_find else np.nextafter(limit, np.inf)
        return np.asarray((paces >= max(limit, paces.max() / _CULPRIT**2)) & is_running)

    @cached_property
    def _together(self) -> Mask:
        """Which pairs of state variables are in one subsystem."""
        evolution = self.lines.evolution
        parts = subsystems(evolution.model, ())
        own = np.array([parts[evolution.split(name)[0]] for name in evolution.state])
        return np.asarray(own[:, None] == own)

    def _stop(self, variables: Mask) -> None:
        """Stop some variables of some draws, each with the rest of its subsystem."""
        variables = (variables @ self._together) & np.isinf(self.ends)
        state, sizes = self.state, np.abs(self.state) / self._sizes
        growth = self.lines.rates(self.now, state) / state * self.lines.fitted.duration
        has_blown_up = (sizes > _LARGE) | ((sizes > 1) & (growth > 1 / _POLE))
        self.limits = np.where(variables[:, None] & has_blown_up, state * np.inf, self.limits)
        self.ends[variables] = self.now
        self._stops += 1
        self._solver, self._mark = None, (self._steps, self.now)


def solve(
    lines: MethodOfLines,
    start: Floats,
    times: Floats,
    sizes: Floats,
    tolerance: float,
    most_steps: int | None = None,
) -> Floats:
    """The state at each of the rising `times`, the first being `start`'s."""
    return Integration(lines, start, times, sizes, tolerance, most_steps).advance(times)

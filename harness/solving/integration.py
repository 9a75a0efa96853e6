"""All draws of an equation through time, by SciPy's `solve_ivp`.

The draws share their steps, so one that runs away or stalls would hold up all. A terminal event
stops it, and the others go on. The number of steps is bounded, so that nothing hangs.
"""

import warnings
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from harness.solving.compiled import compiled_solver
from harness.solving.jacobians import by_differences, half_bandwidth, node_order
from harness.solving.lines import MethodOfLines
from problems.arrays import Floats
from problems.errors import InputError

# A draw has blown up at this many times the size of the state and of the median draw, or at the
# second multiple of the state's size alone.
_BLOW_UP, _OVERFLOW = 1e4, 1e12
# The steps that are allowed: in all, for each time that is asked for or sampled, and for each draw
# that is stopped. A large system gets no more than some number of steps times unknowns.
_STEPS, _PER_TIME, _PER_STOP, _MOST_WORK, _FEWEST_STEPS = 60_000, 50, 400, 3e8, 3000
_HURRIED_STEPS, _HURRIED_SHARE, _HURRIED_TOLERANCE = 4000, 5, 1e-4
# The pace is hopeless if, kept up from one such number of steps, it would need this many budgets.
_WINDOW, _HOPELESS = 250, 30.0
# The draws that set the pace change this many times faster than the median draw.
_CULPRIT = 30.0
# An explicit method is given up as too slow beyond this many steps for each sample of the inputs.
_EXPLICIT_STEPS = 25
# Radau's steps are longer and dearer, so it gets this many times fewer.
_RADAU_SHARE = 4
_STEP_COSTS = {"RK45": 3.0, "LSODA": 1.0, "Radau": 12.0}
# The Runge–Kutta methods are far more accurate than the estimates that control their steps.
_EXPLICIT_TOLERANCE, _RADAU_SLACK = 1e-5, 10.0

# The evaluations that one step may take, and the relative step of the Jacobian's differences.
_MOST_IDLE, _NUDGE = 2000, 1e-7
# The samples of the inputs from which compiling pays, and the tolerance of the compiled solver.
_WORTH_COMPILING, _COMPILED_TOLERANCE = 4000, 1e-6

Method = Literal["RK45", "LSODA", "Radau"]


class Integration:
    def __init__(
        self,
        lines: MethodOfLines,
        start: Floats,
        times: Floats,
        sizes: Floats,
        tolerance: float,
        most_steps: int | None = None,
    ) -> None:
        """From `start` at the first of the rising `times`. `sizes` has one for each variable."""
        self.lines, self.state, self.now, self._end = lines, start.copy(), times[0], times[-1]
        self.stopped = np.full(len(start), np.inf)
        """When each draw was stopped. It then keeps its last state."""
        self.work = 0.0
        """Steps times nodes, weighted by the cost of a step."""
        self.blew_up = np.zeros(len(start), bool)
        self._sizes, self._tolerance = sizes, tolerance
        self._floors = np.minimum(sizes, lines.fitted.floors)
        breaks = np.unique(lines.breaks)
        self._breaks = breaks[(breaks > times[0]) & (breaks < times[-1])]
        samples = self._samples = len(times) + len(self._breaks) + np.ptp(times) / lines.max_step
        self._per_stop = _PER_STOP
        afforded = max(_MOST_WORK / start.size, _FEWEST_STEPS)
        self._left = most_steps or int(
            min(_STEPS, afforded) + min(_PER_TIME, afforded / 1e3) * samples
        )
        self._left //= _RADAU_SHARE if self._stiff_method == "Radau" else 1
        self._budget, self._mark = self._left, (self._left, self.now)
        self._method: Method = "RK45" if lines.is_densely_driven else self._stiff_method
        is_long = lines.is_densely_driven and samples - len(times) > _WORTH_COMPILING
        self._compiled = (
            compiled_solver(lines, self._floors, _COMPILED_TOLERANCE) if is_long else None
        )
        self._order, self._back = node_order(lines.evolution, len(lines.nodes))
        self._running: Floats | None = None
        self._recent: list[tuple[float, Floats]] = []
        self._has_faulted, self._is_faulty = False, np.zeros(len(start), bool)

    @property
    def _stiff_method(self) -> Method:
        """LSODA's backward differences are unstable for the quick waves of a third derivative."""
        return "Radau" if 3 in self.lines.evolution.orders_in_space.values() else "LSODA"

    def hurry(self) -> None:
        """Spend little more on draws that no longer say anything."""
        self._left = min(self._left, max(_HURRIED_STEPS, int(_HURRIED_SHARE * self._samples)))
        self._budget, self._mark = min(self._budget, _HURRIED_STEPS), (self._left, self.now)
        self._tolerance, self._per_stop = _HURRIED_TOLERANCE, 0

    def advance(self, times: Floats) -> Floats:
        """The state at each of some rising times, none of them before the present."""
        margin = 1e-11 * max(abs(self.now), abs(self._end))
        inner = np.searchsorted(self._breaks, [self.now + margin, times[-1] - margin])
        found = np.empty((len(times), *self.state.shape))
        found[: (done := int(np.searchsorted(times, self.now, "right")))] = self.state
        if self._compiled and done < len(times):
            path = self._compiled(self.state, self.now, times[done:])
            if path is not None and np.abs(path / self._sizes).max() < _BLOW_UP:
                found[done:], self.now, self.state = path, times[-1], path[-1]
                return found
            self._compiled = None
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            for end in [*self._breaks[slice(*inner)].tolist(), times[-1]]:
                last = int(np.searchsorted(times, end, "right"))
                while self.now < end and np.isinf(self.stopped).any():
                    # The step that ends at a jump must not see the value after it.
                    path = self._piece(
                        times[done:last], end, end - margin * bool(self.lines.breaks)
                    )
                    found[done : (done := done + len(path))] = path
        found[done:], self.now = self.state, times[-1]
        return found

    def _rates(self, time: float, state: Floats) -> Floats:
        rates = self.lines.rates(time, state)
        if self._running is not None:
            rates = np.where(self._running, rates, 0.0)
        if not np.isfinite(rates.sum()):
            self._has_faulted, rates = True, np.nan_to_num(rates, posinf=0.0, neginf=0.0)
        return rates

    def _piece(self, asked: Floats, end: float, last: float) -> Floats:
        """Up to `end`, or to an event; the states at those of the asked times that it passes."""
        from scipy.integrate import solve_ivp

        shape, begin, first = self.state.shape, self.now, self._left
        self._recent, self._has_faulted = [(begin, self.state)], False
        deadline, verdict, idle = np.inf, "", 0

        def rhs(time: float, flat: Floats) -> Floats:
            nonlocal idle
            if (idle := idle + 1) > _MOST_IDLE:
                raise RuntimeError("The steps no longer change the time.")
            state = flat.reshape(shape)[:, self._back]
            return self._rates(min(time, last), state)[:, self._order].ravel()

        def event(time: float, flat: Floats) -> float:
            """Changes sign at the end of the first step after which something is amiss."""
            nonlocal deadline, verdict, idle
            if time > self._recent[-1][0] and not verdict:
                self._recent = [self._recent[-1], (time, flat.reshape(shape)[:, self._back].copy())]
                verdict, idle = self._amiss(first - self._left, time - begin), 0
                deadline = time if verdict else np.inf
            return float(min(deadline - time, 1.0))

        event.terminal = True  # type: ignore[attr-defined]
        stops = asked if len(asked) and asked[-1] == end else np.append(asked, end)
        try:
            solved = solve_ivp(
                rhs,
                (begin, end),
                self.state[:, self._order].ravel(),
                self._method,
                stops,
                events=event,
                max_step=self.lines.max_step,
                **self._options(end - begin, rhs),
            )
        except (ValueError, RuntimeError, np.linalg.LinAlgError) as error:
            if isinstance(error, InputError):
                raise
            # A step has failed outright, and the solver keeps nothing of what it had found.
            self._stop(self._culprits(must_find=True), begin)
            return np.empty((0, *shape))
        path = np.reshape(np.transpose(solved.y), (-1, *shape))[: len(asked), :, self._back]
        self.now, self.state = self._recent[-1]
        if verdict or not solved.success or self.now < end:
            self._mend(verdict)
        return np.asarray(path)

    def _options(self, span: float, rhs: Callable[[float, Floats], Floats]) -> dict[str, Any]:
        is_explicit = self._method == "RK45"
        tolerance = max(self._tolerance, _EXPLICIT_TOLERANCE * is_explicit)
        tolerance *= _RADAU_SLACK if self._method == "Radau" else 1
        found: dict[str, Any] = {
            "rtol": tolerance,
            "atol": np.broadcast_to(0.1 * tolerance * self._floors, self.state.shape).ravel(),
        }
        if is_explicit:
            return found | {"first_step": min(span, self.lines.max_step)}
        band = half_bandwidth(self.lines.evolution, self.state.size)
        if self._method == "LSODA":
            return found | {"lband": band, "uband": band}
        nudges = _NUDGE * np.broadcast_to(self._sizes, self.state.shape).ravel()
        return found | {"jac": by_differences(rhs, nudges, band)}

    def _amiss(self, steps: int, elapsed: float) -> str:
        """After each step. `steps` and `elapsed` count from the start of the piece."""
        (time, state), self._left = self._recent[-1], self._left - 1
        self.work += state.shape[1] * _STEP_COSTS[self._method]
        if self._left <= 0:
            return "spent"
        if self._method == "RK45" and steps > _EXPLICIT_STEPS * (2 + elapsed / self.lines.max_step):
            return "stiff"
        is_large = not np.abs(state).max() < _BLOW_UP * self._sizes.min()
        if (is_large or self._has_faulted) and self._runaways(time, state).any():
            return "blow-up"
        if self._mark[0] - self._left >= _WINDOW:
            progress, self._mark = time - self._mark[1], (self._left, time)
            is_slow = _WINDOW * (self._end - time) > _HOPELESS * self._budget * progress
            # If all the draws are that slow, it may be a quick start to a long, calm time.
            if is_slow and self._culprits(must_find=False).any():
                return "stalled"
        return ""

    def _runaways(self, time: float, state: Floats) -> NDArray[np.bool_]:
        is_running = np.isinf(self.stopped)
        sizes = np.nan_to_num((np.abs(state) / self._sizes).max(axis=(1, 2)), nan=np.inf)
        found = sizes > min(_BLOW_UP * max(1.0, np.median(sizes[is_running])), _OVERFLOW)
        if self._has_faulted:
            found |= ~np.isfinite(self.lines.rates(time, state)).all(axis=(1, 2))
        self._is_faulty, self._has_faulted = found & is_running, False
        return np.asarray(self._is_faulty)

    def _culprits(self, must_find: bool) -> NDArray[np.bool_]:
        """The draws whose rates changed far more than the others' in the last step."""
        before, after = (self._rates(*self._recent[index]) for index in (0, -1))
        scales = self._sizes + np.abs(self._recent[-1][1])
        changes = np.abs(after - before if len(self._recent) > 1 else after) / scales
        is_running = np.isinf(self.stopped)
        paces = np.where(is_running, np.nan_to_num(changes.max(axis=(1, 2)), nan=np.inf), -1.0)
        limit = _CULPRIT * np.median(paces[is_running])
        limit = min(limit, paces.max() / 2) if must_find else np.nextafter(limit, np.inf)
        return np.asarray((paces >= max(limit, paces.max() / _CULPRIT**2)) & is_running)

    def _mend(self, verdict: str) -> None:
        if verdict == "stiff" or (not verdict and self._method == "RK45"):
            self._method = self._stiff_method
        elif verdict == "blow-up":
            self.blew_up |= self._is_faulty
            self._stop(self._is_faulty, self.now)
        else:
            is_spent = verdict == "spent"
            self._stop(np.isinf(self.stopped) if is_spent else self._culprits(True), self.now)

    def _stop(self, draws: NDArray[np.bool_], time: float) -> None:
        self.stopped[draws], self._left = time, self._left + self._per_stop
        self.state = np.where(np.isfinite(self.state), self.state, self._recent[0][1])
        self._running, self._mark = np.isinf(self.stopped)[:, None, None], (self._left, time)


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

"""The paper's ũ: the identified equation, solved again for each draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harness.solving.fitted import FittedDraws, Forcing
from harness.solving.integration import Integration
from harness.solving.lines import MethodOfLines
from harness.solving.nodes import Nodes
from methods.base import Draws
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.algebra import solve_for
from problems.model.evolution import Evolution
from problems.model.expression import Expression, evaluate, symbols
from problems.model.task import Task, evaluation_grid

_TOLERANCE = 1e-8


@dataclass(frozen=True)
class InitialValueProblem:
    """A model that is one first-order ODE with a condition at the start of its domain."""

    task: Task
    rhs: Expression
    start: Expression

    @classmethod
    def of(cls, task: Task) -> "InitialValueProblem | None":
        model = task.model
        if (
            model.events
            or not len(model.coordinates) == len(model.fields) == len(model.equations) == 1
        ):
            return None
        (time,), (field,) = model.coordinates, model.fields
        initial = [
            each.equation for each in model.conditions if each.at[time] == task.domain[time][0]
        ]
        if len(initial) != 1:
            return None
        equation, condition = model.residual(model.equations[0]), model.residual(initial[0])
        derivatives = {name for name in symbols(equation) if model.derivative(name)[1]}
        held = set(symbols(condition)) - set(model.unknowns)
        if derivatives != {f"{field}_{time}"} or held != {field}:
            return None
        try:
            return cls(task, solve_for(equation, f"{field}_{time}"), solve_for(condition, field))
        except InputError:
            return None

    @property
    def nodes(self) -> Floats:
        return evaluation_grid(self.task)

    def solve(self, draws: Draws) -> Callable[[Floats], Draws] | None:
        """From draws at `nodes` to a function that gives the draws of ũ; NaN outside the domain.

        Sources and corrections enter as cubic splines in time through each draw. There is no ũ
        for a method that does not predict them.
        """
        from scipy.interpolate import CubicSpline

        (time,), (field,) = self.task.model.coordinates, self.task.model.fields
        times = self.nodes[:, 0]
        inputs = [name for name in symbols(self.rhs, self.start) if name not in (time, field)]
        if not set(inputs) <= set(draws):
            return None
        splines = {name: CubicSpline(times, draws[name], axis=1) for name in inputs}
        count, size = len(draws[field]), np.full(1, np.abs(draws[field]).max() or 1.0)

        def forcing(spline: CubicSpline) -> Forcing:
            return lambda at: np.asarray(spline(at[time]))[:, None]

        first = {name: spline(times[0]) for name, spline in splines.items()} | {time: times[0]}
        start = (evaluate(self.start, first) + np.zeros(count))[:, None, None]
        fitted = FittedDraws(
            count, {}, {}, {}, {field: start[..., 0]}, size, duration=np.ptp(times)
        )
        given = {name: forcing(spline) for name, spline in splines.items()}
        lines = MethodOfLines(Evolution(self.task.model), fitted, Nodes(), given)
        solver = Integration(lines, start, times, size, _TOLERANCE)
        states = solver.advance(times)
        if np.isfinite(solver.stopped).any():
            raise FloatingPointError(
                "The identified equation has no finite solution for some draws."
            )
        solution = CubicSpline(times, states[..., 0, 0].T, axis=1, extrapolate=False)
        return lambda points: {f"{field}_tilde": solution(points[:, 0])}

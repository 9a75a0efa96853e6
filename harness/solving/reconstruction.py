"""The paper's ũ: the identified equation, solved again for each draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from methods.base import Draws
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.algebra import solve_for
from problems.model.expression import Expression, evaluate, symbols
from problems.model.task import Task, evaluation_grid


@dataclass(frozen=True)
class InitialValueProblem:
    """A model that is one first-order ODE with a condition at the start of its domain."""

    task: Task
    rhs: Expression
    start: Expression

    @classmethod
    def of(cls, task: Task) -> "InitialValueProblem | None":
        model = task.model
        if not len(model.coordinates) == len(model.fields) == len(model.equations) == 1:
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
        from scipy.integrate import solve_ivp
        from scipy.interpolate import CubicSpline

        (time,), (field,) = self.task.model.coordinates, self.task.model.fields
        times = self.nodes[:, 0]
        inputs = [name for name in symbols(self.rhs, self.start) if name not in (time, field)]
        if not set(inputs) <= set(draws):
            return None
        splines = {name: CubicSpline(times, draws[name], axis=1) for name in inputs}
        zero = np.zeros(len(draws[field]))

        def value(expression: Expression, now: float, state: Floats) -> Floats:
            known = {name: spline(now) for name, spline in splines.items()}
            return np.asarray(zero + evaluate(expression, known | {time: now, field: state}))

        solved = solve_ivp(
            lambda now, state: value(self.rhs, now, state),
            (times[0], times[-1]),
            value(self.start, times[0], zero),
            t_eval=times,
            rtol=1e-8,
            atol=1e-9 * (np.abs(draws[field]).max() or 1.0),
        )
        if not solved.success:
            raise FloatingPointError(
                "The identified equation has no finite solution for some draws."
            )
        solution = CubicSpline(times, solved.y, axis=1, extrapolate=False)
        return lambda points: {f"{field}_tilde": solution(points[:, 0])}

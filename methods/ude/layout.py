"""A task laid out for multiple shooting: its steps, its measurements and a first guess."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from methods.core.networks.layout import Layout
from methods.core.residuals.scales import Scales, scale_key
from methods.core.smoothing import Smoother, off_grid
from methods.ude.settings import UdeSettings
from problems.arrays import Floats
from problems.errors import InputError
from problems.model import Model
from problems.model.algebra import solve_for
from problems.model.edges import clamped
from problems.model.evolution import Evolution
from problems.model.expression import Expression, evaluate, symbols
from problems.model.task import Task

# Gauss's points in a step. A cubic through them stands for an input there.
_IN_STEP = (1 + np.polynomial.legendre.leggauss(4)[0]) / 2
# As shares of a spread: the width of a rounded root or sign, and the miss allowed to a condition.
_EDGE, _CONDITION = 1e-2, 1e-3


class Readings(NamedTuple):
    """Of one state variable. Each is a weighted sum of four nodes of one segment."""

    name: str
    variable: int
    values: Floats
    noise: float
    is_random: bool
    segments: NDArray[np.intp]
    nodes: NDArray[np.intp]
    weights: Floats


def _pinned(model: Model, equation: str) -> tuple[str, float]:
    """The state variable that a condition fixes, and its value."""
    residual = model.residual(equation)
    if len(used := symbols(residual)) != 1 or used[0] not in Evolution(model).state:
        raise InputError("The condition does not fix one state variable.")
    return used[0], float(evaluate(solve_for(residual, used[0]), {}))


def obstacle(task: Task) -> str | None:
    model = task.model
    if len(model.coordinates) > 1:
        return "it needs ordinary differential equations"
    try:
        evolution = Evolution(model)
        is_explicit = bool(evolution.explicit(lambda *_: 0.0))
    except InputError:
        is_explicit = False
    texts = [text for each in model.corrections.values() for text in each.arguments]
    if not is_explicit or not all(map(evolution.is_known, symbols(*map(model.argument, texts)))):
        return "it needs each equation to give one field's highest derivative, from lower ones"
    try:
        for each in model.conditions:
            _pinned(model, each.equation)
    except InputError:
        return "it needs each condition to give a field, or one of its derivatives, a value"
    if not set(model.fields) & set(task.observations):
        return "it needs observations of a field"
    return off_grid(task.observations)


@dataclass(frozen=True, eq=False)
class Shooting:
    task: Task
    settings: UdeSettings

    @cached_property
    def evolution(self) -> Evolution:
        return Evolution(self.task.model)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.task.model, self.settings.correction_inputs)

    @cached_property
    def smoothers(self) -> dict[str, Smoother]:
        observations = self.task.observations
        return {name: Smoother.of(seen, self.task.bounds) for name, seen in observations.items()}

    @cached_property
    def times(self) -> Floats:
        """Of the nodes, shape (segments, steps + 1). Even samples fall on nodes."""
        task, settings = self.task, self.settings
        counts = [each.values.size for each in self.smoothers.values()]
        counts += [each.values.size for each in task.inputs.values()]
        gaps = max(counts) - 1
        per_gap = -(-settings.solver_steps // gaps)
        steps = max(per_gap * min(settings.segment, gaps), 3)
        firsts = np.arange(0, per_gap * gaps, steps)
        (low,), (high,) = task.bounds
        return np.asarray(
            low + (high - low) * (firsts[:, None] + np.arange(steps + 1)) / (per_gap * gaps)
        )

    @property
    def step(self) -> float:
        return float(self.times[0, 1] - self.times[0, 0])

    def driving(self, sources: Mapping[str, Floats]) -> dict[str, Floats]:
        """Each input and source as a cubic in each step; shape (segments, steps, 4).

        `sources` has the standard noise to add to each source's observations.
        """
        points = (self.times[:, :-1, None] + self.step * _IN_STEP).reshape(-1, 1)
        found = self.task.given(points)
        for name, noise in sources.items():
            found[name] = self.smoothers[name].curves(noise[:, None]).at(points)[0]
        to_powers = np.linalg.inv(np.vander(_IN_STEP)).T
        return {n: each.reshape(len(self.times), -1, 4) @ to_powers for n, each in found.items()}

    @cached_property
    def guess(self) -> dict[str, Floats]:
        """Each symbol at the nodes, from the smoothed observations and the parameters' guesses."""
        task, model = self.task, self.task.model
        points = self.times.reshape(-1, 1).clip(*task.bounds)
        found = {self.evolution.time: points[:, 0]} | task.given(points)
        for name in (*self.evolution.state, *self.evolution.highest, *model.sources):
            base, order = model.derivative(name)
            if base in self.smoothers:
                found[name] = self.smoothers[base].curves().at(points, order)[0]
            else:
                # Zero is often where a hidden field's equations are singular.
                found[name] = np.full(len(points), 0.0 if order else sum(self._rough.of(base)))
        constants = {name: each.guess for name, each in model.unknowns.items()}
        constants |= {name: each.positive_near or 0.0 for name, each in model.corrections.items()}
        return found | {name: np.full(len(points), each) for name, each in constants.items()}

    @cached_property
    def _rough(self) -> Scales:
        return Scales(self.task)

    def _along_guess(self, expression: Expression) -> Floats:
        with np.errstate(all="ignore"):
            values = evaluate(expression, self.guess) + np.zeros(self.times.size)
        return np.asarray(np.nan_to_num(values, posinf=0.0, neginf=0.0))

    def scale_of(self, expression: Expression) -> Floats:
        """Its centre and spread along the guess."""
        values = self._along_guess(expression)
        is_level = values.std() <= 1e-9 * np.abs(values).max()
        spread = self._rough.of_expression(expression)[1] if is_level else values.std()
        return np.array([values.mean(), spread])

    @cached_property
    def spreads(self) -> Floats:
        """Of the state variables."""
        argument = self.task.model.argument
        return np.array([self.scale_of(argument(name))[1] for name in self.evolution.state])

    @cached_property
    def scales(self) -> dict[str, Floats]:
        """Of the networks' inputs and outputs. A correction is as large as the residual."""
        model, layout, found = self.task.model, self.layout, {}
        for group in layout.groups:
            for texts, text in zip(
                zip(*layout.uses(group), strict=True), group.inputs, strict=True
            ):
                centres, spreads = np.transpose([self.scale_of(model.argument(t)) for t in texts])
                spread = np.sqrt(np.mean(spreads**2) + centres.var())
                found[scale_key(text)] = np.array([centres.mean(), spread])
            for name in group.names:
                found[name] = np.array([0.0, self._size(name) or self._rough.of(name)[1]])
        return found

    def _size(self, correction: str) -> float:
        for residual in map(self.task.model.residual, self.task.model.equations):
            if correction in symbols(residual):
                try:
                    return float(
                        np.sqrt(np.mean(self._along_guess(solve_for(residual, correction)) ** 2))
                    )
                except InputError:
                    continue
        return 0.0

    @cached_property
    def highest(self) -> tuple[tuple[Expression, Expression], ...]:
        """As `Evolution.explicit`. Widths have one digit, so that data sets share a compilation."""

        def width(_: str, argument: Expression) -> float:
            return float(f"{_EDGE * self.scale_of(clamped(argument))[1]:.0e}")

        return tuple(self.evolution.explicit(width))

    @cached_property
    def readings(self) -> list[Readings]:
        """The fields' observations, and then the conditions."""
        model, found = self.task.model, []
        for name in (name for name in model.fields if name in self.smoothers):
            seen, smoother = self.task.observations[name], self.smoothers[name]
            nominal = self.settings.nominal_noise * self.spreads[self.evolution.state.index(name)]
            noise = nominal if seen.noise == 0 else smoother.noise
            found.append(self._readings(name, seen.points[:, 0], seen.values, noise, True))
        for condition in model.conditions:
            name, value = _pinned(model, condition.equation)
            noise = _CONDITION * self.spreads[self.evolution.state.index(name)]
            times = np.array([condition.at[self.evolution.time]])
            found.append(self._readings(name, times, np.array([value]), noise, False))
        return found

    def _readings(
        self, name: str, times: Floats, values: Floats, noise: float, is_random: bool
    ) -> Readings:
        """By Lagrange's cubic through the nearest nodes."""
        segments = (np.searchsorted(self.times[:, 0], times, "right") - 1).clip(0)
        places = (times - self.times[segments, 0]) / self.step
        first = (places.astype(int) - 1).clip(0, self.times.shape[1] - 4)
        weights = np.vander(places - first, 4) @ np.linalg.inv(np.vander(np.arange(4.0)))
        variable, nodes = self.evolution.state.index(name), first[:, None] + np.arange(4)
        return Readings(name, variable, values, noise, is_random, segments, nodes, weights)

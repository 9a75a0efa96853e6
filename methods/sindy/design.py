"""The rows of the regression: each equation, integrated against test functions or held at points.

In the weak form (Reinbold et al., 2020; Messenger and Bortz, 2021), PySINDy integrates by parts, so
a derivative with a constant factor is never taken of the data.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pysindy

from methods.core.residuals.arguments import chosen_arguments
from methods.core.smoothing import Smoother
from methods.sindy.settings import SindySettings
from methods.sindy.terms import Library, by_parts, regressions, unknowns_of
from problems.arrays import Floats
from problems.model.calculus import ZERO
from problems.model.edges import clamped
from problems.model.evolution import Linear
from problems.model.expression import Expression, evaluate, symbols
from problems.model.task import Task, uniform_grid

# PySINDy joins the nodes by straight lines, so they are finer than the samples.
_REFINEMENT, _FEWEST_NODES = {1: 3, 2: 3, 3: 2}, {1: 600, 2: 60, 3: 20}
_FEWEST_WINDOWS, _MOST_WINDOWS, _WIDEST = 60, 1000, 0.25


class Rows:
    """One equation, on a regular grid over the box in which all of its fields were observed."""

    def __init__(
        self,
        task: Task,
        equation: Linear,
        smoothers: Mapping[str, Smoother],
        settings: SindySettings,
    ) -> None:
        model = self._model = task.model
        self._settings, self._rest = settings, equation.rest
        pairs = zip(unknowns_of(model), equation.factors, strict=True)
        self.factors = {n: each for n, each in pairs if symbols(each) or evaluate(each, {})}
        names = [*symbols(equation.rest, *self.factors.values()), *self.factors]
        bases = {model.derivative(each)[0] for name in names for each in model.needs(name)}
        own = [each for name, each in smoothers.items() if name in bases] or [*smoothers.values()]
        ends = np.array([[axis.ticks[[0, -1]] for axis in each.axes] for each in own])
        self._box = np.array([ends[..., 0].max(axis=0), ends[..., 1].min(axis=0)])
        if (self._box[0] >= self._box[1]).any():
            raise ValueError("The quantities of an equation must be observed over a common range.")
        count, samples = len(self._box.T), np.max([each.values.shape for each in own], axis=0)
        self._shape = tuple(np.maximum(_REFINEMENT[count] * samples, _FEWEST_NODES[count]))
        self._resolved = np.max([each.degrees for each in own], axis=0).clip(1)
        points = uniform_grid(self._box, self._shape)
        self._points, known = points, dict(zip(model.coordinates, points.T, strict=True))
        known |= task.given(points)

        @cache
        def value(name: str) -> Floats:
            if name in known:
                return np.asarray(known[name])
            base, order = model.derivative(name)
            rougher = replace(
                smoothers[base], penalties=smoothers[base].penalties * settings.smoothing
            )
            return np.asarray(rougher.curves().at(points, order)[0])

        self._value = value

    def evaluated(self, expression: Expression) -> Floats:
        values = {name: self._value(name) for name in symbols(expression)}
        found = evaluate(clamped(expression), values)
        return np.asarray(found + np.zeros(len(self._points)))

    def arguments(self, correction: str) -> list[Floats]:
        texts = chosen_arguments(self._model, correction, self._settings.correction_inputs)
        return [self.evaluated(self._model.argument(text)) for text in texts]

    @property
    def _half_widths(self) -> Floats:
        """As shares of the box."""
        least = 2.5 / np.array(self._shape)
        return np.asarray(np.clip(self._settings.support / self._resolved, least, _WIDEST))

    @property
    def independent(self) -> float:
        """About how many of the rows are independent. A test function is small near its ends."""
        is_weak = self._settings.form == "weak"
        return float(
            min(np.prod(1 / self._half_widths if is_weak else self._resolved), _MOST_WINDOWS)
        )

    def system(self, libraries: Mapping[str, Library]) -> tuple[Floats, dict[str, Floats]]:
        """The target, and each unknown's columns. It draws from NumPy's global generator."""
        model, is_weak = self._model, self._settings.form == "weak"
        linear = {"": self._rest} | {n: e for n, e in self.factors.items() if n in model.unknowns}
        split = {n: by_parts(model, e) if is_weak else ({}, e) for n, e in linear.items()}
        blocks = {name: self.evaluated(rest)[:, None] for name, (_, rest) in split.items()}
        for name in (name for name in self.factors if name in model.corrections):
            terms = libraries[model.function_of(name)].at(self.arguments(name))
            blocks[name] = self.evaluated(self.factors[name])[:, None] * terms
        derivatives = list(dict.fromkeys(name for own, _ in split.values() for name in own))
        columns, moved = self._tested(np.hstack(list(blocks.values())), derivatives)
        cuts = np.cumsum([each.shape[1] for each in blocks.values()])[:-1]
        found = dict(zip(blocks, np.split(columns, cuts, axis=1), strict=True))
        for name, (own, _) in split.items():
            found[name] = found[name] + sum(evaluate(own.get(n, ZERO), {}) * moved[n] for n in own)
        return -found.pop("")[:, 0], found

    def _tested(
        self, columns: Floats, derivatives: Sequence[str]
    ) -> tuple[Floats, dict[str, Floats]]:
        """The rows of some columns, and of some derivatives of the fields."""
        settings, widths = self._settings, self._half_widths
        count = int(np.clip(settings.windows / np.prod(2 * widths), _FEWEST_WINDOWS, _MOST_WINDOWS))
        if settings.form == "strong":
            return columns[np.random.choice(len(columns), count)], {}  # noqa: NPY002
        split = [self._model.derivative(name) for name in derivatives]
        orders = [[order.count(axis) for axis in range(len(widths))] for _, order in split]
        # On the unit box, which keeps an offset in a coordinate from costing digits.
        unit = uniform_grid(np.array([[0.0], [1.0]]).repeat(len(widths), 1), self._shape)
        library = pysindy.WeakPDELibrary(
            function_library=pysindy.IdentityLibrary(),
            spatiotemporal_grid=unit.reshape(*self._shape, -1),
            derivative_order=max(map(sum, orders), default=0),
            implicit_terms=True,
            include_interaction=False,
            K=count,
            H_xt=widths,
            p=max([settings.test_degree, *(len(order) + 1 for _, order in split)]),
        )
        given = np.column_stack([*(self._value(base) for base, _ in split), columns])
        found = np.asarray(library.fit_transform(given.reshape(*self._shape, -1)))
        made = [[0] * len(widths), *(each.tolist() for each in library.multiindices)]
        found = found.reshape(count, len(made), -1)
        lengths = np.ptp(self._box, axis=0)
        return found[:, 0, len(split) :], {
            name: found[:, made.index(order), index, None] / np.prod(lengths**order)
            for index, (name, order) in enumerate(zip(derivatives, orders, strict=True))
        }


def rows_of(task: Task, smoothers: Mapping[str, Smoother], settings: SindySettings) -> list[Rows]:
    return [Rows(task, each, smoothers, settings) for each in regressions(task.model)]


def library_for(arguments: Sequence[Floats], settings: SindySettings) -> Library:
    """PySINDy's polynomials of the arguments, and its products of their sines and cosines."""
    count = len(arguments)
    plain = pysindy.PolynomialLibrary(settings.degree).fit(np.ones((2, count))).powers_
    powers = [np.pad(plain, ((0, 0), (0, 2 * count)))]
    if settings.trigonometric:
        waves = pysindy.PolynomialLibrary(
            settings.trigonometric, interaction_only=True, include_bias=False
        )
        powers.append(np.pad(waves.fit(np.ones((2, 2 * count))).powers_, ((0, 0), (count, 0))))
    return Library(np.array([np.abs(each).max() or 1.0 for each in arguments]), np.vstack(powers))

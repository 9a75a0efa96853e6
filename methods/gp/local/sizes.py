"""The sizes of the fields and of the terms, from which each row gets its standard deviation."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from methods.gp.local.rows import Estimate, LocalValues, Points, Rows
from methods.gp.local.survey import Survey
from methods.gp.local.system import HELD, System
from methods.gp.spectrum import UNKNOWN_STD
from problems.arrays import Floats
from problems.model.algebra import summands
from problems.model.calculus import add, partial_derivative
from problems.model.expression import Call, Expression, Number, Symbol, symbols

# Of the prior on the state at the start, in units of its spread.
_START_WIDTH = 10.0
_ROUNDING = 1e-13
# An equation's local size never falls below this share of its typical one.
_LEAST_LOCAL = 0.2
# Nor does the change between two samples fall below this share of the usual one.
_LEAST_CHANGE = 0.05


class EquationSize(NamedTuple):
    """Both have a value for each collocation point."""

    typical: Floats
    """The size of the equation's terms over the point's experiment."""
    local: Floats
    """Their size at the point, as a share of that."""


@dataclass(frozen=True, eq=False)
class Sizes:
    """Measured on one estimate, and kept while the next ones are sought."""

    survey: Survey
    system: System
    estimate: Estimate
    guessed: Mapping[str, Floats]
    """The spreads of the hidden fields, for as long as they are still level."""

    @cached_property
    def values(self) -> LocalValues:
        return LocalValues(self.system.collocation, self.estimate)

    @cached_property
    def durations(self) -> Floats:
        return self.system.durations

    @cached_property
    def held(self) -> Floats:
        return self.system.collocation.known[HELD]

    def typical(self, values: Floats) -> Floats:
        """The root mean square over each experiment's time."""
        squares = np.nan_to_num(values**2, posinf=0.0)
        experiments, weights = self.system.collocation.experiments, self.durations * self.held
        return np.sqrt(self.system.records.mean(experiments, squares, weights))

    def overall(self, expression: Expression) -> float:
        return float(np.sqrt(np.mean(self.typical(self.values.of(expression)) ** 2)))

    @cached_property
    def spreads(self) -> dict[str, Floats]:
        """Of each field, in each experiment."""
        found, inside = dict(self.survey.spreads), self.held > 0
        experiments = self.system.collocation.experiments[inside]
        for name, guessed in self.guessed.items():
            values = self.values[name][inside]
            is_level = np.ptp(values[experiments == experiments[0]]) <= 1e-9 * guessed[0]
            found[name] = guessed if is_level else self.survey.spread_of(experiments, values)
        return found

    def of_symbol(self, symbol: str) -> Floats:
        """What a field's derivative would be, if the field varied as the measured ones do."""
        field, order = self.system.records.model.derivative(symbol)
        return self.spreads[field] * self.survey.rate_of(order)

    @cached_property
    def equations(self) -> list[EquationSize]:
        """The derivative that an equation decides is left out, since it holds the noise itself."""
        form, experiments, found = self.system.formulation, self.system.collocation.experiments, []
        model = form.records.model
        written = set(symbols(*map(model.residual, model.equations)))
        for equation, lead in zip(form.equations, form.leads, strict=True):
            terms = [term for term in summands(equation) if lead not in symbols(term)]
            squares = np.square([np.zeros(len(experiments)), *map(self.values.of, terms)])
            local = np.sqrt(np.nan_to_num(squares.sum(axis=0), posinf=0.0))
            factor = self.typical(self.values.of(partial_derivative(equation, lead)))
            typical = np.hypot(self.typical(local), factor * self.of_symbol(lead))
            typical = np.where(typical > 0, typical, 1.0)[experiments]
            # The noise has the same shape whatever form the corrections take.
            known = (term for term in terms if set(symbols(term)) <= written)
            gross = self.system.at_starts(np.nan_to_num(self._gross(add(*known)), posinf=0.0))
            shares = gross / np.where((usual := self.typical(gross)) > 0, usual, 1.0)[experiments]
            found.append(
                EquationSize(typical, np.hypot(shares, _LEAST_LOCAL if shares.any() else 1))
            )
        return found

    def _gross(self, expression: Expression) -> Floats:
        """Its size if no terms cancelled, as births and deaths do at an equilibrium."""
        match expression:
            case Call("-", (Symbol(), Number())):
                pass
            case Call("+" | "-", (left, right)):
                return np.hypot(self._gross(left), self._gross(right))
            case Call("*", (left, right)):
                return self._gross(left) * self._gross(right)
            case Call("/", (left, right)):
                return self._gross(left) / np.abs(self.values.of(right))
        return np.abs(self.values.of(expression))

    @cached_property
    def changes(self) -> dict[str, Floats]:
        """How much each quantity changes from one sample to the next, as a share of the usual."""
        found = {}
        for (_, name, rows), _ in self.system.of_kind("observation"):
            assert isinstance(rows, Rows)
            values = LocalValues(rows.points, self.estimate).of(rows.expression)
            steps = np.abs(np.diff(values, prepend=values[0]))
            steps[np.diff(rows.points.experiments, prepend=-1) > 0] = 0
            found[name] = np.hypot(steps / (steps.mean() or 1.0), _LEAST_CHANGE)
        return found

    @cached_property
    def of_white_noise(self) -> Floats:
        """The standard deviation that white noise of unit level has at each collocation point."""
        densities = self.survey.densities[self.system.collocation.experiments]
        return np.asarray(self.held / np.sqrt(self.durations * densities))

    @cached_property
    def of_conditions(self) -> Floats:
        found = np.zeros(self.system.places[-1].stop)
        for (*_, rows), place in self.system.of_kind("condition"):
            assert isinstance(rows, Rows)
            values = LocalValues(rows.points, self.estimate)
            for name in (name for names in rows.fields.values() for name in names):
                usual = self.of_symbol(name)[rows.points.experiments]
                found[place] += np.abs(values.of(rows.partials[name])) * usual
            found[place] = np.where(found[place] > 0, found[place], 1.0)
        for (_, name, rows), place in self.system.of_kind("event"):
            found[place] = self.of_symbol(name)[rows.points.experiments]
        return found

    @cached_property
    def fixed(self) -> Floats:
        """The part of each row's standard deviation that does not depend on the noise."""
        system, found = self.system, np.zeros(self.system.places[-1].stop)
        experiments = system.collocation.experiments
        for (block, place), lead in zip(
            system.of_kind("equation"), system.formulation.leads, strict=True
        ):
            smooth = self.of_symbol(lead)[experiments] / np.sqrt(
                self.durations * self.survey.rates[experiments]
            )
            assert isinstance(block.rows, Rows)
            least = self._rounding(block.rows) + self._switching(block.rows)
            least += system.discretisation_errors(block.rows, self.estimate)
            found[place] = np.where(self.held > 0, least, 3 * smooth)
        for kind in ("start", "parameter"):
            for (_, name, rows), place in system.of_kind(kind):
                assert isinstance(rows, Rows)
                usual = _START_WIDTH * self.of_symbol(name) if kind == "start" else UNKNOWN_STD
                # As wide as it takes to reach the value, which gives the prior heavy tails.
                off = np.abs(rows.residuals(LocalValues(rows.points, self.estimate)))
                level = 3 * np.abs(rows.targets) * (name in system.records.hidden)
                found[place] = np.maximum(np.maximum(usual, level), off)
        return found

    @cached_property
    def of_smoothness(self) -> tuple[Floats, Floats]:
        """The usual standard deviation of the smoothness prior's rows, and their present size."""
        usual, present = np.zeros((2, self.system.places[-1].stop))
        for (_, name, rows), place in self.system.of_kind("smoothness"):
            level = np.abs(self.system.centres[name]) * (name in self.guessed)
            usual[place] = np.maximum(self.spreads[name], level)[rows.points.experiments]
            present[place] = np.abs(rows.residuals(LocalValues(rows.points, self.estimate)))
        return usual, present

    def _rounding(self, rows: Rows) -> Floats:
        total = np.zeros(len(rows.points))
        for name in (name for names in rows.fields.values() for name in names):
            columns, factors = rows.points.design(name)
            terms = np.abs(factors * self.estimate.fields[columns]).sum(axis=1)
            total += np.nan_to_num(np.abs(self.values.of(rows.partials[name]))) * terms
        return _ROUNDING * total

    def _switching(self, rows: Rows) -> Floats | float:
        """An input that switches at an unknown time between two samples leaves an impulse open."""
        if not (bracket := self.system.records.bracket):
            return 0.0
        ends = []
        for records in bracket:
            points = Points(records, rows.points.mesh, rows.points.places, is_inside=True)
            points.known[HELD] = self.held
            ends.append(rows.residuals(LocalValues(points, self.estimate)))
        jumps = np.abs(ends[0] - ends[1])
        stretch = np.cumsum(np.diff(jumps > 0, prepend=False))
        lengths = np.bincount(stretch, self.durations)[stretch]
        return np.asarray(jumps * np.sqrt(lengths / self.durations / 12))

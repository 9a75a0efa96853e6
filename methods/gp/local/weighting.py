"""The standard deviation of each row, from the noise and from the sizes of the terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from methods.gp.local.rows import Estimate, LocalValues, Points, Rows
from methods.gp.local.survey import Survey
from methods.gp.local.system import HELD, System
from methods.gp.spectrum import UNKNOWN_STD
from problems.arrays import Floats
from problems.model.algebra import summands
from problems.model.calculus import partial_derivative
from problems.model.expression import Expression

# Of the prior on the state at the start, in units of its spread.
_START_WIDTH = 10.0
# The equations of hidden fields are this much tighter. Noise in them would reward a fit for
# shrinking the field, whose scale no measurement fixes.
_HIDDEN = 0.03
_CONDITIONS = 0.03
_ROUNDING = 1e-13
_FRONT = 2.0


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
    def equations(self) -> list[Floats]:
        """Each equation's size at each collocation point: the typical one, or more."""
        form, experiments, found = self.system.formulation, self.system.collocation.experiments, []
        for equation, lead in zip(form.equations, form.leads, strict=True):
            squares = np.square([self.values.of(term) for term in summands(equation)])
            local = np.sqrt(np.nan_to_num(squares.sum(axis=0), posinf=0.0))
            factor = self.typical(self.values.of(partial_derivative(equation, lead)))
            typical = np.hypot(self.typical(local), 0.3 * factor * self.of_symbol(lead))
            found.append(np.maximum(np.where(typical > 0, typical, 1.0)[experiments], local))
        return found

    @cached_property
    def per_tolerance(self) -> Floats:
        """For each row, the standard deviation that a relative tolerance of one gives it."""
        system, found = self.system, np.zeros(self.system.places[-1].stop)
        whiteness = np.sqrt(self.durations * self.survey.densities[system.collocation.experiments])
        is_measured = len(system.records.hidden) < len(system.records.orders)
        for (block, place), size in zip(system.of_kind("equation"), self.equations, strict=True):
            share = _HIDDEN if is_measured and block.name in system.records.hidden else 1.0
            found[place] = share * self.held * size / whiteness
        return found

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


@dataclass(frozen=True, eq=False)
class Noise:
    levels: Mapping[str, Floats]
    """Each measured quantity's standard deviation, in each experiment."""
    weights: Mapping[str, Floats]
    """Of each observation; below one for outliers."""
    ratio: float
    """The relative noise in the equations, as a multiple of that in the measurements."""
    tempering: float = 1.0
    """How many rows count as one, because their residuals are correlated."""
    roughness: float = 1.0
    """The factor on the amplitude of the fields' smoothness prior, if they have one."""

    def relative(self, survey: Survey) -> float:
        """The typical noise level, as a share of the quantity's spread."""
        shares = [np.log(each / survey.spreads[name]) for name, each in self.levels.items()]
        return float(np.exp(np.mean(shares)))

    def distance(self, other: "Noise") -> float:
        """The largest change in the log of a level, or in that of the bands' width."""
        changes = [np.abs(np.log(each / other.levels[n])).max() for n, each in self.levels.items()]
        return float(max(*changes, abs(np.log(self.tempering / other.tempering)) / 2))

    def row_weights(self, sizes: Sizes) -> Floats:
        share = self.relative(sizes.survey)
        stds = sizes.fixed + share * self.ratio * sizes.per_tolerance
        stds += share * min(self.ratio, _CONDITIONS) * sizes.of_conditions
        # As wide as it takes to reach a front, which gives that prior heavy tails too.
        usual, present = sizes.of_smoothness
        stds += np.maximum(self.roughness * usual, _FRONT * present)
        for (_, name, rows), place in sizes.system.of_kind("observation"):
            stds[place] = self.levels[name][rows.points.experiments] / self.weights[name]
        return np.asarray(1 / stds)

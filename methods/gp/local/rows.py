"""An expression at some places of a mesh, and its derivatives by the unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from methods.core.linear_gaussian.posterior import Indices
from methods.core.residuals.transforms import constrain, slope_of
from methods.gp.local.mesh import Mesh, Places
from methods.gp.local.records import Records
from methods.gp.space import Space, Values
from problems.arrays import Floats
from problems.model.calculus import partial_derivative
from problems.model.expression import Expression, evaluate, symbols
from problems.model.parts import SMOOTHNESS
from problems.model.timing import at_other_time, read_at_other_time


def raw_symbol(parameter: str) -> str:
    """The unbounded coefficient behind an experiment's own parameter. No model has such a name."""
    return f"#{parameter}"


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values of all the unknowns. The arrays may have a first axis of draws."""

    mesh: Mesh
    space: Space
    """The corrections and the shared parameters."""
    local: Floats
    """The coefficients of the mesh, then each experiment's own parameters."""
    shared: Floats

    @property
    def fields(self) -> Floats:
        return self.local[..., : self.mesh.size]

    @property
    def own(self) -> Floats:
        """Shape (..., experiments, parameters)."""
        own, count = self.local[..., self.mesh.size :], len(self.mesh.firsts)
        return own.reshape(*own.shape[:-1], count, own.shape[-1] // count)

    def on(self, mesh: Mesh) -> Self:
        fields = mesh.taken_from(self.mesh, self.fields)
        return replace(self, mesh=mesh, local=np.append(fields, self.own))


class Points:
    """Places of a mesh, with all that is known there before any fitting."""

    def __init__(
        self, records: Records, mesh: Mesh, places: Places, is_inside: bool = False
    ) -> None:
        """`is_inside` says that an input which jumps at a node is read within the interval."""
        self.records, self.mesh, self.places, self._is_inside = records, mesh, places, is_inside
        self.experiments, self.coordinates = mesh.owners[places.intervals], mesh.coordinates(places)
        self.known: dict[str, Floats] = {}
        self.other: Points | None = None
        """For each place, the other one that a change or an event reads."""
        self.cells: Floats | None = None
        """The start and the end of the time that each collocation point stands for."""
        self._designs: dict[str, tuple[Indices, Floats]] = {}
        self._design_matrices: dict[str, sparse.csr_array] = {}

    def __len__(self) -> int:
        return len(self.experiments)

    def given(self, symbol: str) -> Floats:
        if symbol not in self.known:
            model, points = self.records.model, self.coordinates
            base, order = model.derivative(symbol)
            if self._is_inside and len(order) == SMOOTHNESS[model.inputs.get(base, "steps")] < 2:
                points = self.mesh.coordinates(self.places._replace(shares=np.full(len(self), 0.5)))
            self.known[symbol] = self.records.given(symbol, self.experiments, points)
        return self.known[symbol]

    def with_interval_starts(self, output: str) -> "Points":
        """It sets `other` to the places from which an output's changes count."""
        times = np.concatenate(
            [
                task.interval_starts(output, self.coordinates[rows, 0])
                for task, rows in self.records.by_task(self.experiments)
            ]
        )
        self.other = Points(self.records, self.mesh, self.mesh.locate(self.experiments, times))
        return self

    def delayed(self, name: str, lags: Floats, order: int = 0) -> Floats:
        """An input some time before each place, or its derivative by that time.

        At a collocation point, an input in steps is its mean over the point's cell. The equations
        then change smoothly with the lag, wherever in an interval a switch falls.
        """
        lags = lags + np.zeros(len(self))
        found = np.empty(lags.shape)
        for task, rows in self.records.by_task(self.experiments):
            given, own = task.inputs[name], lags[..., rows]
            if self.cells is None or given.hold != "steps":
                found[..., rows] = given.along_time(self.coordinates[rows, 0] - own, order)
                continue
            starts, ends = (each[rows] - own for each in self.cells)
            rises = given.along_time(ends) - given.along_time(starts)
            found[..., rows] = (
                rises / (ends - starts) if order else given.mean_between(starts, ends)
            )
        return found

    def design(self, symbol: str) -> tuple[Indices, Floats]:
        if self.other and (plain := read_at_other_time(symbol)):
            return self.other.design(plain)
        if symbol not in self._designs:
            field, order = self.records.model.derivative(symbol)
            self._designs[symbol] = self.mesh.derivative(field, order, self.places)
        return self._designs[symbol]

    def design_matrix(self, symbol: str) -> sparse.csr_array:
        """The map from the mesh's coefficients to a field or its derivative at these places."""
        if symbol not in self._design_matrices:
            self._design_matrices[symbol] = self.matrix(*self.design(symbol))
        return self._design_matrices[symbol]

    def matrix(self, columns: Indices, factors: Floats) -> sparse.csr_array:
        starts = columns.shape[1] * np.arange(len(self) + 1)
        return sparse.csr_array(
            (factors.ravel(), columns.ravel(), starts), shape=(len(self), self.mesh.size)
        )


class LocalValues(Values):
    def __init__(self, points: Points, estimate: Estimate) -> None:
        super().__init__(estimate.space, points.coordinates, estimate.shared)
        self._points, self.estimate = points, estimate
        for index, name in enumerate(points.records.own):
            raw = self[raw_symbol(name)] = estimate.own[..., points.experiments, index]
            self[name] = constrain(raw, self._model.unknowns[name], np)
        self.update(points.known)

    def __missing__(self, symbol: str) -> Floats:
        points, base = self._points, self._model.derivative(symbol)[0]
        if points.other and (plain := read_at_other_time(symbol)):
            value = LocalValues(points.other, self.estimate)[plain]
        elif delay := self._model.delays.get(symbol):
            value = points.delayed(delay.input, evaluate(delay.lag, self))
        elif base in points.mesh.orders:
            value = (points.design_matrix(symbol) @ self.estimate.fields.T).T
        elif base in self._model.given:
            value = points.given(symbol)
        else:
            return super().__missing__(symbol)
        return self.setdefault(symbol, value)


class Jacobian(NamedTuple):
    fields: sparse.csr_array
    own: Floats
    """A column for each kind of parameter; a row reads that of its own experiment."""
    shared: Floats


@dataclass(frozen=True, eq=False)
class Rows:
    """The residuals expression − targets. The expression has its corrections expanded."""

    expression: Expression
    partials: Mapping[str, Expression]
    points: Points
    targets: Floats | float = 0.0

    @cached_property
    def fields(self) -> dict[str, list[str]]:
        """The symbols that it reads of each field. One at the other time counts as another."""
        found: dict[str, list[str]] = {}
        for name in self.partials:
            plain = read_at_other_time(name)
            base = self.points.records.model.derivative(plain or name)[0]
            if base in self.points.mesh.orders:
                found.setdefault(at_other_time(base).name if plain else base, []).append(name)
        return found

    def residuals(self, values: LocalValues) -> Floats:
        return values.of(self.expression) - self.targets

    def jacobian(self, values: Values, space: Space, weights: Floats) -> Jacobian:
        points, records = self.points, self.points.records
        slopes = {name: weights * evaluate(each, values) for name, each in self.partials.items()}
        columns, factors = [np.zeros((len(points), 0), np.intp)], [np.zeros((len(points), 0))]
        for names in self.fields.values():
            columns.append(points.design(names[0])[0])
            terms = [slopes.pop(name)[:, None] * points.design(name)[1] for name in names]
            factors.append(np.sum(terms, axis=0))
        for name in (name for name in list(slopes) if name not in records.model.unknowns):
            for parameter, factor in self._by_parameters(name, values).items():
                slopes[parameter] = slopes.get(parameter, 0.0) + slopes[name] * factor
            if name in records.model.delays or read_at_other_time(name):
                del slopes[name]
        own = np.zeros((len(points), len(records.own)))
        for index, name in enumerate(records.own):
            slope = slope_of(values[raw_symbol(name)], records.model.unknowns[name])
            own[:, index] = slopes.pop(name, 0.0) * slope + slopes.pop(raw_symbol(name), 0.0)
        shared = np.zeros((len(points), space.size))
        for name, slope in slopes.items():
            shared[:, space.places[space.owner(name)[0]]] += values.jacobian(name, slope)
        return Jacobian(points.matrix(np.hstack(columns), np.hstack(factors)), own, shared)

    def _by_parameters(self, symbol: str, values: Values) -> dict[str, Floats | float]:
        """The derivatives of a delayed input, or of a parameter that a change reads twice."""
        model = self.points.records.model
        if plain := read_at_other_time(symbol):
            return {plain: 1.0}
        if not (delay := model.delays.get(symbol)):
            return {}
        rates = self.points.delayed(delay.input, evaluate(delay.lag, values), order=1)
        return {
            name: -rates * evaluate(partial_derivative(delay.lag, name), values)
            for name in symbols(delay.lag)
            if name in model.unknowns
        }


@dataclass(frozen=True, eq=False)
class LinearRows:
    """The residuals matrix @ (the fields' coefficients − centre)."""

    points: Points
    matrix: sparse.csr_array
    centre: Floats

    def residuals(self, values: LocalValues) -> Floats:
        return np.asarray((self.matrix @ (values.estimate.fields - self.centre).T).T)

    def jacobian(self, _: Values, space: Space, weights: Floats) -> Jacobian:
        fields = self.matrix.copy()
        fields.data *= weights.repeat(np.diff(fields.indptr))
        shapes = ((len(weights), count) for count in (len(self.points.records.own), space.size))
        return Jacobian(fields, *map(np.zeros, shapes))

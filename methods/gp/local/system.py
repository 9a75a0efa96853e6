"""All the rows of a fit on one mesh: measurements, conditions, equations and priors.

An equation holds up to white noise. On the mesh, that noise is an independent error at each
collocation point, with a variance in inverse proportion to the time that the point stands for.
Given the state at the start, these errors decide the fields one to one. So the equations are a
prior on the fields whose normalising constant is a product of small determinants.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from methods.core.linear_gaussian.posterior import Indices
from methods.gp.hypothesis import Hypothesis
from methods.gp.local.mesh import RADAU, RADAU_WEIGHTS, STAGES, Mesh
from methods.gp.local.records import Records
from methods.gp.local.rows import (
    Estimate,
    Jacobian,
    LinearRows,
    LocalValues,
    Points,
    Rows,
    raw_symbol,
)
from problems.arrays import Floats
from problems.model.algebra import substitute
from problems.model.calculus import ONE, call
from problems.model.edges import rounded
from problems.model.events import state_after
from problems.model.expression import Expression, Number, Symbol
from problems.model.parts import Condition
from problems.model.timing import at_other_time

HELD = "#held"
"""One where the equations hold, and zero in a gap that is not bridged."""

Kind = Literal["observation", "condition", "event", "equation", "start", "smoothness", "parameter"]


# The most coefficients that may lie between two measurements whose errors are correlated.
_WIDEST_LINK = 128


class Block(NamedTuple):
    kind: Kind
    name: str
    """The measured quantity, the equation's subject, the state variable or the parameter."""
    rows: Rows | LinearRows


@dataclass(frozen=True, eq=False)
class Formulation:
    """The model's expressions as they are fitted, whatever the mesh."""

    records: Records
    hypothesis: Hypothesis
    widths: Mapping[tuple[str, Expression], float]
    """Over which each root, logarithm and sign is rounded."""
    returns: Mapping[str, float] = field(default_factory=dict)
    """The time in which each field with bounds is pulled back from beyond them."""
    _partials: dict[Expression, dict[str, Expression]] = field(default_factory=dict)

    def prepared(self, expression: Expression) -> Expression:
        return rounded(self.hypothesis.expand(expression), lambda *key: self.widths.get(key, 0.0))

    @cached_property
    def equations(self) -> list[Expression]:
        model = self.records.model
        found = [self.prepared(model.residual(text)) for text in model.equations]
        for index, (name, lead) in enumerate(zip(self.records.subjects, self.leads, strict=True)):
            if time := self.returns.get(name):
                pull = call("/", model.bounds[name].excess(Symbol(name)), Number(time))
                found[index] = substitute(found[index], {lead: call("+", Symbol(lead), pull)})
        return found

    @cached_property
    def leads(self) -> list[str]:
        """The derivative that each equation decides."""
        records = self.records
        return [records.derivative(name, records.orders[name]) for name in records.subjects]

    def rows(self, expression: Expression, points: Points, targets: Floats | float = 0.0) -> Rows:
        if expression not in self._partials:
            found = self.hypothesis.partials(expression)
            self._partials[expression] = {n: each for n, each in found.items() if n != HELD}
        return Rows(expression, self._partials[expression], points, targets)


@dataclass(frozen=True, eq=False)
class System:
    formulation: Formulation
    mesh: Mesh
    cut: NDArray[np.bool_]
    """The intervals in which the fields are only asked to be smooth."""
    centres: Mapping[str, Floats]
    """Of the prior on each field at the start of each experiment."""

    is_exact: bool = field(default=False, kw_only=True)
    """Whether the user rules out noise in the equations."""

    tightest: ClassVar[float] = 1e-5
    """The least ratio of the noise in the equations to that in the measurements."""

    @property
    def records(self) -> Records:
        return self.formulation.records

    @cached_property
    def collocation(self) -> Points:
        points = Points(self.records, self.mesh, self.mesh.everywhere(RADAU), is_inside=True)
        points.known[HELD] = np.where(self.cut, 0.0, 1.0).repeat(STAGES)
        edges = np.append(0, np.cumsum(RADAU_WEIGHTS))
        sides = (self.mesh.everywhere(each) for each in (edges[:-1], edges[1:]))
        points.cells = np.array(list(map(self.mesh.times, sides)))
        return points

    @property
    def durations(self) -> Floats:
        """The time that each collocation point stands for."""
        return np.outer(self.mesh.widths, RADAU_WEIGHTS).ravel()

    def at_starts(self, values: Floats) -> Floats:
        """Values at the collocation points, each replaced by that at the start of its interval.

        A noise level that read the state later on would depend on the noise itself (as in
        Stratonovich's integral), and so would bias the equations.
        """
        starts = np.roll(values[STAGES - 1 :: STAGES], 1)
        fresh = np.append(self.mesh.firsts, self.mesh.jumps)
        starts[fresh] = values[STAGES * fresh]
        return starts.repeat(STAGES)

    @cached_property
    def blocks(self) -> list[Block]:
        return [
            *self._data(),
            *self._events(),
            *self._equations(),
            *self._field_priors(),
            *self._own_priors(),
        ]

    def _at(self, experiments: Indices, points: Floats) -> Points:
        return Points(self.records, self.mesh, self.mesh.places(experiments, points))

    def _where(self, condition: Condition) -> Points:
        count = len(self.records)
        return self._at(np.arange(count), np.tile(list(condition.at.values()), (count, 1)))

    @cached_property
    def _firsts(self) -> Points:
        return self._at(
            np.arange(len(self.records)), np.array([task.bounds[0] for task in self.records.tasks])
        )

    def _data(self) -> Iterator[Block]:
        form, records, model = self.formulation, self.records, self.records.model
        quantities = model.quantities()
        for name, readings in records.readings.items():
            points = self._at(readings.experiments, readings.points)
            points = points.with_interval_starts(name) if name in model.changes else points
            rows = form.rows(form.prepared(quantities[name]), points, readings.values)
            yield Block("observation", name, rows)
        for condition in model.conditions:
            rows = form.rows(
                form.prepared(model.residual(condition.equation)), self._where(condition)
            )
            yield Block("condition", condition.equation, rows)

    def _events(self) -> Iterator[Block]:
        """Across each jump, a row for each state variable: what the events set it to, or its own
        value before them. So the state at the start still decides all the fields."""
        form, records, mesh = self.formulation, self.records, self.mesh
        jumps = [jump for own in records.jumps for jump in own]
        for events in dict.fromkeys(each.events for each in jumps):
            ranks = [rank for rank, each in enumerate(jumps) if each.events == events]
            before = Points(records, mesh, mesh.everywhere(np.ones(1), mesh.jumps[ranks] - 1))
            before.other = Points(records, mesh, mesh.everywhere(np.zeros(1), mesh.jumps[ranks]))
            for column in jumps[ranks[0]].entries:
                before.known[column] = np.array([jumps[rank].entries[column] for rank in ranks])
            after = state_after(records.model, events)
            for name in records.state:
                value = form.prepared(after.get(name, Symbol(name)))
                yield Block("event", name, form.rows(call("-", at_other_time(name), value), before))

    def _equations(self) -> Iterator[Block]:
        form, held = self.formulation, Symbol(HELD)
        for name, lead, each in zip(self.records.subjects, form.leads, form.equations, strict=True):
            if self.cut.any():
                smooth = call("*", call("-", ONE, held), Symbol(lead))
                each = call("+", call("*", held, each), smooth)
            yield Block("equation", name, form.rows(each, self.collocation))

    def _field_priors(self) -> Iterator[Block]:
        form, records, points = self.formulation, self.records, self._firsts
        for name in records.state:
            centre = self.centres.get(name, np.zeros(len(records)))
            yield Block("start", name, form.rows(Symbol(name), points, centre))

    def _own_priors(self) -> Iterator[Block]:
        for name in self.records.own:
            rows = self.formulation.rows(Symbol(raw_symbol(name)), self._firsts)
            yield Block("parameter", name, rows)

    @cached_property
    def places(self) -> list[slice]:
        """Of each block among all the rows."""
        ends = np.cumsum([len(block.rows.points) for block in self.blocks]).tolist()
        return list(map(slice, [0, *ends], ends))

    def of_kind(self, kind: Kind) -> list[tuple[Block, slice]]:
        return [each for each in zip(self.blocks, self.places, strict=True) if each[0].kind == kind]

    def are(self, *kinds: Kind) -> NDArray[np.bool_]:
        """Which of the rows are of these kinds."""
        counts = [len(block.rows.points) for block in self.blocks]
        return np.repeat([block.kind in kinds for block in self.blocks], counts)

    @cached_property
    def is_noise(self) -> NDArray[np.bool_]:
        """Which of the rows are independent random errors, whose squares can be counted."""
        return np.ones(self.places[-1].stop, bool)

    @cached_property
    def intervals(self) -> Indices:
        """Of each row."""
        return np.concatenate([block.rows.points.places.intervals for block in self.blocks])

    @cached_property
    def waits(self) -> dict[str, Floats]:
        """For each measurement, the distance from the one before, in its sensor's usual steps.

        A shorter one counts as one step, since replicates do not share an error. It is infinite
        where the two are not linked.
        """
        found = {}
        for (_, name, rows), _ in self.of_kind("observation"):
            waits, is_linked = self._links(name, rows.points)
            is_normal = self.records.readings[name].are_normal
            is_linked &= (np.diff(rows.points.experiments) == 0) & is_normal[1:] & is_normal[:-1]
            if len(steps := waits[is_linked & (waits > 0)]):
                own = np.where(is_linked, np.maximum(waits / np.median(steps), 1), np.inf)
                found[name] = np.append(np.inf, own)
        return found

    def _links(self, name: str, points: Points) -> tuple[Floats, NDArray[np.bool_]]:
        """The steps between a quantity's measurements, and whether the band can link them."""
        reaches = np.diff(points.places.intervals) * self.mesh.stride
        return np.diff(self.records.readings[name].times), reaches <= _WIDEST_LINK

    def _values(self, estimate: Estimate) -> Iterator[tuple[Rows | LinearRows, LocalValues]]:
        points, values = None, None
        for *_, rows in self.blocks:
            if values is None or rows.points is not points:
                points, values = rows.points, LocalValues(rows.points, estimate)
            yield rows, values

    def residuals(self, estimate: Estimate) -> Floats:
        parts = [rows.residuals(values) for rows, values in self._values(estimate)]
        return np.concatenate(parts, axis=-1)

    def errors(self, estimate: Estimate) -> dict[str, Floats]:
        """The residuals of each measured quantity."""
        observed = (block for block, _ in self.of_kind("observation"))
        return {name: e.residuals(LocalValues(e.points, estimate)) for _, name, e in observed}

    def linearised(self, estimate: Estimate, weights: Floats) -> tuple[Floats, Jacobian]:
        """The weighted residuals, and their derivatives."""
        residuals, parts = [], []
        for (rows, values), place in zip(self._values(estimate), self.places, strict=True):
            residuals.append(rows.residuals(values))
            parts.append(rows.jacobian(values, estimate.space, weights[place]))
        fields, own, shared = zip(*parts, strict=True)
        return np.concatenate(residuals) * weights, Jacobian(
            sparse.vstack(fields, format="csr"), np.concatenate(own), np.concatenate(shared)
        )

    @property
    def may_be_forced(self) -> bool:
        """A correction that reads the time is itself a random force, so its model has no other."""
        return not (self.is_exact or self.formulation.hypothesis.reads_time)

    def discretisation_errors(self, rows: Rows, estimate: Estimate) -> Floats | float:
        """Of an equation at each point. An ODE's mesh is refined until they do not matter."""
        return 0.0

    def log_normaliser(self, fields: sparse.csr_array, weights: Floats, units: Floats) -> float:
        """The log of the factor that makes exp(−½ Σ r²) a density, but for powers of 2π."""
        is_equation, mesh = self.are("equation"), self.mesh
        steps = step_matrices(mesh, fields[is_equation], np.arange(len(mesh)))
        return float(np.linalg.slogdet(steps)[1].sum() + np.log(weights[~is_equation]).sum())


def step_matrices(mesh: Mesh, equations: sparse.csr_array, intervals: Indices) -> Floats:
    """For each interval, the derivatives of its rows by the coefficients that it adds.

    `equations` has the rows of one equation after another, each at the intervals' Radau points.
    """
    entries = equations.tocoo()
    equation, point = np.divmod(entries.row, STAGES * len(intervals))
    rank, stage = np.divmod(point, STAGES)
    columns = entries.col - mesh.offsets[intervals[rank]] - mesh.states
    found, new = np.zeros((len(intervals), mesh.stride, mesh.stride)), columns >= 0
    found[rank[new], (equation * STAGES + stage)[new], columns[new]] = entries.data[new]
    return found

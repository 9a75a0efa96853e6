"""From the outputs of networks to the symbols of a model, in the problem's units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import numpy as np

from methods.core.networks import jets
from methods.core.networks.jets import Array, Jet
from methods.core.residuals.arguments import CorrectionInputs, chosen_arguments
from methods.core.residuals.scales import scale_key, to_unit_box
from methods.core.residuals.transforms import constrain
from problems.arrays import Floats
from problems.model import Model
from problems.model.edges import clamped
from problems.model.expression import Expression, evaluate, symbols
from problems.model.names import Order
from problems.model.task import Task

# Under a root or a logarithm. In single precision it changes no argument above 10⁻¹², and the
# derivative of an inverse root is still finite there.
_FLOOR = 1e-20


class Group(NamedTuple):
    """Corrections that share their inputs, and so one network."""

    names: tuple[str, ...]
    inputs: tuple[str, ...]


class Networks(NamedTuple):
    """A method's networks at some points. Arrays have shape (draws, points, outputs), near one."""

    fields: Jet
    correction: Callable[[int, Jet], Jet]
    """From a group's index and its scaled inputs."""
    unknowns: Array
    """Unbounded; shape (draws, 1, unknowns)."""


@dataclass(frozen=True)
class Layout:
    """A model, and the choice of what its corrections read."""

    model: Model
    correction_inputs: CorrectionInputs

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        by_inputs: dict[tuple[str, ...], list[str]] = {}
        for name, correction in self.model.corrections.items():
            if not correction.same_as:
                by_inputs.setdefault(self._inputs(name), []).append(name)
        return tuple(Group(tuple(names), inputs) for inputs, names in by_inputs.items())

    def uses(self, group: Group) -> dict[tuple[str, ...], list[str]]:
        """The corrections that a group's network gives, by the inputs that they give it."""
        found: dict[tuple[str, ...], list[str]] = {}
        for name in self.model.corrections:
            if self.model.function_of(name) in group.names:
                found.setdefault(self._inputs(name), []).append(name)
        return found

    @property
    def scaled_names(self) -> tuple[str, ...]:
        """The symbols whose centre and spread `evaluate` reads."""
        inputs = [name for group in self.groups for name in group.inputs]
        model = self.model
        return tuple(
            dict.fromkeys([*model.coordinates, *model.fields, *model.corrections, *inputs])
        )

    def orders(self, expressions: Sequence[Expression]) -> tuple[Order, ...]:
        """The derivatives of the fields that the expressions need."""
        needed = self._orders_of(self.model.fields, expressions)
        for name in self.model.corrections:
            for outer in self._orders_of([name], expressions):
                inputs = symbols(*map(self.model.argument, self._inputs(name)))
                inner = (
                    self.model.derivative(each)[1]
                    for each in inputs
                    if each not in self.model.given_symbols
                )
                needed += [outer, *(tuple(sorted(order + outer)) for order in inner)]
        return jets.closure(needed)

    def coordinates(
        self,
        sites: Array,
        orders: Sequence[Order],
        scales: Mapping[str, Array],
        xp: ModuleType,
    ) -> Jet:
        """The jet of points in [-1, 1]^d, differentiated by the problem's own coordinates."""
        zero = xp.zeros_like(sites[:1, 0])
        jet: Jet = {(): sites[:, : len(self.model.coordinates)] if self.model.given else sites}
        for order in filter(None, orders):
            columns = [
                zero + 1 / scales[name][1] if order == (axis,) else zero
                for axis, name in enumerate(self.model.coordinates)
            ]
            jet[order] = xp.stack(columns, -1)
        return jet

    def embedded(self, coordinates: Jet, xp: ModuleType) -> Jet:
        """With each periodic coordinate as a point on a circle, so that a network repeats.

        The circle is as long as the interval that it replaces. On a longer one a new network would
        vary faster, and its high derivatives would drive their coefficients to zero.
        """
        if not self.model.periodic:
            return coordinates
        columns: list[Jet] = []
        zero = xp.zeros_like(coordinates[()][:, 0])
        for name, jet in _columns(self.model.coordinates, coordinates, xp).items():
            angle = jets.linear(lambda part: np.pi * part, jet)
            circle = (jets.sine(angle | {(): angle[()] + phase}, xp) for phase in (0, np.pi / 2))
            scaled = (jets.linear(lambda part: part / np.pi, each) for each in circle)
            columns += scaled if name in self.model.periodic else [jet]
        return {
            order: xp.stack([each[order] + zero for each in columns], -1) for order in coordinates
        }

    @property
    def embedded_size(self) -> int:
        return len(self.model.coordinates) + len(set(self.model.periodic))

    def evaluate(
        self,
        expressions: Sequence[Expression],
        sites: Array,
        coordinates: Jet,
        networks: Networks,
        scales: Mapping[str, Array],
        xp: ModuleType,
    ) -> list[Array]:
        """Each expression's value, shape (draws, points)."""
        model = self.model
        unit = _columns(model.coordinates, coordinates, xp)
        unit |= _columns(model.fields, networks.fields, xp)
        known = {name: _rescale(jet, scales[name]) for name, jet in unit.items()}
        zero = xp.zeros_like(known[model.fields[0]][()])
        for column, name in enumerate(model.given_symbols, len(model.coordinates)):
            base, order = model.derivative(name)
            known.setdefault(base, {})[order] = sites[:, column]

        def spread_out(value: Array) -> Array:
            return value if getattr(value, "shape", None) == zero.shape else value + zero

        def value_of(expression: Expression) -> Array:
            values = {}
            for name in symbols(expression):
                base, order = model.derivative(name)
                values[name] = known[base][order]
            return spread_out(evaluate(clamped(expression, _FLOOR), values, xp))

        def scaled(text: str, declared: str, order: Order) -> Array:
            """One derivative of a correction's input, scaled as its owner's `declared` one is."""
            if text == declared and text in unit:
                return spread_out(unit[text][order])
            centre, spread = scales[scale_key(declared)]
            value = value_of(model.along(model.argument(text), order))
            return (value if order else value - centre) / spread

        for index, group in enumerate(self.groups):
            for texts, names in self.uses(group).items():
                if used := self._orders_of(names, expressions):
                    inputs = {
                        order: xp.stack(
                            [
                                scaled(*pair, order)
                                for pair in zip(texts, group.inputs, strict=True)
                            ],
                            -1,
                        )
                        for order in jets.closure(used)
                    }
                    outputs = _columns(group.names, networks.correction(index, inputs), xp)
                    for name in names:
                        owner = model.function_of(name)
                        if size := model.corrections[name].positive_near:
                            known[name] = _rescale(jets.exp(outputs[owner], xp), (0.0, size))
                        else:
                            known[name] = _rescale(outputs[owner], scales[owner])
        for index, (name, unknown) in enumerate(model.unknowns.items()):
            known[name] = {(): constrain(networks.unknowns[..., index], unknown, xp)}
        return [value_of(expression) for expression in expressions]

    def _inputs(self, correction: str) -> tuple[str, ...]:
        return chosen_arguments(self.model, correction, self.correction_inputs)

    def _orders_of(self, bases: Sequence[str], expressions: Sequence[Expression]) -> list[Order]:
        used = map(self.model.derivative, symbols(*expressions))
        return [order for base, order in used if base in bases]


def to_sites(task: Task, points: Floats) -> Floats:
    """What a network is given at each point: its place in the unit box, then `task.given`."""
    return np.column_stack([to_unit_box(task, points), *task.given(points).values()])


def _columns(names: Sequence[str], jet: Jet, xp: ModuleType) -> dict[str, Jet]:
    columns = {order: jets.split(part, [1] * len(names), -1, xp) for order, part in jet.items()}
    return {
        name: {order: own[index].reshape(own[index].shape[:-1]) for order, own in columns.items()}
        for index, name in enumerate(names)
    }


def _rescale(jet: Jet, scale: Array) -> Jet:
    spread = {order: part * scale[1] for order, part in jet.items()}
    return spread | {(): spread[()] + scale[0]}

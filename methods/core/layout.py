"""From the outputs of networks to the symbols of a model, in the problem's units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Literal, NamedTuple

from methods.core import jets
from methods.core.jets import Array, Jet
from problems.expression import Expression, evaluate, symbols
from problems.model import Model, Order, Unknown

CorrectionInputs = Literal["coordinates", "state", "all"]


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

    @property
    def groups(self) -> tuple[Group, ...]:
        by_inputs: dict[tuple[str, ...], list[str]] = {}
        for name, correction in self.model.corrections.items():
            by_inputs.setdefault(self._inputs(correction.arguments), []).append(name)
        return tuple(Group(tuple(names), inputs) for inputs, names in by_inputs.items())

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
        for group in self.groups:
            for outer in self._orders_of(group.names, expressions):
                inner = (self.model.derivative(name)[1] for name in group.inputs)
                needed += [outer, *(tuple(sorted(order + outer)) for order in inner)]
        return jets.closure(needed)

    def coordinates(
        self,
        unit_points: Array,
        orders: Sequence[Order],
        scales: Mapping[str, Array],
        xp: ModuleType,
    ) -> Jet:
        """The jet of points in [-1, 1]^d, differentiated by the problem's own coordinates."""
        zero = xp.zeros_like(unit_points[:1, 0])
        jet: Jet = {(): unit_points}
        for order in filter(None, orders):
            columns = [
                zero + 1 / scales[name][1] if order == (axis,) else zero
                for axis, name in enumerate(self.model.coordinates)
            ]
            jet[order] = xp.stack(columns, -1)
        return jet

    def evaluate(
        self,
        expressions: Sequence[Expression],
        coordinates: Jet,
        networks: Networks,
        scales: Mapping[str, Array],
        xp: ModuleType,
    ) -> list[Array]:
        """Each expression's value, shape (draws, points)."""
        model = self.model
        unit = _columns(model.coordinates, coordinates) | _columns(model.fields, networks.fields)
        known = {name: _rescale(jet, scales[name]) for name, jet in unit.items()}
        zero = xp.zeros_like(known[model.fields[0]][()])

        for index, group in enumerate(self.groups):
            if used := self._orders_of(group.names, expressions):
                inputs = {}
                for order in jets.closure(used):
                    columns = [
                        self._input(name, order, unit, known, scales) for name in group.inputs
                    ]
                    inputs[order] = xp.stack([column + zero for column in columns], -1)
                for name, jet in _columns(group.names, networks.correction(index, inputs)).items():
                    if size := model.corrections[name].positive_near:
                        known[name] = _rescale(jets.exp(jet, xp), (0.0, size))
                    else:
                        known[name] = _rescale(jet, scales[name])
        for index, (name, unknown) in enumerate(model.unknowns.items()):
            known[name] = {(): constrain(networks.unknowns[..., index], unknown, xp)}

        values = {}
        for name in symbols(*expressions):
            base, order = model.derivative(name)
            values[name] = known[base][order]
        return [evaluate(expression, values, xp) + zero for expression in expressions]

    def _input(
        self,
        name: str,
        order: Order,
        unit: Mapping[str, Jet],
        known: Mapping[str, Jet],
        scales: Mapping[str, Array],
    ) -> Array:
        """One derivative of a correction's input, scaled to be near one."""
        base, inner = self.model.derivative(name)
        if not inner:
            return unit[base][order]
        return known[base][tuple(sorted(inner + order))] / scales[name][1]

    def _inputs(self, arguments: tuple[str, ...]) -> tuple[str, ...]:
        coordinates = self.model.coordinates
        state = tuple(name for name in arguments if name not in coordinates)
        # Only all coordinates together can stand in for the state.
        if self.correction_inputs == "coordinates" and set(coordinates) <= set(arguments):
            return coordinates
        return state if self.correction_inputs == "state" and state else arguments

    def _orders_of(self, bases: Sequence[str], expressions: Sequence[Expression]) -> list[Order]:
        used = map(self.model.derivative, symbols(*expressions))
        return [order for base, order in used if base in bases]


def constrain(raw: Array, unknown: Unknown, xp: ModuleType) -> Array:
    """Map the real line into an unknown's bounds, and zero to its guess."""
    guess, low, high = unknown.guess, unknown.min, unknown.max
    if low is not None and high is not None:
        return low + (high - low) / (1 + (high - guess) / (guess - low) * xp.exp(-raw))
    if low is not None:
        return low + (guess - low) * xp.exp(raw)
    if high is not None:
        return high - (high - guess) * xp.exp(-raw)
    return guess + (abs(guess) or 1.0) * raw


def _columns(names: Sequence[str], jet: Jet) -> dict[str, Jet]:
    return {
        name: {order: part[..., index] for order, part in jet.items()}
        for index, name in enumerate(names)
    }


def _rescale(jet: Jet, scale: Array) -> Jet:
    spread = {order: part * scale[1] for order, part in jet.items()}
    return spread | {(): spread[()] + scale[0]}

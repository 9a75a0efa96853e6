"""The method of lines (Schiesser, 1991): all draws of an equation as one system of ODEs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.solving.differences import differentiate, sixth_differences
from harness.solving.faces import Face, faces_of
from harness.solving.fitted import FittedDraws, Forcing
from harness.solving.nodes import Nodes
from problems.arrays import Floats
from problems.model.edges import clamped, edge_arguments, kinks
from problems.model.events import Jump, state_after
from problems.model.evolution import Evolution
from problems.model.expression import Expression, Symbol, compiled, evaluate, symbols
from problems.model.inputs import Input
from problems.model.names import Order
from problems.model.parts import Range
from problems.model.timing import Schedule, read_at_other_time, with_differences

# The share of the state's spread over which a sign or a square root is rounded off. A level returns
# to zero from below in the same share of the fitted record's duration.
_EDGE = 1e-3

Recipe = Callable[["Symbols"], Floats]
Moment = tuple[float | Floats, Floats]
"""A time and the state at it."""


@dataclass(frozen=True, eq=False)
class MethodOfLines:
    evolution: Evolution
    fitted: FittedDraws
    nodes: Nodes
    forcing: Mapping[str, Forcing]
    """The inputs, their derivatives and the constants, and what replaces a fitted source."""
    breaks: tuple[float, ...] = ()
    """Times at which the forcing jumps or turns, which no step may cross."""
    max_step: float = np.inf
    sampled: Mapping[str, tuple[Input, int]] = field(default_factory=dict)
    """That part of the forcing which is given by samples, each with the order of its derivative."""
    schedules: Mapping[str, Schedule] = field(default_factory=dict)
    """The entries of the events' columns."""
    lags: tuple[float, ...] = ()
    """All those with which some draw reads an input."""
    _recipes: dict[str, Recipe] = field(default_factory=dict)

    @cached_property
    def fitted_start(self) -> Floats:
        """The fitted state at the start. Every state has the shape (draws, nodes, state
        variables)."""
        return np.stack([self.fitted.start[name] for name in self.evolution.state], axis=-1)

    @cached_property
    def coordinates(self) -> dict[str, Floats]:
        return self.nodes.coordinates(self.evolution)

    def width(self, function: str, argument: Expression) -> float:
        """Edges are rounded off as in a fit. A solver would otherwise chatter for ever where
        friction sticks, or where a level has run down to zero."""
        is_edge = function in ("sign", "sqrt")
        if not (is_edge and set(symbols(argument)) & set(self.evolution.state)):
            return 0.0
        sizes = np.minimum(self.fitted.spreads, self.fitted.floors)
        here, near = (
            evaluate(argument, Symbols(self, 0.0, self.fitted_start + share * sizes))
            for share in (0, _EDGE)
        )
        return float(np.nan_to_num(np.mean(np.abs(near - here))))

    @cached_property
    def _highest(self) -> Callable[[Mapping[str, Floats]], list[Floats]]:
        return self.evolution.solver(self.width)

    @cached_property
    def _drifts(self) -> dict[tuple[str, int], float]:
        """The mean factor on each field's highest derivative along an axis, if its order is odd."""
        evolution, found = self.evolution, {}
        for (name, axis), order in evolution.orders_in_space.items():
            if order % 2:
                symbol, rates = evolution.in_space(name, axis, order), []
                change = (np.abs(Symbols(self, 0.0, self.fitted_start)[symbol]).max() or 1.0) / 100
                for sign in (1, -1):
                    values = Symbols(self, 0.0, self.fitted_start)
                    values[symbol] = values[symbol] + sign * change
                    rates.append(self._highest(values)[list(evolution.orders).index(name)])
                found[name, axis] = float(
                    np.nan_to_num(np.mean(rates[0] - rates[1])) / (2 * change)
                )
        return found

    @cached_property
    def faces(self) -> list[Face]:
        return faces_of(self.evolution, self.nodes, self._drifts)

    @cached_property
    def _dispersive(self) -> dict[tuple[str, int], float]:
        """The factor on the sixth differences of each field that a third derivative drives.

        They bias the derivative upwind, at an error of third order. That damps the waves that are
        too short for the grid, which would otherwise set the length of the steps for ever.
        """
        return {
            (name, axis): abs(self._drifts[name, axis]) / (32 * self.nodes.steps[axis] ** 3)
            for (name, axis), order in self.evolution.orders_in_space.items()
            if order == 3 and self.evolution.orders[name] == 1
        }

    @cached_property
    def arguments(self) -> dict[str, list[Recipe]]:
        """For each correction of the state, the functions that compute its arguments."""
        return {name: list(map(compiled, own)) for name, own in self.argument_trees.items()}

    @cached_property
    def argument_trees(self) -> dict[str, list[Expression]]:
        model, found = self.evolution.model, {}
        for name, correction in model.corrections.items():
            if function := self.fitted.functions.get(owner := model.function_of(name)):
                own = dict(
                    zip(model.corrections[owner].arguments, correction.arguments, strict=True)
                )
                found[name] = [model.argument(own[text]) for text in function.arguments]
        return found

    @cached_property
    def _levels(self) -> list[str]:
        """The fields of first order that the equations take a root or a logarithm of."""
        model, orders = self.evolution.model, self.evolution.orders
        inside = [each for text in model.equations for each in edge_arguments(model.residual(text))]
        return [name for name, order in orders.items() if order == 1 and Symbol(name) in inside]

    def state_rates(self, time: Any, values: Mapping[str, Any], xp: ModuleType) -> list[Any]:
        """The rate of each state variable, with its random force, on NumPy or on JAX.

        The equations of a level are not defined below zero, so it is pulled back from there. A rate
        that simply stopped at zero would have a jump, which stalls an implicit solver.
        """
        evolution, found = self.evolution, [values[name] for name in self.evolution.rates]
        for name, force in self.fitted.forces.items():
            index = evolution.state.index(name) + evolution.orders[name] - 1
            found[index] = found[index] + force.at(time, values[name], xp)
        for name in self._levels:
            index, below = evolution.state.index(name), xp.minimum(values[name], 0)
            found[index] = found[index] - below / (_EDGE * self.fitted.duration)
        return found

    @cached_property
    def unsolved_outputs(self) -> list[str]:
        """The outputs that read a derivative in time which the equations do not give."""
        evolution, model = self.evolution, self.evolution.model

        def is_given(name: str) -> bool:
            base, in_time, _ = evolution.split(name)
            return evolution.is_known(name) or evolution.rate(base, in_time) in evolution.highest

        return [
            name for name in model.outputs if not all(map(is_given, symbols(model.output(name))))
        ]

    def values(self, time: float | Floats, state: Floats) -> "Symbols":
        """The value of each symbol in a state, once the boundary conditions are imposed on it."""
        if not self.evolution.space:
            return Symbols(self, time, state)
        # Each variable's nodes lie together in memory, which makes the differences quick.
        variables = np.moveaxis(state, -1, 0).copy()
        state = np.moveaxis(variables, 0, -1)
        for axis in np.flatnonzero(self.evolution.rings).tolist():
            for own in (self.nodes.along(each, axis) for each in variables):
                own[..., -1] = own[..., 0]
        for face in self.faces:
            edges = self.fitted.edges if face.fitted else None
            near = edges(face.field, face.axis, float(time)) if edges else None
            own, others = (
                variables[self.evolution.state.index(face.field)],
                Symbols(self, time, state),
            )
            face.hold(own, others.spread, near)
        return Symbols(self, time, state)

    def jumped(self, jump: Jump, state: Floats) -> Floats:
        """The state after some events."""
        values, found = self.values(jump.time, state), state.copy()
        values.update({name: np.asarray(each) for name, each in jump.entries.items()})
        for name, each in state_after(self.evolution.model, jump.events).items():
            found[..., self.evolution.state.index(name)] = evaluate(clamped(each), values)
        return found

    def quantities(
        self, time: float | Floats, state: Floats, earlier: Moment | None = None
    ) -> dict[str, Floats]:
        """All that a method predicts, shape (draws, nodes). An ODE may have times for nodes.

        Changes count from the `earlier` time and state, or else from these.
        """
        model = self.evolution.model
        with np.errstate(all="ignore"):
            values = self.values(time, state)
            values.other = self.values(*(earlier or (time, state))) if model.changes else None
            values |= zip(self.evolution.highest, self._highest(values), strict=True)
            found = {
                name: values[name] for name in (*model.fields, *model.sources, *model.corrections)
            }
            for name in (name for name in model.outputs if name not in self.unsolved_outputs):
                found[name] = evaluate(clamped(with_differences(model.output(name))), values)
        return {name: values.whole(each) for name, each in (found | self.fitted.unknowns).items()}

    @cached_property
    def _kinks(self) -> list[Recipe]:
        """Those of the state, at its bounds and in each min and max of the equations."""
        model, state, highest = self.evolution.model, self.evolution.state, self.evolution.highest
        trees = [*map(model.residual, model.equations)]
        trees += [each.clipped(Symbol(name)) for name, each in model.bounds.items()]
        found = {each: set(symbols(each)) for tree in trees for each in kinks(tree)}
        return [
            compiled(clamped(each))
            for each, read in found.items()
            if read & set(state) and not read & set(highest)
        ]

    def branches(self, time: float, state: Floats) -> NDArray[np.bool_]:
        """On which side of each kink each draw lies, with shape (kinks, draws, nodes)."""
        if not self._kinks:
            return np.zeros((0, *state.shape[:2]), bool)
        values = self.values(time, state)
        return np.array([values.whole(each(values)) > 0 for each in self._kinks])

    def _excess(self, state: Floats) -> Floats:
        """By how much each state variable lies beyond its bounds."""
        bounds = self.evolution.model.bounds
        ends = [bounds.get(name, Range()).ends for name in self.evolution.state]
        return np.asarray(state - state.clip(*np.transpose(ends)))

    def rates(self, time: float, state: Floats) -> Floats:
        """The state's rates of change, which are zero at the nodes that boundary conditions
        decide."""
        evolution, values = self.evolution, self.values(time, state)
        values.update(zip(evolution.highest, self._highest(values), strict=True))
        found = np.empty(state.shape)
        for index, rate in enumerate(self.state_rates(time, values, np)):
            found[..., index] = rate
        if evolution.model.bounds:
            # Beyond a bound, the equations read the bound, and an outward rate soon fades out.
            depths = self._excess(state) / (_EDGE * self.fitted.spreads)
            found -= np.abs(found * depths) * depths
        for (name, axis), factor in self._dispersive.items():
            damping = sixth_differences(self.nodes.along(values[name], axis), evolution.rings[axis])
            found[..., evolution.state.index(name)] += factor * self.nodes.flat(damping, axis)
        for face in self.faces:
            first = evolution.state.index(face.field)
            for index in range(
                first, first + evolution.orders[face.field] if face.is_axis else first + 1
            ):
                self.nodes.along(found[..., index], face.axis)[..., face.held] = 0
        return found

    def recipe(self, name: str) -> Recipe:
        if name not in self._recipes:
            self._recipes[name] = self._recipe(name)
        return self._recipes[name]

    def _recipe(self, name: str) -> Recipe:
        evolution = self.evolution
        base, in_time, in_space = evolution.split(name)
        if name in self.forcing:
            return self.forcing[name]
        if in_space:
            inner = evolution.rate(base, in_time)
            return lambda at: self._differentiated(at.spread(inner), in_space)
        if name in self.arguments:
            function = self.fitted.functions[evolution.model.function_of(name)].evaluate
            return lambda at: function(at.arguments(name))
        along = self.fitted.along[name]
        return lambda at: along(at).reshape(at.shape)

    def _differentiated(self, values: Floats, order: Order) -> Floats:
        nodes, rings = self.nodes, self.evolution.rings
        for axis in dict.fromkeys(order):
            own = nodes.along(values, axis)
            values = nodes.flat(
                differentiate(own, nodes.steps[axis], order.count(axis), rings[axis]), axis
            )
        return values


class Symbols(dict[str, Floats]):
    """Each symbol at one time, computed when first asked for; shape (draws, nodes) or less."""

    def __init__(self, lines: MethodOfLines, time: float | Floats, state: Floats) -> None:
        super().__init__(lines.fitted.unknowns)
        evolution = lines.evolution
        self._lines, self.shape = lines, state.shape[:2]
        self[evolution.time] = np.asarray(time)
        self.update(lines.coordinates)
        for index, name in enumerate(evolution.state):
            self[name] = state[..., index]
        for name, bounds in evolution.model.bounds.items():
            self[name] = self[name].clip(*bounds.ends)
        self.other: Symbols | None = None
        """The symbols at the time from which changes count."""

    def __missing__(self, name: str) -> Floats:
        if self.other is not None and (plain := read_at_other_time(name)):
            return self.other[plain]
        value = self[name] = self._lines.recipe(name)(self)
        return value

    def whole(self, value: Floats) -> Floats:
        return value if getattr(value, "shape", ()) == self.shape else value + np.zeros(self.shape)

    def spread(self, name: str) -> Floats:
        """A symbol with a value for each draw and each node."""
        return self.whole(self[name])

    def arguments(self, correction: str) -> list[Floats]:
        """The values of the arguments of a correction that reads the state."""
        return [self.whole(each(self)) for each in self._lines.arguments[correction]]

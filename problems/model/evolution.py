"""A model as an initial value problem: what its state is, and how that changes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from problems.arrays import Floats
from problems.errors import InputError
from problems.model.algebra import coefficient, substitute
from problems.model.calculus import ZERO
from problems.model.edges import rounded
from problems.model.expression import Expression, compiled, symbols
from problems.model.model import Model
from problems.model.names import Order
from problems.model.singular import denominators, vanishing_sides
from problems.model.task import Domain


class Linear(NamedTuple):
    """An equation in the form Σ factor · unknown + rest = 0."""

    factors: tuple[Expression, ...]
    rest: Expression

    @classmethod
    def of(cls, residual: Expression, unknowns: tuple[str, ...]) -> "Linear":
        factors = tuple(coefficient(residual, name) for name in unknowns)
        if tangled := set(symbols(*factors)) & set(unknowns):
            raise InputError(
                f"A forecast needs {', '.join(sorted(tangled))} to enter linearly; rewrite the "
                "equation."
            )
        return cls(factors, substitute(residual, dict.fromkeys(unknowns, ZERO)))


@dataclass(frozen=True)
class Evolution:
    """ODEs, or PDEs in time and one or two space coordinates."""

    model: Model

    def __post_init__(self) -> None:
        if not self.time:
            raise InputError(
                f"None of {', '.join(self.model.coordinates)} is a time. Name the time 't' or "
                "'time'."
            )
        if len(self.model.equations) != len(self.model.fields):
            raise InputError("A forecast needs one equation for each field; add the missing ones.")
        self._check_symbols()

    @cached_property
    def time(self) -> str:
        """The coordinate that is named as time, or else the only one in which the equations are of
        first order; empty if there is none."""
        model = self.model
        orders = [
            model.derivative(name)[1] for name in symbols(*map(model.residual, model.equations))
        ]
        first = [
            name
            for axis, name in enumerate(model.coordinates)
            if max(each.count(axis) for each in [(), *orders]) == 1 and name not in model.periodic
        ]
        return model.time or (first[0] if len(first) == 1 else "")

    @cached_property
    def rings(self) -> tuple[bool, ...]:
        """Whether each coordinate in space is periodic."""
        return tuple(name in self.model.periodic for name in self.space)

    @cached_property
    def space(self) -> tuple[str, ...]:
        return tuple(name for name in self.model.coordinates if name != self.time)

    def split(self, name: str) -> tuple[str, int, Order]:
        """A symbol's base, its order in time, and the axes in `space` of its other derivatives."""
        base, order = self.model.derivative(name)
        time = self.model.coordinates.index(self.time)
        return base, order.count(time), tuple(n - (n > time) for n in order if n != time)

    def rate(self, field: str, order: int) -> str:
        return f"{field}_{self.time * order}" if order else field

    def in_space(self, field: str, axis: int, order: int) -> str:
        own = self.model.coordinates.index(self.space[axis])
        return self.model.names.of_derivative(field, (own,) * order) if order else field

    @cached_property
    def orders(self) -> dict[str, int]:
        """The order of each field's highest derivative in time."""
        used = [
            self.split(name) for name in symbols(*map(self.model.residual, self.model.equations))
        ]
        return {
            field: max((order for base, order, _ in used if base == field), default=0)
            for field in self.model.fields
        }

    @cached_property
    def orders_in_space(self) -> dict[tuple[str, int], int]:
        """The order of each field's highest derivative along each axis in space, counting the
        corrections' arguments."""
        model = self.model
        written = symbols(*map(model.residual, model.equations))
        used = [self.split(each) for name in written for each in model.needs(name)]
        orders = {
            (field, axis): max(
                (own.count(axis) for base, _, own in used if base == field), default=0
            )
            for axis in range(len(self.space))
            for field in model.fields
        }
        return {key: order for key, order in orders.items() if order}

    def singular_sides(self, axis: int, domain: Domain) -> list[int]:
        """The ends of an axis in space, 0 or −1, at which the rates divide by zero."""
        divisors = [
            each for factors, rest in self._equations for each in (*factors, *denominators(rest))
        ]
        return sorted(
            {n for each in divisors for n in vanishing_sides(each, self.space[axis], domain)}
        )

    @cached_property
    def rates(self) -> tuple[str, ...]:
        """The derivative of each state variable."""
        return tuple(self.rate(f, k + 1) for f, order in self.orders.items() for k in range(order))

    @cached_property
    def state(self) -> tuple[str, ...]:
        """The variables that an initial condition must give, such as h and h_t."""
        return tuple(self.rate(f, k) for f, order in self.orders.items() for k in range(order))

    @cached_property
    def highest(self) -> tuple[str, ...]:
        return tuple(self.rate(field, order) for field, order in self.orders.items())

    @cached_property
    def _equations(self) -> list[Linear]:
        return [Linear.of(self.model.residual(text), self.highest) for text in self.model.equations]

    @cached_property
    def _is_explicit(self) -> bool:
        """Whether each equation has its own field's highest derivative, and no other."""
        used = [symbols(self.model.residual(text)) for text in self.model.equations]
        return all(
            {*own} & {*self.highest} == {name} for own, name in zip(used, self.highest, strict=True)
        )

    def explicit(
        self, width: Callable[[str, Expression], float]
    ) -> list[tuple[Expression, Expression]]:
        """The pairs (rest, factor) with which each equation reads rest + factor · (its field's
        highest derivative) = 0; empty unless every equation has that form."""
        return [
            (rounded(rest, width), rounded(factors[index], width))
            for index, (factors, rest) in enumerate(self._equations)
            if self._is_explicit
        ]

    def solver(
        self, width: Callable[[str, Expression], float]
    ) -> Callable[[Mapping[str, Floats]], list[Floats]]:
        """A function from the other symbols' values to those of the highest derivatives.

        `width` rounds the edges of roots and signs, as in `edges.rounded`.
        """
        if pairs := [tuple(map(compiled, each)) for each in self.explicit(width)]:
            return lambda values: [rest(values) / -factor(values) for rest, factor in pairs]
        factors = [[compiled(rounded(f, width)) for f in each.factors] for each in self._equations]
        rests = [compiled(rounded(each.rest, width)) for each in self._equations]

        def solved(values: Mapping[str, Floats]) -> list[Floats]:
            zero = np.zeros(values[self.state[0]].shape)
            matrix = np.array([[each(values) + zero for each in row] for row in factors])
            rest = np.array([each(values) + zero for each in rests])
            try:
                found = np.linalg.solve(
                    np.moveaxis(matrix, (0, 1), (-2, -1)), np.moveaxis(-rest, 0, -1)[..., None]
                )
            except np.linalg.LinAlgError:
                raise InputError(
                    f"The equations do not determine {', '.join(self.highest)}; give each its own "
                    "equation."
                ) from None
            return list(np.moveaxis(found[..., 0], -1, 0))

        return solved

    def is_known(self, name: str) -> bool:
        """Whether a symbol follows from the state, with no equation solved."""
        base, in_time, _ = self.split(name)
        if base in self.orders:
            return in_time < self.orders[base]
        return not in_time or base in self.model.inputs

    def _check_symbols(self) -> None:
        for field, order in self.orders.items():
            if not order:
                raise InputError(
                    f"A forecast needs an equation with {self.rate(field, 1)} in it; add one, or "
                    f"declare {field!r} as a source."
                )
        for name in symbols(*map(self.model.residual, self.model.equations)):
            if not self.is_known(name) and name not in self.highest:
                raise InputError(
                    f"A forecast cannot solve an equation with {name!r} in it; rewrite it."
                )
        # Building them refuses an equation that is not linear in the highest derivatives.
        _ = self._equations


def has_later_condition(model: Model, time: str, domain: Domain) -> bool:
    begin = domain[time][0]
    return any(each.at.get(time, begin) != begin for each in model.conditions)

"""What a model reads at another time: an input with a delay, and a change over an interval."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from problems.arrays import Floats
from problems.model.algebra import substitute
from problems.model.calculus import call
from problems.model.expression import Call, Expression, Symbol, symbols, to_text
from problems.model.parsing import CHANGE, DELAY

_OTHER = "@"


class Delay(NamedTuple):
    """An input, as it was some time before."""

    input: str
    lag: Expression

    @property
    def symbol(self) -> Symbol:
        """In a tree it is one symbol, whose name is the text that parses to it."""
        return Symbol(f"{DELAY}({self.input}, {to_text(self.lag)})")


def at_other_time(name: str) -> Symbol:
    """A symbol at the second of two times that an expression reads. No model has such a name."""
    return Symbol(name + _OTHER)


def read_at_other_time(name: str) -> str | None:
    """The inverse of `at_other_time`; None for any other name."""
    return name.removesuffix(_OTHER) if name.endswith(_OTHER) else None


def changed(expression: Expression) -> list[Expression]:
    """What stands inside each call of `change`."""
    if not isinstance(expression, Call):
        return []
    inner = [each for argument in expression.arguments for each in changed(argument)]
    return [*expression.arguments * (expression.function == CHANGE), *inner]


def with_changes_as(
    expression: Expression, rewrite: Callable[[Expression], Expression]
) -> Expression:
    if not isinstance(expression, Call):
        return expression
    if expression.function == CHANGE:
        return rewrite(expression.arguments[0])
    return call(expression.function, *(with_changes_as(e, rewrite) for e in expression.arguments))


def with_differences(expression: Expression) -> Expression:
    """With each change(f) as f, less f at the other time."""

    def difference(inner: Expression) -> Expression:
        return call("-", inner, substitute(inner, {n: at_other_time(n) for n in symbols(inner)}))

    return with_changes_as(expression, difference)


def simultaneous(ends: Floats) -> Floats:
    """The difference up to which two times are one, in records with these first and last times.

    A change of units or of origin may have rounded them differently.
    """
    return np.asarray(1e-10 * np.abs(ends).max(axis=0))


@dataclass(frozen=True, eq=False)
class Schedule:
    """Some rising times, each with a number.

    An event's column has its entries there. An output that is a change has the times of its rows,
    each with the length of the interval that it ends.
    """

    times: Floats
    values: Floats

    @classmethod
    def of_intervals(cls, times: Floats, start: float) -> Self:
        """The intervals between rows at these times, from a start."""
        ends = np.unique(times)
        return cls(ends, np.diff(ends, prepend=min(start, ends[0])))

    def moved(self, move: Callable[[Floats], Floats]) -> Self:
        return replace(self, times=move(self.times[:, None])[:, 0])

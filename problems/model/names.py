"""What the names in a model's equations mean, and the derivatives of expressions in them."""

import math
import unicodedata
from collections.abc import Collection, Sequence
from functools import partial
from itertools import product

from problems.errors import InputError, unknown_name
from problems.model.calculus import ONE, ZERO, differentiate
from problems.model.expression import Call, Expression, Number, Symbol, extent, to_text
from problems.model.notation import plain_signs, with_diff
from problems.model.parsing import DEEPEST, DELAY, DIFF, MAX_DEPTH, parse
from problems.model.timing import Delay, changed

Order = tuple[int, ...]
"""A derivative, as the sorted axes it is taken along: `()` is the value, `(0, 1)` is ∂²/∂x∂y."""

MAX_ORDER = 4
_MOST_NODES = 20_000
_TIME_WORDS = ("t", "time", "tau", "τ", "date", "day", "days", "hour", "hours", "year", "years")
_DOTS = {"\u0307": 1, "\u0308": 2}


def time_among(names: Sequence[str]) -> str | None:
    """The name among these that stands for time, such as `t`, `Time` or `time_s`, if any."""
    words = {name.casefold().split("_")[0]: name for name in reversed(names)}
    return (
        "t" if "t" in names else next((words[each] for each in _TIME_WORDS if each in words), None)
    )


def check_extent(expression: Expression, subject: str) -> None:
    """Refuse too large a tree. Derivatives of products and nested outputs grow exponentially."""
    size, depth = extent(expression)
    if size > _MOST_NODES or depth > (MAX_DEPTH + DEEPEST) / 2:
        raise InputError(
            f"{subject} is too long when it is written out. Add a field for a part of it, with an "
            "equation of its own."
        )


class Names:
    """The declared names of a model.

    Its `functions` vary with the coordinates, and its `fixed` names do not. The rest vary too, but
    have no derivatives.
    """

    def __init__(
        self,
        coordinates: Sequence[str],
        functions: Collection[str],
        fixed: Collection[str],
        declared: Collection[str],
    ) -> None:
        self._coordinates, self._functions, self._fixed = coordinates, {*functions}, {*fixed}
        # Letters that look alike, such as the micro sign and mu, are one letter in an equation.
        self._declared = {plain_signs(name): name for name in declared}
        self._axes = [plain_signs(name) for name in coordinates]
        self._derivatives: dict[str, tuple[str, Order]] = {}
        self._trees: dict[str, Expression] = {}

    def derivative(self, name: str) -> tuple[str, Order]:
        if name not in self._derivatives:
            self._derivatives[name] = self._split(name)
        return self._derivatives[name]

    def of_derivative(self, base: str, order: Order) -> str:
        return f"{base}_{''.join(self._coordinates[axis] for axis in order)}" if order else base

    def ambiguous_suffix(self) -> str | None:
        """A suffix that spells two derivatives, as `xx` does with the coordinates x and xx."""
        seen: dict[str, list[int]] = {}
        for length in range(1, MAX_ORDER + 1):
            for axes in product(range(len(self._axes)), repeat=length):
                suffix = "".join(self._axes[axis] for axis in axes)
                if seen.setdefault(suffix, sorted(axes)) != sorted(axes):
                    return suffix
        return None

    def as_written(self, text: str) -> Expression:
        """The tree of an expression, with its calls of `diff` still in it."""
        return parse(with_diff(plain_signs(text), self._axes, self._declared))

    def read(self, text: str) -> Expression:
        """The tree of an expression, in the declared names and in names such as `u_xy`."""
        if text not in self._trees:
            self._trees[text] = self.resolved(self.as_written(text))
        return self._trees[text]

    def resolved(self, node: Expression) -> Expression:
        if isinstance(node, Symbol):
            return self._symbol(node.name)
        if isinstance(node, Number):
            return node
        arguments = tuple(map(self.resolved, node.arguments))
        if node.function == DIFF:
            return self.along(arguments[0], self._order(arguments[1:]))
        if node.function == DELAY:
            return Delay(to_text(arguments[0]), arguments[1]).symbol
        return Call(node.function, arguments)

    def delay(self, name: str) -> Delay | None:
        """What a symbol such as `delay(Q, d)` stands for; None for any other."""
        if name.startswith(f"{DELAY}(") and isinstance(tree := parse(name), Call):
            delayed, lag = map(self.resolved, tree.arguments)
            return Delay(to_text(delayed), lag)
        return None

    def along(self, expression: Expression, order: Order) -> Expression:
        if order and changed(expression):
            raise InputError("A change over an interval cannot be differentiated; leave diff out.")
        for axis in order:
            expression = differentiate(expression, partial(self._by, axis=axis))
            check_extent(expression, "A derivative")
        return expression

    def hint(self, name: str) -> str:
        """Advice on an undeclared name that is a common slip; empty for any other."""
        for base in sorted(self._functions):
            if name.startswith(base) and (order := self._spelled(name[len(base) :])):
                return f" Write the derivative as {self.of_derivative(base, order)}."
            if name in (f"d{base}", f"Δ{base}"):
                return (
                    f" Write a derivative as {self.of_derivative(base, (0,))}, by a coordinate: "
                    f"{', '.join(self._coordinates)}."
                )
        return " Write exp(x) for e^x." if name == "e" else ""

    def _by(self, name: str, axis: int) -> Expression:
        base, inner = self.derivative(name)
        if base in self._functions:
            return Symbol(self.of_derivative(base, tuple(sorted([*inner, axis]))))
        if name in self._fixed or name in self._coordinates:
            return ONE if name == self._coordinates[axis] else ZERO
        if self.delay(name):
            raise InputError(f"{name} cannot be differentiated. Give its derivative as an input.")
        if name not in self._declared.values():
            raise unknown_name("name", name, self._declared.values())
        raise InputError(
            f"{name!r} cannot be differentiated here. Declare it as a smooth input, or as a field."
        )

    def _order(self, arguments: Sequence[Expression]) -> Order:
        axes: list[int] = []
        for before, each in zip([None, *arguments], arguments, strict=False):
            if isinstance(each, Symbol) and each.name in self._coordinates:
                axes.append(self._coordinates.index(each.name))
            elif isinstance(before, Symbol) and isinstance(each, Number) and each.value % 1 == 0:
                axes[-1:] *= int(min(each.value, MAX_ORDER + 1))
            else:
                axes = []
                break
        first = self._coordinates[0]
        if not axes:
            raise InputError(
                f"Write a derivative as diff(expression, {first}) or diff(expression, {first}, 2), "
                f"by a coordinate: {', '.join(self._coordinates)}."
            )
        if len(axes) > MAX_ORDER:
            raise InputError(
                f"A derivative is above order {MAX_ORDER}. Add a field for a lower derivative and "
                "write a system."
            )
        return tuple(sorted(axes))

    def _symbol(self, name: str) -> Expression:
        if name in self._declared:
            return Symbol(self._declared[name])
        if name == "π":
            return Number(math.pi)
        base, order = self.derivative(name)
        letters = unicodedata.normalize("NFD", name)
        time = self._coordinates[0] if len(self._axes) == 1 else time_among(self._coordinates)
        if time and letters[-1] in _DOTS and self._declared.get(letters[:-1]) in self._functions:
            base = self._declared[letters[:-1]]
            order = (self._coordinates.index(time),) * _DOTS[letters[-1]]
        return Symbol(self.of_derivative(base, order))

    def _split(self, name: str) -> tuple[str, Order]:
        plain = plain_signs(name)
        for cut in range(len(plain) - 2, 0, -1):
            base = self._declared.get(plain[:cut]) if plain[cut] == "_" else None
            if base in self._functions and (order := self._spelled(plain[cut + 1 :])):
                return str(base), order
        return name, ()

    def _spelled(self, suffix: str) -> Order:
        """The axes whose names, in a row, make the suffix; none if there are no such axes."""
        reached: dict[int, Order] = {0: ()}
        for place in range(len(suffix)):
            for axis, name in enumerate(self._axes):
                if place in reached and suffix.startswith(name, place):
                    reached[place + len(name)] = (*reached[place], axis)
        return tuple(sorted(reached.get(len(suffix), ())))

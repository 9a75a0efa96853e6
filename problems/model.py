"""The assumed physics as data."""

import keyword
from collections import Counter
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from problems.algebra import solve_for, substitute
from problems.calculus import ONE, ZERO, differentiate
from problems.errors import InputError, invalid_values, unknown_name
from problems.expression import (
    CONSTANTS,
    FUNCTIONS,
    Expression,
    Number,
    Symbol,
    parse,
    parse_equation,
    symbols,
)

Order = tuple[int, ...]
"""A derivative, as the sorted axes it is taken along: `()` is the value, `(0, 1)` is ∂²/∂x∂y."""

MAX_ORDER = 2


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Unknown(_Record):
    """A constant to infer, between optional bounds."""

    guess: float
    """The first guess. The prior reaches about a factor of e² either way from a bounded guess.
    Without bounds its standard deviation is twice the size of the guess, or 2 for a guess of
    zero."""
    min: float | None = None
    """A lower bound, which must be below the guess."""
    max: float | None = None
    """An upper bound, which must be above the guess."""

    @model_validator(mode="after")
    def _guess_is_inside(self) -> Self:
        if (self.min is not None and self.guess <= self.min) or (
            self.max is not None and self.guess >= self.max
        ):
            raise ValueError("the guess must lie strictly between min and max")
        return self


class Correction(_Record):
    """An unknown function. A bare list is read as its `arguments`."""

    arguments: tuple[str, ...] = Field(min_length=1)
    """What it may depend on: coordinates, fields, their derivatives, or expressions in them."""
    positive_near: float | None = Field(default=None, gt=0)
    """A guess at the size of a function that must be positive, such as a diffusivity."""
    same_as: str | None = None
    """Another correction, whose function this one applies to its own arguments."""

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, value: Any) -> Any:
        return {"arguments": value} if isinstance(value, list | tuple) else value


class Condition(_Record):
    """An equation that holds where the coordinates in `at` have the given values."""

    at: dict[str, float] = Field(min_length=1)
    """The values of the coordinates at which it holds, as in `{ t = 0 }`."""
    equation: str
    """What holds there, as in `"h_t = 0"`."""


class Model(_Record):
    """Coordinates, fields, equations and what is unknown in them."""

    coordinates: tuple[str, ...] = Field(min_length=1, max_length=3)
    """One to three names, each of one letter."""
    fields: tuple[str, ...] = Field(min_length=1)
    """The unknown functions of the coordinates. One that is not measured is inferred from the
    equations."""
    equations: tuple[str, ...] = Field(min_length=1)
    """Each is written as `left = right`."""
    sources: tuple[str, ...] = ()
    """Forcing terms that are known only through measurements. Each enters one equation,
    linearly."""
    parameters: dict[str, float | Unknown] = {}
    """A number is a known constant. A table such as `{ guess = 0.1, min = 0 }` is an unknown
    parameter, which is inferred."""
    corrections: dict[str, Correction] = {}
    """The unknown terms, each with the list of what it may depend on, as in `s = ["h_t"]`, or
    with a table."""
    conditions: tuple[Condition, ...] = ()
    """Initial and boundary conditions. They hold in every experiment."""
    outputs: dict[str, str] = {}
    """Derived quantities, such as `drag = "s / g"`. Each may use the outputs before it."""

    def __init__(self, **parts: Any) -> None:
        try:
            super().__init__(**parts)
        except ValidationError as error:
            raise invalid_values("model", error) from None
        self._check_names()
        self._check_symbols()
        self._check_sources()

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def replace(self, **parts: Any) -> "Model":
        """A checked copy with some parts changed."""
        return Model(**(self.model_dump() | parts))

    @property
    def unknowns(self) -> dict[str, Unknown]:
        return {name: p for name, p in self.parameters.items() if isinstance(p, Unknown)}

    def derivative(self, name: str) -> tuple[str, Order]:
        """Split `u_xy` into `u` and `(0, 1)`. Any other name comes back whole, with order `()`."""
        base, _, letters = name.rpartition("_")
        differentiable = base in self.fields or base in self.corrections
        if differentiable and letters and all(letter in self.coordinates for letter in letters):
            return base, tuple(sorted(self.coordinates.index(letter) for letter in letters))
        return name, ()

    def residual(self, equation: str) -> Expression:
        """`left - right` of an equation or a condition, with the known parameters filled in."""
        return substitute(parse_equation(equation), self._known())

    def argument(self, text: str) -> Expression:
        """One of a correction's arguments, with the known parameters filled in."""
        return substitute(parse(text), self._known())

    def function_of(self, correction: str) -> str:
        """The correction that owns the function which this one applies."""
        return self.corrections[correction].same_as or correction

    def reads_state(self, arguments: tuple[str, ...]) -> bool:
        return not set(symbols(*map(self.argument, arguments))) <= set(self.coordinates)

    def along(self, expression: Expression, order: Order) -> Expression:
        """The derivative of an expression by the coordinates, in terms of names such as `u_xy`."""
        if not order:
            return expression

        def of_symbol(name: str) -> Expression:
            base, inner = self.derivative(name)
            if base in self.fields or base in self.corrections:
                letters = (self.coordinates[axis] for axis in sorted([*inner, order[0]]))
                return Symbol(f"{base}_{''.join(letters)}")
            return ONE if name == self.coordinates[order[0]] else ZERO

        return self.along(differentiate(expression, of_symbol), order[1:])

    def equation_of(self, source: str) -> str:
        """The one equation that a source is in."""
        return self._equations_with(source)[0]

    def quantities(self) -> dict[str, Expression]:
        """All that a method predicts, in terms of coordinates, fields, corrections and unknowns.

        A source is its equation solved for it (the paper's μ_f).
        """
        found: dict[str, Expression] = {name: Symbol(name) for name in self.fields}
        for source in self.sources:
            found[source] = solve_for(self.residual(self.equation_of(source)), source)
        found |= {name: Symbol(name) for name in self.corrections}
        for name, text in self.outputs.items():
            found[name] = substitute(parse(text), self._known() | found)
        return found | {name: Symbol(name) for name in self.unknowns}

    def _known(self) -> dict[str, Expression]:
        return {name: Number(p) for name, p in self.parameters.items() if isinstance(p, float)}

    def _equations_with(self, name: str) -> list[str]:
        return [text for text in self.equations if name in symbols(parse_equation(text))]

    def _check_names(self) -> None:
        for coordinate in self.coordinates:
            if len(coordinate) != 1:
                raise InputError(f"Name the coordinate {coordinate!r} with a single letter.")
        declared = Counter(
            [
                *self.coordinates,
                *self.fields,
                *self.sources,
                *self.parameters,
                *self.corrections,
                *self.outputs,
            ]
        )
        for name, count in declared.items():
            if count > 1:
                raise InputError(
                    f"The name {name!r} is declared {count} times; rename all but one."
                )
            if not name.isidentifier():
                raise InputError(f"Rename {name!r}: use letters, digits and '_', a letter first.")
            if keyword.iskeyword(name) or name in FUNCTIONS or name in CONSTANTS:
                raise InputError(f"The name {name!r} is reserved; choose another.")
            if self.derivative(name)[1]:
                raise InputError(f"The name {name!r} reads as a derivative; choose another.")

    def _check_symbols(self) -> None:
        state = [*self.coordinates, *self.fields]
        for name, correction in self.corrections.items():
            used = symbols(*map(self.argument, correction.arguments))
            self._check_uses(used, state, f"the arguments of {name!r}")
            self._check_function(name)
            if not self._is_used(name):
                raise InputError(f"The correction {name!r} is in no equation; add it or remove it.")
        valid = [*state, *self.parameters, *self.corrections]
        for condition in self.conditions:
            self._check_uses(tuple(condition.at), list(self.coordinates), "a condition's 'at'")
            text = condition.equation
            self._check_uses(symbols(parse_equation(text)), valid, repr(text))
        valid += self.sources
        for text in self.equations:
            self._check_uses(symbols(parse_equation(text)), valid, repr(text))
        for name, text in self.outputs.items():
            self._check_uses(symbols(parse(text)), valid, repr(text))
            valid.append(name)

    def _check_function(self, name: str) -> None:
        correction = self.corrections[name]
        for text in correction.arguments:
            if not symbols(self.argument(text)):
                raise InputError(f"The argument {text!r} of {name!r} is a constant; remove it.")
        if correction.same_as is None:
            return
        owner = self.corrections.get(correction.same_as)
        if (
            owner is None
            or owner.same_as
            or len(owner.arguments) != len(correction.arguments)
            or owner.positive_near != correction.positive_near
        ):
            raise InputError(
                f"Let the same_as of {name!r} name a correction that has its own function, as many "
                "arguments and the same positive_near."
            )

    def _is_used(self, name: str) -> bool:
        texts = [*self.equations, *(condition.equation for condition in self.conditions)]
        return any(
            self.derivative(used)[0] == name for used in symbols(*map(parse_equation, texts))
        )

    def _check_uses(self, names: tuple[str, ...], valid: list[str], place: str) -> None:
        for name in names:
            base, order = self.derivative(name)
            if base not in valid:
                raise InputError(f"In {place}: {unknown_name('name', name, valid)}")
            # By the chain rule, a correction's derivative differentiates its arguments too.
            arguments = self.corrections[base].arguments if base in self.corrections else ()
            inputs = symbols(*map(parse, arguments))
            inner = max((len(self.derivative(each)[1]) for each in inputs), default=0)
            if len(order) + inner > MAX_ORDER:
                raise InputError(
                    f"In {place}: {name!r} needs a derivative above order {MAX_ORDER}. "
                    "Add a field for a lower derivative and write a system."
                )

    def _check_sources(self) -> None:
        hosts = []
        for source in self.sources:
            equations = self._equations_with(source)
            if len(equations) != 1 or equations[0] in hosts:
                raise InputError(
                    f"Put the source {source!r} in one equation, with no other source."
                )
            hosts += equations
        self.quantities()

"""The assumed physics as data."""

import keyword
from collections import Counter
from functools import cached_property
from itertools import combinations
from math import inf
from typing import Any, Literal, Self

from pydantic import Field, ValidationError

from problems.errors import InputError, invalid_values, unknown_name
from problems.model.algebra import solve_for, substitute
from problems.model.expression import (
    CONSTANTS,
    FUNCTIONS,
    Call,
    Expression,
    Number,
    Symbol,
    evaluate,
    symbols,
    to_text,
)
from problems.model.names import MAX_ORDER, Names, Order, check_extent, time_among
from problems.model.notation import plain_signs
from problems.model.parsing import sides
from problems.model.parts import (
    SMOOTHNESS,
    Condition,
    Correction,
    Event,
    Hold,
    Range,
    Record,
    Unknown,
)
from problems.model.timing import Delay, changed


class Model(Record):
    """Coordinates, fields, equations and what is unknown in them."""

    coordinates: tuple[str, ...] = Field(min_length=1, max_length=3)
    """The names of one to three coordinates, such as `["x", "time"]`."""
    fields: tuple[str, ...] = Field(min_length=1)
    """The unknown functions of the coordinates. One that is not measured is inferred from the
    equations."""
    equations: tuple[str, ...] = Field(min_length=1)
    """The equations, each written as `left = right`."""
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
    """Derived quantities, such as `total = "r + w"`. Each may use the outputs before it. An output
    that has a column in the data is a measurement."""
    inputs: dict[str, Hold] = {}
    """Columns that are known exactly, as in `{ v = "steps" }`. They may be used anywhere. Between
    samples an input is held (`"steps"`), joined by straight lines (`"linear"`), or follows a cubic
    spline (`"smooth"`)."""
    constants: tuple[str, ...] = ()
    """Columns that have one value in each experiment, such as a dose. They may be used anywhere."""
    bounds: dict[str, Range] = {}
    """The bounds of some fields, as in `{ S = { min = 0 } }`. A field that reaches its bound stays
    there for as long as its equation would take it beyond."""
    events: tuple[Event, ...] = ()
    """Doses, boluses and resets. Those at the same time act in the order in which they are
    listed."""
    periodic: tuple[str, ...] = ()
    """Coordinates along which the fields repeat. The period is the range of the domain."""
    region: Literal["box", "data"] = "box"
    """Where the equations hold: in the whole domain, or only where there is `"data"`, for a shape
    with holes or a curved edge."""

    def __init__(self, **parts: Any) -> None:
        try:
            super().__init__(**parts)
        except ValidationError as error:
            raise invalid_values("model", error) from None
        self._check_names()
        self._check_symbols()
        self._check_sources()
        self._check_timing()

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def __copy__(self) -> Self:
        # Without what was worked out from the entries, since `model_copy` may change them.
        return self.model_construct(**{name: getattr(self, name) for name in Model.model_fields})

    def replace(self, **parts: Any) -> "Model":
        """A checked copy with some parts changed."""
        return Model(**(self.model_dump() | parts))

    @property
    def unknowns(self) -> dict[str, Unknown]:
        return {name: p for name, p in self.parameters.items() if isinstance(p, Unknown)}

    @property
    def time(self) -> str | None:
        """The only coordinate, or the one whose name says that it is time."""
        return self.coordinates[0] if len(self.coordinates) == 1 else time_among(self.coordinates)

    @property
    def given(self) -> tuple[str, ...]:
        """The inputs and the constants."""
        return (*self.inputs, *self.constants)

    @property
    def triggers(self) -> tuple[str, ...]:
        """The columns of the events."""
        return tuple(dict.fromkeys(each.column for each in self.events if each.column))

    @property
    def measurable(self) -> tuple[str, ...]:
        return (*self.fields, *self.sources, *self.outputs)

    @property
    def declared(self) -> tuple[str, ...]:
        return (
            *self.coordinates,
            *self.measurable,
            *self.parameters,
            *self.corrections,
            *self.given,
            *self.triggers,
        )

    @cached_property
    def names(self) -> Names:
        functions = [*self.fields, *self.corrections, *self.inputs]
        return Names(
            self.coordinates, functions, [*self.parameters, *self.constants], self.declared
        )

    def derivative(self, name: str) -> tuple[str, Order]:
        """Split `u_xy` into `u` and `(0, 1)`. Any other name comes back whole, with order `()`."""
        return self.names.derivative(name)

    def bases(self, *expressions: Expression) -> set[str]:
        """The names that the expressions use, each derivative counted as what it is one of."""
        return {self.derivative(name)[0] for name in symbols(*expressions)}

    def symbolic(self, equation: str) -> Expression:
        """An equation's or a condition's `left - right`, with its parameters as symbols."""
        return Call("-", tuple(map(self.names.read, sides(equation))))

    def residual(self, equation: str) -> Expression:
        """An equation's or a condition's `left - right`, with the known parameters filled in."""
        return substitute(self.symbolic(equation), self._known())

    def argument(self, text: str) -> Expression:
        """One of a correction's arguments, with the known parameters filled in."""
        return substitute(self.names.read(text), self._known())

    @cached_property
    def formulas(self) -> dict[str, Expression]:
        """The formula of each output, written without other outputs."""
        found: dict[str, Expression] = {}
        earlier: dict[str, Expression] = {}
        for name, text in self.outputs.items():
            tree = substitute(self.names.as_written(text), earlier)
            check_extent(tree, f"The output {name!r}")
            found[name] = earlier[plain_signs(name)] = self.names.resolved(tree)
        return found

    def output(self, name: str) -> Expression:
        """An output's formula, with the known parameters filled in."""
        return substitute(self.formulas[name], self._known())

    def assignments(self, event: Event) -> dict[str, Expression]:
        """The new value of each state variable that an event sets."""
        return {
            to_text(self.names.read(name)): self.argument(str(text))
            for name, text in event.set.items()
        }

    @cached_property
    def delays(self) -> dict[str, Delay]:
        """By their symbols, with the known parameters filled in."""
        found = {name: own for name in self.used if (own := self.names.delay(name))}
        return {n: e._replace(lag=substitute(e.lag, self._known())) for n, e in found.items()}

    @cached_property
    def changes(self) -> tuple[str, ...]:
        """The outputs that read a change over an interval."""
        return tuple(name for name, each in self.formulas.items() if changed(each))

    @cached_property
    def output_corrections(self) -> tuple[str, ...]:
        """The corrections that stand in outputs alone."""
        in_equations = self.bases(*self._residuals())
        return tuple(name for name in self.corrections if name not in in_equations)

    def highest_order(self, field: str, axis: int) -> int:
        """Of the field's derivatives along an axis, in the equations."""
        written = symbols(*map(self.symbolic, self.equations))
        used = (self.derivative(each) for name in written for each in self.needs(name))
        return max((order.count(axis) for base, order in used if base == field), default=0)

    def state(self, axis: int, least: int = 0) -> list[str]:
        """Each field's derivatives along an axis below its highest, and at `least` so many."""
        return [
            self.names.of_derivative(field, (axis,) * order)
            for field in self.fields
            for order in range(max(self.highest_order(field, axis), least))
        ]

    def function_of(self, correction: str) -> str:
        """The correction that owns the function which this one applies."""
        return self.corrections[correction].same_as or correction

    def functions(self) -> dict[str, list[str]]:
        """For each correction that has a function of its own, all the corrections that apply it."""
        found: dict[str, list[str]] = {n: [] for n, e in self.corrections.items() if not e.same_as}
        for name in self.corrections:
            found[self.function_of(name)].append(name)
        return found

    def reads_state(self, arguments: tuple[str, ...]) -> bool:
        return not set(symbols(*map(self.argument, arguments))) <= set(self.coordinates)

    def along(self, expression: Expression, order: Order) -> Expression:
        """The derivative of an expression by the coordinates, in terms of names such as `u_xy`."""
        return self.names.along(expression, order)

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
        found |= {name: substitute(self.output(name), found) for name in self.outputs}
        return found | {name: Symbol(name) for name in self.unknowns}

    @cached_property
    def used(self) -> tuple[str, ...]:
        """Every symbol that a method needs, those that the chain rule brings in among them."""
        found = symbols(*self._residuals(), *self.formulas.values())
        return tuple(dict.fromkeys(each for name in found for each in self.needs(name)))

    @cached_property
    def given_symbols(self) -> tuple[str, ...]:
        """The inputs and the constants, then those of the inputs' derivatives that are used."""
        used = (name for name in self.used if self.derivative(name)[0] in self.inputs)
        return tuple(dict.fromkeys([*self.given, *used]))

    def needs(self, name: str) -> list[str]:
        """A symbol, and for a correction or its derivative, the symbols of its arguments.

        A delayed input needs that input, and the symbols of its lag.
        """
        if delay := self.names.delay(name):
            return [name, delay.input, *symbols(substitute(delay.lag, self._known()))]
        base, order = self.derivative(name)
        texts = self.corrections[base].arguments if base in self.corrections else ()
        parts = {part for count in range(len(order) + 1) for part in combinations(order, count)}
        inner = (self.along(self.argument(text), part) for text in texts for part in sorted(parts))
        return [
            name,
            *(
                each
                for own in symbols(*inner)
                for each in (self.needs(own) if self.names.delay(own) else [own])
            ),
        ]

    def _residuals(self) -> list[Expression]:
        texts = [*self.equations, *(condition.equation for condition in self.conditions)]
        return [self.symbolic(text) for text in texts]

    def _known(self) -> dict[str, Expression]:
        return {name: Number(p) for name, p in self.parameters.items() if isinstance(p, float)}

    def _equations_with(self, name: str) -> list[str]:
        return [text for text in self.equations if name in symbols(self.symbolic(text))]

    def _check_names(self) -> None:
        counts = Counter(map(plain_signs, self.declared))
        for name in self.declared:
            plain = plain_signs(name)
            if counts[plain] > 1:
                raise InputError(
                    f"The name {name!r} is declared {counts[plain]} times; rename all but one."
                )
            if not plain.isidentifier() or name != name.strip():
                raise InputError(f"Rename {name!r}: use letters, digits and '_', a letter first.")
            if keyword.iskeyword(plain) or plain in FUNCTIONS or plain in CONSTANTS:
                raise InputError(f"The name {name!r} is reserved; choose another.")
        for name in (name for name in self.declared if self.derivative(name)[1]):
            raise InputError(f"The name {name!r} reads as a derivative; choose another.")
        if suffix := self.names.ambiguous_suffix():
            raise InputError(
                f"With these coordinates, u_{suffix} could be two derivatives; rename one of them."
            )
        for name in (name for name in self.periodic if name not in self.coordinates):
            raise unknown_name("periodic coordinate", name, self.coordinates)

    def _check_symbols(self) -> None:
        state = [*self.coordinates, *self.fields, *self.given]
        for name, correction in self.corrections.items():
            used = symbols(*map(self.argument, correction.arguments))
            self._check_uses(used, state, f"the arguments of {name!r}")
            self._check_function(name)
        valid = [*state, *self.parameters, *self.corrections]
        for condition in self.conditions:
            self._check_uses(tuple(condition.at), list(self.coordinates), "a condition's 'at'")
            text = condition.equation
            self._check_uses(symbols(self.symbolic(text)), valid, repr(text))
        valid += self.sources
        for text in self.equations:
            self._check_uses(symbols(self.symbolic(text)), valid, repr(text))
        for name, text in self.outputs.items():
            self._check_uses(symbols(self.formulas[name]), valid, repr(text))
            valid.append(name)
        in_outputs = self.bases(*self.formulas.values())
        for name in (name for name in self.output_corrections if name not in in_outputs):
            raise InputError(f"The correction {name!r} is in no equation; add it or remove it.")
        for name in self.bounds:
            if name not in self.fields:
                raise unknown_name("field in 'bounds'", name, self.fields)
            if not self.time or self.highest_order(name, self.coordinates.index(self.time)) != 1:
                raise InputError(
                    f"The bounds of {name!r} need an equation of first order in time for it, which "
                    "they stop at the bound. Remove them, or write the limit with min or max."
                )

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
            or owner.with_arguments(correction.arguments)
            != correction.model_dump() | {"same_as": None}
        ):
            raise InputError(
                f"Let the same_as of {name!r} name a correction that has its own function, as many "
                "arguments, and the same positive_near, min, max and zero_at."
            )

    def _check_uses(self, names: tuple[str, ...], valid: list[str], place: str) -> None:
        for name in names:
            if delay := self.names.delay(name):
                self._check_delay(delay, place)
                continue
            base, order = self.derivative(name)
            if base not in valid:
                hint = self.names.hint(name)
                raise InputError(f"In {place}: {unknown_name('name', name, valid)}{hint}")
            # By the chain rule, a correction's derivative differentiates its arguments too.
            needed = self.needs(name) if len(order) <= MAX_ORDER else [name]
            for base, order in map(self.derivative, needed):
                if len(order) > MAX_ORDER:
                    raise InputError(
                        f"In {place}: {name!r} needs a derivative above order {MAX_ORDER}. "
                        "Add a field for a lower derivative and write a system."
                    )
                if base in self.inputs and len(order) > SMOOTHNESS[hold := self.inputs[base]]:
                    raise InputError(
                        f"In {place}: the input {base!r} is {hold!r}, so it has no derivative of "
                        f"order {len(order)}. A 'linear' input has one, and a 'smooth' one has two."
                    )

    def _check_delay(self, delay: Delay, place: str) -> None:
        if delay.input not in self.inputs:
            kind = "the field " * (delay.input in self.fields)
            raise InputError(
                f"In {place}: a delay on {kind}{delay.input} is not supported; only an input can "
                "have one. Declare it under 'inputs' if it is known, or else pass it through a "
                "chain of fields, each of which follows the one before."
            )
        lag = substitute(delay.lag, self._known())
        if not {*symbols(lag)} <= {*self.unknowns, *self.constants} or changed(lag):
            raise InputError(
                f"In {place}: write the delay of {delay.input} with numbers, parameters and "
                "constants alone."
            )
        if not symbols(lag) and not 0 <= evaluate(lag, {}) < inf:
            raise InputError(f"In {place}: give {delay.input} a delay of 0 or more.")

    def _check_timing(self) -> None:
        """Events, delays and changes."""
        kinds = {"Events": self.events, "Delays": self.delays, "Changes": self.changes}
        for kind in (kind for kind, own in kinds.items() if own and len(self.coordinates) > 1):
            raise InputError(f"{kind} need a model with one coordinate, the time; remove them.")
        arguments = (self.argument(t) for e in self.corrections.values() for t in e.arguments)
        values = [each for event in self.events for each in self.assignments(event).values()]
        inner = [each for formula in self.formulas.values() for each in changed(formula)]
        if any(map(changed, (*self._residuals(), *arguments, *values, *inner))):
            raise InputError("Use change(…) in an output alone, and never inside another.")
        if not (inner or values):
            return
        state = self.state(0)
        known = [*self.coordinates, *state, *self.parameters, *self.given]
        for name in (name for name in symbols(*inner) if name not in (*known, *self.fields)):
            raise InputError(f"In change(…): {unknown_name('name', name, known)}")
        for event in self.events:
            self._check_uses(tuple(event.at), list(self.coordinates), "an event's 'at'")
            readable = [*known, *filter(None, [event.column])]
            for name, value in self.assignments(event).items():
                if name not in state:
                    raise unknown_name("state variable in an event's 'set'", name, state)
                for used in (used for used in symbols(value) if used not in readable):
                    raise InputError(f"In an event: {unknown_name('name', used, readable)}")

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

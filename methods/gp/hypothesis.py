"""A model, with each correction as a Gaussian process, a formula or both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal, Self

from methods.core.residuals.arguments import Reads, chosen_arguments
from methods.gp.formulas.candidate import Formula
from methods.gp.formulas.library import argument_symbol
from problems.model import Model
from problems.model.algebra import substitute
from problems.model.calculus import ZERO, add, call, differentiate, multiply, partial_derivative
from problems.model.edges import clamped
from problems.model.expression import Call, Expression, Number, Symbol, symbols
from problems.model.names import Order
from problems.model.parts import Unknown
from problems.model.task import Task
from problems.model.timing import at_other_time, with_differences

# It keeps the slope of a root finite at zero.
_FLOOR = 1e-150


def process_symbol(correction: str, order: Order) -> Symbol:
    """The GP behind a correction, differentiated by its own inputs. No model has such a name."""
    return Symbol("|".join([correction, *map(str, order)]) + "|")


def read_process_symbol(name: str) -> tuple[str, Order] | None:
    correction, *rest = name.split("|")
    return (correction, tuple(map(int, rest[:-1]))) if rest else None


def formula_arguments(model: Model, correction: str) -> tuple[str, ...]:
    """What a formula may read. Its library has logarithms of its own."""
    return chosen_arguments(model, correction, "no-logarithms")


@dataclass(frozen=True, eq=False)
class Hypothesis:
    task: Task
    reads: Reads
    """Which arguments its Gaussian processes read."""
    formulas: Mapping[str, Formula] = field(default_factory=dict)
    """For those of the corrections with a function of their own that have one."""

    def with_formula(self, correction: str, formula: Formula) -> Self:
        return replace(self, formulas={**self.formulas, correction: formula})

    def with_residuals(self) -> Self:
        formulas = {name: each._replace(has_residual=True) for name, each in self.formulas.items()}
        return replace(self, formulas=formulas)

    def has_process(self, correction: str) -> bool:
        return correction not in self.formulas or self.formulas[correction].has_residual

    def constants(self, correction: str) -> list[str]:
        """The raw unknowns of a correction's formula. No model has such names."""
        count = len(self.formulas[correction].units) if correction in self.formulas else 0
        return [f"#{index}#{correction}#" for index in range(count)]

    @cached_property
    def unknowns(self) -> dict[str, Unknown]:
        """The model's unknown parameters, and then those of the formulas."""
        names = (name for correction in self.formulas for name in self.constants(correction))
        return self.model.unknowns | dict.fromkeys(names, Unknown(guess=0.0))

    @cached_property
    def reads_time(self) -> bool:
        return any(Symbol(self.model.time or "") in own for own in self.inputs.values())

    def arguments_of(self, correction: str) -> dict[str, Expression]:
        """What a correction gives to its formula, by the names that terms have for it."""
        texts = enumerate(formula_arguments(self.model, correction))
        return {argument_symbol(index): self.model.argument(text) for index, text in texts}

    @property
    def model(self) -> Model:
        return self.task.model

    @cached_property
    def fixed(self) -> frozenset[str]:
        """The symbols that no coefficient decides."""
        names = [*self.model.coordinates, *self.model.given_symbols, *self.model.triggers]
        return frozenset([*names, *(at_other_time(name).name for name in names)])

    def periodic(self, inputs: Sequence[Expression]) -> tuple[int, ...]:
        """The places of the periodic coordinates among a function's inputs."""
        circles = set(map(Symbol, self.model.periodic))
        return tuple(place for place, each in enumerate(inputs) if each in circles)

    def logarithmic(self, correction: str) -> tuple[int, ...]:
        """The places of the magnitudes, such as a shear rate, among a positive function's inputs.

        Such a law is nearly a power of its input, and does most of its changing near zero.
        """
        inputs = self.inputs[correction] if self.model.corrections[correction].positive_near else ()
        return tuple(place for place, each in enumerate(inputs) if _is_magnitude(each))

    @cached_property
    def inputs(self) -> dict[str, tuple[Expression, ...]]:
        """What each correction reads."""
        model = self.model
        return {
            name: tuple(map(model.argument, chosen_arguments(model, name, self.reads)))
            for name in model.corrections
        }

    def zero_at(self, correction: str) -> dict[int, float]:
        """The values at which a correction vanishes, by the places of its inputs."""
        own = self.model.corrections[correction]
        return {own.arguments.index(text): value for text, value in own.zero_at.items()}

    def function(self, correction: str) -> Expression:
        """A correction in terms of its GP and its formula. A positive one multiplies the two,
        and is zero wherever its formula would be negative. One that has bounds is cut off
        at them."""
        process, owner = process_symbol(correction, ()), self.model.function_of(correction)
        own, formula = self.model.corrections[correction], self.formulas.get(owner)
        known = formula.expression(self.constants(owner)) if formula else Number(own.neutral)
        if formula and own.positive_near:
            known = multiply(Number(0.5), add(known, call("abs", known)))
        if self.has_process(owner):
            known = (
                multiply(known, call("exp", process)) if own.positive_near else add(known, process)
            )
        return own.clipped(known)

    def expand(self, expression: Expression) -> Expression:
        """With each correction, each derivative of one and each change written out."""
        replacements = {}
        for name in symbols(expression):
            base, order = self.model.derivative(name)
            if base in self.model.corrections:
                value = substitute(
                    self.function(base), self.arguments_of(base) if self.formulas else {}
                )
                for axis in order:
                    value = self._derivative(value, partial(self._along, axis))
                replacements[name] = value
        return with_differences(substitute(expression, replacements))

    def safely(self, expression: Expression) -> Expression:
        """Expanded, with a formula's roots defined wherever its arguments may stray."""
        expanded = self.expand(expression)
        return clamped(expanded, _FLOOR) if self.formulas else expanded

    def _along(self, axis: int, plain: Expression) -> Expression:
        is_constant = isinstance(plain, Symbol) and plain.name in self.unknowns
        return ZERO if is_constant else self.model.along(plain, (axis,))

    def partials(self, expanded: Expression) -> dict[str, Expression]:
        """The partial derivative by each symbol that the coefficients decide."""
        names = list(symbols(expanded))
        for process in filter(None, map(read_process_symbol, symbols(expanded))):
            names += symbols(*self.inputs[process[0]])
        found = {}
        for name in dict.fromkeys(names):
            if read_process_symbol(name):
                found[name] = partial_derivative(expanded, name)
            elif name not in self.fixed:
                found[name] = self._derivative(expanded, partial(partial_derivative, name=name))
        return {name: derivative for name, derivative in found.items() if derivative != ZERO}

    def _derivative(self, expanded: Expression, of_plain: "partial[Expression]") -> Expression:
        """Extend a derivative of expressions that have no GP in them through the GPs' inputs."""

        def of_symbol(name: str) -> Expression:
            if (process := read_process_symbol(name)) is None:
                return of_plain(Symbol(name))
            correction, order = process
            return add(
                *(
                    multiply(
                        process_symbol(correction, tuple(sorted([*order, axis]))), of_plain(each)
                    )
                    for axis, each in enumerate(self.inputs[correction])
                )
            )

        return differentiate(expanded, of_symbol)


def _is_magnitude(expression: Expression) -> bool:
    """Whether its form keeps it from being negative."""
    match expression:
        case Number(value):
            return value >= 0
        case Call("abs" | "sqrt", _):
            return True
        case Call("**", (base, power)):
            return _is_magnitude(base) or (isinstance(power, Number) and not power.value % 2)
        case Call("+" | "*" | "/" as function, (left, right)):
            is_square = function == "*" and left == right
            return is_square or (_is_magnitude(left) and _is_magnitude(right))
    return False


def hypotheses(
    task: Task, reads: Reads | Literal["evidence"], is_one_of_many: bool = False
) -> list[Hypothesis]:
    """The choices of what the corrections read. `task` may be one of many experiments."""
    if reads != "evidence":
        return [Hypothesis(task, reads)]

    def differs(choice: Reads) -> bool:
        return Hypothesis(task, choice).inputs != Hypothesis(task, "all").inputs

    choices: list[Reads] = ["coordinates", "state"] if differs("coordinates") else []
    # Along one solution the coordinates can stand in for all arguments, but not along several.
    is_shared = is_one_of_many or any(each.same_as for each in task.model.corrections.values())
    if not choices or is_shared:
        choices.append("all")
    if differs("no-logarithms"):
        choices.append("no-logarithms")
    return [Hypothesis(task, choice) for choice in choices]

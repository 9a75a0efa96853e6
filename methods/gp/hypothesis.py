"""A model, with a choice of what its corrections read, in terms of Gaussian processes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

from methods.core.residuals.arguments import Reads, chosen_arguments
from problems.model import Model
from problems.model.algebra import substitute
from problems.model.calculus import ZERO, add, call, differentiate, multiply, partial_derivative
from problems.model.expression import Expression, Number, Symbol, symbols
from problems.model.names import Order
from problems.model.task import Task


def process_symbol(correction: str, order: Order) -> Symbol:
    """The GP behind a correction, differentiated by its own inputs. No model has such a name."""
    return Symbol("|".join([correction, *map(str, order)]) + "|")


def read_process_symbol(name: str) -> tuple[str, Order] | None:
    correction, *rest = name.split("|")
    return (correction, tuple(map(int, rest[:-1]))) if rest else None


@dataclass(frozen=True)
class Hypothesis:
    task: Task
    reads: Reads

    @property
    def model(self) -> Model:
        return self.task.model

    @cached_property
    def fixed(self) -> frozenset[str]:
        """The symbols that no coefficient decides."""
        return frozenset([*self.model.coordinates, *self.model.given_symbols])

    def periodic(self, inputs: Sequence[Expression]) -> tuple[int, ...]:
        """The places of the periodic coordinates among a function's inputs."""
        circles = set(map(Symbol, self.model.periodic))
        return tuple(place for place, each in enumerate(inputs) if each in circles)

    @cached_property
    def inputs(self) -> dict[str, tuple[Expression, ...]]:
        """What each correction reads."""
        model = self.model
        return {
            name: tuple(map(model.argument, chosen_arguments(model, name, self.reads)))
            for name in model.corrections
        }

    def expand(self, expression: Expression) -> Expression:
        """The expression with each correction, and each derivative of one, in terms of its GP."""
        replacements = {}
        for name in symbols(expression):
            base, order = self.model.derivative(name)
            if base in self.model.corrections:
                value: Expression = process_symbol(base, ())
                if size := self.model.corrections[base].positive_near:
                    value = multiply(Number(size), call("exp", value))
                for axis in order:
                    value = self._derivative(value, partial(self.model.along, order=(axis,)))
                replacements[name] = value
        return substitute(expression, replacements)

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

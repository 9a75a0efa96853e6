"""A model's corrections, replaced by formulas that have free constants."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count, islice
from typing import NamedTuple

from methods.gp.hypothesis import Hypothesis
from problems.model import Model
from problems.model.algebra import substitute
from problems.model.expression import Expression, Symbol, symbols


def argument_symbol(index: int) -> str:
    """What a formula calls one of its correction's arguments, which may be an expression."""
    return f"a{index}"


def free_symbol(index: int) -> str:
    """What a formula calls one of its free constants. Each has the prior N(0, 2²)."""
    return f"p{index}"


class Parametric(NamedTuple):
    expression: Expression
    arguments: tuple[int, ...]
    """The places of those of the correction's declared arguments that it reads."""
    size: int
    """The number of its free constants."""


def with_spare_parameters(model: Model, number: int) -> tuple[Model, list[str]]:
    """With more unknown parameters, for the formulas to use; and their names."""
    fresh = (name for index in count() if (name := f"free{index}") not in model.declared)
    names = list(islice(fresh, number))
    spare = {name: {"guess": 0.0} for name in names}
    return model.replace(parameters=model.model_dump()["parameters"] | spare), names


def arguments_of(model: Model, use: str, places: tuple[int, ...]) -> dict[str, Expression]:
    """What a correction gives to its function, which may be another's, by `argument_symbol`."""
    texts = model.corrections[use].arguments
    return {argument_symbol(rank): model.argument(texts[each]) for rank, each in enumerate(places)}


@dataclass(frozen=True)
class Substitution(Hypothesis):
    formulas: Mapping[str, Parametric]
    names: Mapping[str, list[str]]
    """The model's parameters that stand for each formula's free constants."""

    def expand(self, expression: Expression) -> Expression:
        model, replacements = self.model, {}
        for name in symbols(expression):
            base, order = model.derivative(name)
            if base in model.corrections:
                formula = self.formulas[owner := model.function_of(base)]
                inner = arguments_of(model, base, formula.arguments)
                inner |= {free_symbol(i): Symbol(each) for i, each in enumerate(self.names[owner])}
                replacements[name] = model.along(substitute(formula.expression, inner), order)
        return substitute(expression, replacements)

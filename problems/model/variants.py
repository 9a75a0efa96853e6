"""Models that are derived from a model: without its corrections, or with formulas for them."""

from collections.abc import Callable, Mapping
from typing import Any

from problems.model.algebra import substitute
from problems.model.calculus import ZERO
from problems.model.expression import Expression, Symbol, symbols, to_text
from problems.model.model import Model
from problems.model.parsing import sides

Rename = Callable[[str], Expression]


def replaced(expression: Expression, rename: Rename) -> Expression:
    return substitute(expression, {name: rename(name) for name in symbols(expression)})


def renamed_equation(model: Model, equation: str, rename: Rename) -> str:
    return " = ".join(to_text(replaced(model.names.read(each), rename)) for each in sides(equation))


def uncorrected(model: Model) -> Model:
    """The model with each correction set to zero, or made an unknown constant if it cannot be."""
    constants = {
        name: {
            "guess": each.neutral,
            "min": max(each.ends[0], 0.0) if each.positive_near else each.min,
            "max": each.max,
        }
        for name, each in model.corrections.items()
        if each.neutral and not each.same_as
    }

    def rename(name: str) -> Expression:
        base, order = model.derivative(name)
        if base not in model.corrections:
            return Symbol(name)
        owner = model.function_of(base)
        return Symbol(owner) if owner in constants and not order else ZERO

    return model.replace(
        equations=[renamed_equation(model, text, rename) for text in model.equations],
        conditions=[
            {"at": each.at, "equation": renamed_equation(model, each.equation, rename)}
            for each in model.conditions
        ],
        outputs={name: to_text(replaced(each, rename)) for name, each in model.formulas.items()},
        parameters=model.model_dump()["parameters"] | constants,
        corrections={},
    )


def with_formulas(
    model: Model, formulas: Mapping[str, Expression], parameters: Mapping[str, Any]
) -> Model:
    """The model with formulas in place of some corrections, which become outputs."""
    formulas = {name: model.corrections[name].clipped(each) for name, each in formulas.items()}

    def rename(name: str) -> Expression:
        base, order = model.derivative(name)
        return extended.along(formulas[base], order) if base in formulas else Symbol(name)

    def rewritten(equation: str) -> str:
        used = model.bases(model.symbolic(equation))
        return renamed_equation(model, equation, rename) if used & set(formulas) else equation

    extended = model.replace(parameters=model.model_dump()["parameters"] | dict(parameters))
    outputs = {name: to_text(replaced(each, rename)) for name, each in model.formulas.items()}
    return extended.replace(
        equations=list(map(rewritten, model.equations)),
        conditions=[{"at": c.at, "equation": rewritten(c.equation)} for c in model.conditions],
        outputs={name: to_text(each) for name, each in formulas.items()} | outputs,
        corrections={n: each for n, each in model.corrections.items() if n not in formulas},
    )

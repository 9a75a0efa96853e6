"""Variants of a model: without its corrections, with formulas for them, or with one more."""

from collections.abc import Callable, Mapping
from typing import Any

from problems.model.algebra import substitute
from problems.model.calculus import ZERO
from problems.model.expression import Expression, Symbol, symbols, to_text
from problems.model.model import Model
from problems.model.parsing import sides

Rename = Callable[[str], Expression]

# A function of more arguments is hard to learn from one laboratory's data.
_MOST_ARGUMENTS = 5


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


def with_correction(model: Model, equation: int) -> tuple[Model, str]:
    """The model with a new correction on the right side of one equation, and that one's name.

    It reads the state and the inputs, or, if those are many, the ones that the equation reads.
    """
    names = (f"s{rank or ''}" for rank in range(len(model.declared) + 1))
    name = next(each for each in names if each not in model.declared)
    time = model.coordinates.index(model.time or model.coordinates[-1])
    delayed = {each.input for each in model.delays.values()}
    arguments = [
        *model.state(time, least=1),
        *(each for each in model.inputs if each not in delayed),
    ]
    arguments += [n for n, e in model.delays.items() if not {*symbols(e.lag)} & {*model.unknowns}]
    if len(arguments) > _MOST_ARGUMENTS:
        written = symbols(model.residual(model.equations[equation]))
        read = {model.derivative(each)[0] for own in written for each in model.needs(own)}
        own = [each for each in arguments if model.derivative(each)[0] in read]
        arguments = (own or arguments)[:_MOST_ARGUMENTS]
    equations = [text + f" + {name}" * (n == equation) for n, text in enumerate(model.equations)]
    return model.replace(
        equations=equations, corrections={**model.corrections, name: arguments}
    ), name

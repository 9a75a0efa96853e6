"""The draws of a fit's corrections, as functions of the state."""

from collections.abc import Callable, Sequence
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from methods.base import Function, Learned
from methods.core.linear_gaussian.posterior import Indices
from methods.core.residuals.arguments import chosen_arguments
from methods.gp.basis import pinned
from methods.gp.hypothesis import formula_arguments, process_symbol
from methods.gp.space import Space
from problems.arrays import Floats
from problems.model import Model
from problems.model.edges import rounded
from problems.model.expression import Expression, compiled, evaluate, symbols

# A jump is rounded over this share of its argument's spread. The draws share a solver's steps, and
# would each need dozens of them at every jump.
_JUMP = 0.01

Part = tuple[Space, Indices, Floats]
"""One component's space, its places among the draws, and the coefficients of those draws."""


def learned_functions(
    model: Model, parts: Sequence[Part], rename: Callable[[str], str] = str
) -> list[Learned]:
    """The parts in which the same corrections read the state are joined, so that a solver takes
    them at once. `rename` gives the corrections' names in `model`."""
    groups: dict[tuple[str, ...], list[Part]] = {}
    for part in parts:
        own = part[0].hypothesis.model
        names = tuple(
            name for name in own.functions() if own.reads_state(_arguments(part[0], name))
        )
        groups.setdefault(names, []).append(part)
    return [
        Learned(
            np.concatenate([rows for _, rows, _ in group]),
            {rename(name): _joined(model, group, name, rename(name)) for name in names},
        )
        for names, group in groups.items()
    ]


def _arguments(space: Space, name: str) -> tuple[str, ...]:
    """Those that a correction's process reads, and those that its formula may, but for coordinates
    that the formula does not use."""
    hypothesis, model = space.hypothesis, space.hypothesis.model
    found = chosen_arguments(model, name, hypothesis.reads) * (name in space.processes)
    if name not in hypothesis.formulas:
        return found
    used = symbols(hypothesis.function(name))
    pairs = zip(hypothesis.arguments_of(name), formula_arguments(model, name), strict=True)
    return found + tuple(text for own, text in pairs if own in used or model.reads_state((text,)))


def _joined(model: Model, parts: Sequence[Part], name: str, other: str) -> Function:
    declared = parts[0][0].hypothesis.model.corrections[name].arguments
    read = {text for space, *_ in parts for text in _arguments(space, name)}
    texts = [text for text in declared if text in read]
    ends = np.cumsum([len(rows) for _, rows, _ in parts]).tolist()
    functions = [_function(space, name, coefficients) for space, _, coefficients in parts]

    def values(arguments: Sequence[Any], xp: ModuleType) -> Any:
        return xp.concatenate(
            [
                function({t: a[rows] for t, a in zip(texts, arguments, strict=True)}, xp)
                + xp.zeros(arguments[0][rows].shape)
                for function, rows in zip(functions, map(slice, [0, *ends], ends), strict=True)
            ]
        )

    theirs = dict(zip(declared, model.corrections[other].arguments, strict=True))
    return Function(tuple(theirs[text] for text in texts), partial(values, xp=np), values)


def _function(space: Space, name: str, coefficients: Floats) -> Callable[..., Any]:
    """From the arguments by their texts, and an array library, to the values of one part."""
    hypothesis, model = space.hypothesis, space.hypothesis.model
    formula, process = hypothesis.formulas.get(name), space.processes.get(name)
    spreads = (
        dict(zip(hypothesis.arguments_of(name), formula.spreads, strict=True)) if formula else {}
    )

    def width(function: str, argument: Expression) -> float:
        return _JUMP * (function == "sign") * max(spreads.get(n, 0.0) for n in symbols(argument))

    tree = rounded(hypothesis.function(name), width)
    constants = dict(
        zip(hypothesis.constants(name), space.raws(name, coefficients).T[..., None], strict=True)
    )
    texts = dict(zip(hypothesis.arguments_of(name), formula_arguments(model, name), strict=True))
    inputs, quick = chosen_arguments(model, name, hypothesis.reads), compiled(tree)
    symbol = process_symbol(name, ()).name

    def function(arguments: dict[str, Any], xp: ModuleType) -> Any:
        values = constants | {own: arguments.get(text) for own, text in texts.items()}
        if process:
            own, at = coefficients[:, space.places[name]], [arguments[text] for text in inputs]
            series = process.basis.series(own, at, xp)
            if zero_at := hypothesis.zero_at(name):
                series = series - process.basis.series(own, pinned(at, zero_at), xp)
            values[symbol] = process.size * series
        return quick(values) if xp is np else evaluate(tree, values, xp)

    return function

"""Draws that may each have another formula, as one function and as one expression."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from harness.analysis.discovery.candidate import Candidate
from harness.analysis.discovery.library import Term
from methods.base import Function
from methods.gp.parametric.substitution import argument_symbol
from problems.arrays import Floats
from problems.model.calculus import add, multiply
from problems.model.expression import Expression, Symbol


class Drawn(NamedTuple):
    candidate: Candidate
    values: Floats
    """A row for each draw."""


def by_term(parts: Sequence[Drawn]) -> dict[Term, tuple[Any, Floats]]:
    """The draws that have each term, and their values of its coefficient and its constants."""
    uses: dict[Term, list[tuple[Any, Floats]]] = {}
    first = 0
    for candidate, values in parts:
        rows = np.arange(first, first := first + len(values))
        for index, (term, place) in enumerate(zip(candidate.terms, candidate.places, strict=True)):
            uses.setdefault(term, []).append((rows, values[:, [index, *place]]))
    return {
        term: (np.concatenate([r for r, _ in own]), np.concatenate([v for _, v in own]))
        for term, own in uses.items()
    }


def function_of(parts: Sequence[Drawn], arguments: tuple[str, ...]) -> Function:
    """For the draws of the parts in turn. A term that several of them share is evaluated once."""
    plan = []
    for term, (rows, values) in by_term(parts).items():
        is_run = rows[-1] - rows[0] + 1 == len(rows)
        plan.append((term, slice(rows[0], rows[-1] + 1) if is_run else rows, values.T[..., None]))
    names = list(map(argument_symbol, range(len(arguments))))
    bound = [(t.bound(list(values[1:])), rows, values[0]) for t, rows, values in plan]

    def evaluate(given: Sequence[Floats]) -> Floats:
        total = np.zeros(given[0].shape)
        for term, rows, coefficients in bound:
            total[rows] += coefficients * term(
                dict(zip(names, [a[rows] for a in given], strict=True))
            )
        return total

    return Function(arguments, evaluate)


def expression_of(parts: Sequence[Drawn], prefix: str) -> tuple[Expression, dict[str, Floats]]:
    """As `function_of`, as one sum in which a draw's coefficient is zero for the terms it lacks.

    The names of the constants start with `prefix`. Each has the shape (draws, 1).
    """
    total, terms = sum(len(each.values) for each in parts), []
    constants: dict[str, Floats] = {}
    for rank, (term, (rows, values)) in enumerate(by_term(parts).items()):
        whole = np.tile(values[0] * (np.arange(values.shape[1]) > 0), (total, 1))
        whole[rows] = values
        names = [f"{prefix}{rank}.{index}" for index in range(values.shape[1])]
        constants |= zip(names, whole.T[..., None], strict=True)
        (tree,) = Candidate((term,), whole[0], np.ones(1)).expressions(list(map(Symbol, names)))
        terms.append(multiply(Symbol(names[0]), tree))
    return add(*terms), constants

"""A sum of terms with values for its coefficients, and for the constants inside the terms."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from harness.analysis.discovery.library import Term, constant_symbol
from methods.gp.parametric.substitution import Parametric, free_symbol
from methods.gp.spectrum import UNKNOWN_STD
from problems.arrays import Floats
from problems.model.algebra import substitute
from problems.model.calculus import add, call, multiply
from problems.model.expression import Expression, Number, Symbol

_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Candidate:
    terms: tuple[Term, ...]
    values: Floats
    """The terms' coefficients, and then the unbounded form of each term's constants."""
    scales: Floats
    """The coefficient at which each term would be as large as the whole function."""
    cost: float = np.inf
    """Minus twice the log of its posterior probability, up to a constant."""
    misfit: float = np.inf
    """The part of that which is χ²."""

    @cached_property
    def key(self) -> frozenset[str]:
        return frozenset(term.text for term in self.terms)

    @cached_property
    def places(self) -> list[range]:
        """Of each term's constants among the `values`."""
        ends = np.cumsum([len(self.terms), *(len(term.constants) for term in self.terms)])
        return list(map(range, ends[:-1], ends[1:]))

    def with_values(self, values: Floats) -> Self:
        return replace(self, values=values)

    def columns(self, arguments: Mapping[str, Floats], values: Floats) -> Iterator[Floats]:
        """Each term. `values` may have a row for each draw."""
        for term, place in zip(self.terms, self.places, strict=True):
            yield term.values(arguments, [values[..., index, None] for index in place])

    def at(self, arguments: Mapping[str, Floats], values: Floats | None = None) -> Floats:
        own = self.values if values is None else values
        columns = enumerate(self.columns(arguments, own))
        zero = 0 * next(iter(arguments.values())) * np.zeros((*own.shape[:-1], 1))
        return np.asarray(sum((own[..., index, None] * each for index, each in columns), zero))

    def jacobian(self, arguments: Mapping[str, Floats]) -> Floats:
        """By the `values`, shape (points, values)."""
        zero, count = 0 * next(iter(arguments.values())), len(self.terms)
        found = [each + zero for each in self.columns(arguments, self.values)]
        nudges = _NUDGE * self.widths[count:, None] * np.eye(len(self.values))[count:]
        if len(nudges):
            changes = self.at(arguments, self.values + nudges) - self.at(arguments)
            found += list(changes / nudges.sum(axis=1, keepdims=True))
        return np.array(found).reshape(len(self.values), len(zero)).T

    @cached_property
    def widths(self) -> Floats:
        """Of the priors. A coefficient's widens to reach its value, which gives it heavy tails."""
        inner = [each.std for term in self.terms for each in term.constants]
        return np.append(np.hypot(self.scales, self.values[: len(self.terms)]), inner)

    @cached_property
    def centres(self) -> Floats:
        inner = [each.centre for term in self.terms for each in term.constants]
        return np.append(np.zeros(len(self.terms)), inner)

    @property
    def penalty(self) -> float:
        """Minus twice the log of the prior, of the choice of terms and of the values."""
        tails = np.log(self.widths[: len(self.terms)] / self.scales).sum()
        squares = np.sum(((self.values - self.centres) / self.widths) ** 2)
        return float(2 * sum(term.complexity for term in self.terms) + 2 * tails + squares)

    def expressions(self, values: list[Expression]) -> Iterator[Expression]:
        """Each term, with its constants taken from expressions for the `values`."""
        for term, place in zip(self.terms, self.places, strict=True):
            inner = {
                constant_symbol(rank): call("exp", values[index])
                if own.is_positive
                else values[index]
                for rank, (own, index) in enumerate(zip(term.constants, place, strict=True))
            }
            yield substitute(term.expression, inner)

    @property
    def units(self) -> Floats:
        """The change in each value for a change of one in the free constants of `parametric`."""
        return self.widths / UNKNOWN_STD

    def parametric(self, arguments: tuple[int, ...]) -> Parametric:
        """With free constants that are zero at its present values."""
        values: list[Expression] = [
            call("+", Number(float(value)), call("*", Number(float(unit)), Symbol(free_symbol(i))))
            for i, (value, unit) in enumerate(zip(self.values, self.units, strict=True))
        ]
        total = add(*map(multiply, values, self.expressions(values)))
        return Parametric(total, arguments, len(values))

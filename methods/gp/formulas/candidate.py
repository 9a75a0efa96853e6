"""A sum of terms with values for its coefficients, and for the constants inside the terms."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from methods.gp.formulas.library import Constant, Term
from methods.gp.spectrum import UNKNOWN_STD
from problems.arrays import Floats
from problems.model.calculus import add, multiply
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
    def complexity(self) -> float:
        return sum(term.complexity for term in self.terms)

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
        return float(2 * self.complexity + 2 * tails + squares)

    def expression(self, values: Sequence[Expression]) -> Expression:
        """The sum, with expressions for its `values`."""
        terms = (
            t.with_constants([values[n] for n in own])
            for t, own in zip(self.terms, self.places, strict=True)
        )
        return add(*map(multiply, values, terms))


class Formula(NamedTuple):
    """A candidate as a fit sees it: its values are `centres` + `units` · (raw unknowns)."""

    candidate: Candidate
    centres: Floats
    units: Floats
    has_residual: bool = False
    """Whether a small Gaussian process is added to it."""
    spreads: tuple[float, ...] = ()
    """Of its arguments, in the data."""

    @classmethod
    def of(cls, candidate: Candidate, arguments: Iterable[Floats]) -> "Formula":
        """`arguments` has the values that each one takes along the fit."""
        spreads = [float(np.nanstd(each)) for each in arguments]
        units = candidate.widths / UNKNOWN_STD
        return cls(candidate, candidate.centres, units, spreads=tuple(spreads))

    @property
    def raws(self) -> Floats:
        """The raw unknowns that give the candidate's own values."""
        return (self.candidate.values - self.centres) / self.units

    def at(self, raws: Floats) -> Candidate:
        return self.candidate.with_values(self.centres + self.units * raws)

    def expression(self, raws: Sequence[str]) -> Expression:
        """In the symbols of its arguments, and in these names for its raw unknowns."""
        parts = zip(self.centres.tolist(), self.units.tolist(), raws, strict=True)
        return self.candidate.expression(
            [
                add(Number(centre), multiply(Number(unit), Symbol(raw)))
                for centre, unit, raw in parts
            ]
        )

    def stored(self) -> dict[str, Any]:
        """As entries that JSON can hold."""
        terms = self.candidate.terms
        return {
            "terms": {each.text: [own.is_positive for own in each.constants] for each in terms},
            "centres": self.centres.tolist(),
            "units": self.units.tolist(),
            "has_residual": self.has_residual,
            "spreads": list(self.spreads),
        }

    @classmethod
    def read(cls, entries: Mapping[str, Any]) -> "Formula":
        terms = tuple(
            Term(text, 0.0, tuple(Constant(is_positive, 0.0, 1.0, ()) for is_positive in signs))
            for text, signs in entries["terms"].items()
        )
        centres, units = (np.array(entries[name], float) for name in ("centres", "units"))
        candidate = Candidate(terms, centres, UNKNOWN_STD * units[: len(terms)])
        return cls(candidate, centres, units, entries["has_residual"], tuple(entries["spreads"]))

"""Discovered formulas as text, tables and JSON."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from rich.text import Text

from harness.analysis.discovery.choosing import Choice
from harness.analysis.discovery.formulas import RunnerUp, SparseFit, TermEstimate, described
from harness.notation.numbers import fixed, number
from harness.presentation.tables.markup import PlainTable
from harness.presentation.terminal import as_text, plain_table
from problems.algebra import summands
from problems.model import Model
from problems.parsing import parse

if TYPE_CHECKING:
    import sympy


@dataclass(frozen=True)
class Coefficient(TermEstimate):
    def cells(self) -> list[str]:
        reach = 1.96 * self.std
        values = (self.mean, self.std, self.mean - reach, self.mean + reach)
        return [self.term, *(number(each, 4) for each in values), fixed(self.inclusion, 2)]


def sum_text(terms: Mapping[str, float]) -> str:
    parts = [number(value, 4) + _factor(term) for term, value in terms.items()]
    return " + ".join(parts).replace("+ -", "- ") or "0"


def _factor(term: str) -> str:
    if len(summands(parse(term))) > 1 or term.startswith("-"):
        return f"*({term})"
    return term[1:] if term == "1" or term.startswith("1/") else f"*{term}"


@dataclass(frozen=True)
class Formula(SparseFit):
    """The short formula of one correction. Printing it gives the formula."""

    terms: tuple[Coefficient, ...]
    """Each with its `term`, the `mean` and `std` of its coefficient, and its `inclusion`."""

    @classmethod
    def of(cls, found: SparseFit) -> "Formula":
        terms = tuple(Coefficient(**vars(each)) for each in found.terms)
        return replace(cls(**vars(found)), terms=terms)

    def __str__(self) -> str:
        if not self.fits:
            return f"No short formula fits {self.name}({', '.join(self.arguments)})"
        if not self.terms:
            return f"{self.name} cannot be told apart from 0"
        return f"{self.name} = {sum_text({each.term: each.mean for each in self.terms})}"

    def table(self) -> PlainTable:
        header = ["term", "mean", "std", "95% from", "to", "inclusion"]
        rows = [each.cells() for each in self.terms]
        return PlainTable(str(self), header, rows, 1, " ".join(self._notes()))

    def tables(self) -> list[PlainTable]:
        """Its terms, and then the runners-up if there are any."""
        if not (self.fits and self.runners_up):
            return [self.table()]
        rows = [[sum_text(each.terms), fixed(each.probability, 2)] for each in self.runners_up]
        close = [each for each in self.runners_up if each.is_close]
        note = " ".join(self._advice(each) for each in close[:2])
        title = f"Runners-up, beside a probability of {self.probability:.2f} for the best"
        return [self.table(), PlainTable(title, [self.name, "probability"], rows, 1, note)]

    def _notes(self) -> Iterator[str]:
        if not self.fits:
            yield from self._refusal()
            return
        for term, own in self.constants.items():
            estimates = " and ".join(f"{number(v, 4)} ± {number(std, 2)}" for v, std in own)
            yield f"Inside {term}: {estimates}."
        if self.terms and (judged := self.adequacy):
            yield (
                "Fitted to the measurements, it follows them as closely as the learned function."
                if judged.explains
                else f"It is an approximation: it misses the measurements by {judged.share:.1%} of "
                f"their spread, and the learned function by {judged.flexible_share:.1%}. Both "
                "leave systematic errors, which the intervals do not fully allow for."
            )
        elif self.terms:
            yield f"It is within {self.misfit:.2%} of the posterior mean."
        if self.parameters:
            yield f"It goes with {', '.join(f'{n} = {number(v)}' for n, v in self.parameters.items())}."
        if self.rivals:
            rivals = ", ".join(f"{term} ({share:.2f})" for term, share in self.rivals.items())
            yield f"Other likely terms: {rivals}."

    def _refusal(self) -> Iterator[str]:
        closest = sum_text(self.runners_up[0].terms) if self.runners_up else "0"
        if (judged := self.adequacy) and not judged.explains:
            yield (
                f"The closest, {closest}, misses the measurements by {judged.share:.2%} of their "
                f"spread, and the learned function by {judged.flexible_share:.2%}."
            )
        elif self.misfit > self.band:
            yield (
                f"The closest, {closest}, misses the learned function by {self.misfit:.1%}, and "
                f"that function's band is {self.band:.1%}."
            )
        else:
            yield f"The fit gives too little support to the closest, {closest}."
        yield "Add terms with --terms, or read the function's plot in the report."

    def _advice(self, rival: RunnerUp) -> str:
        opening = f"The data cannot tell the best formula from {sum_text(rival.terms)}."
        if not rival.separation:
            return f"{opening} They agree well beyond the data, so only less noise would."
        place = ", ".join(f"{name} = {v:.4g}" for name, v in rival.separation.place.items())
        ours, theirs = map(number, rival.separation.values)
        return (
            f"{opening} An experiment that starts at or reaches {place} would: there they give "
            f"{ours} and {theirs}."
        )


@dataclass(frozen=True)
class Discovery:
    """The formulas of one fit. Printing it gives a table for each."""

    formulas: dict[str, Formula]
    """For each correction, and each output that is a function of one and its arguments."""
    doubts: tuple[str, ...] = ()
    """The reasons to doubt the fit that they were taken from."""

    def to_json(self) -> str:
        return json.dumps(
            {name: list(map(asdict, each.terms)) for name, each in self.formulas.items()}, indent=1
        )

    def __str__(self) -> str:
        tables = [table for each in self.formulas.values() for table in each.tables()]
        return "\n\n".join(
            as_text(plain_table(t) if t.rows else Text(f"{t.title}. {t.note}".strip()))
            for t in tables
        )


def choice_text(choice: Choice, model: Model, is_auto: bool) -> str:
    """What a forecast solves with, and why."""
    if not choice.findings:
        return f"The forecast uses the learned function. {choice.obstacle}".strip()
    found = {
        n: Formula.of(described(each, model)) for n, each in choice.findings.corrections.items()
    }
    if not choice.findings.fit:
        names = ", ".join(name for name, each in found.items() if not each.fits)
        return f"The forecast uses the learned function, since no short formula fits {names}."
    best = "; ".join(
        f"{name} = {sum_text({t.term: t.mean for t in each.terms})} (probability {each.probability:.2f})"
        for name, each in found.items()
    )
    if choice.using == "function":
        return f"The forecast uses the learned function, which the evidence prefers to {best}."
    if choice.using == "blend":
        return (
            f"The forecast uses formulas in {choice.share:.0%} of its draws and the learned "
            f"function in the rest, as the evidence weighs them. The best is {best}."
        )
    reason = ", which the evidence prefers to the learned function" * is_auto
    return f"The forecast uses formulas{reason}. The best is {best}."

"""Discovered formulas as text, tables and JSON."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, cast

from rich.text import Text

from harness.analysis.candidates import Candidate
from harness.analysis.discovery.answers import RunnerUp, Samples, SparseFit, TermEstimate
from harness.notation.numbers import fixed, number
from harness.presentation.datasets import formula_dataset, inference_data
from harness.presentation.notebook import block, displayed, html_table, paragraph
from harness.presentation.selection import candidates_table
from harness.presentation.symbolic import as_sympy, sympy_text
from harness.presentation.tables.markup import PlainTable
from harness.presentation.terminal import as_text, plain_table
from problems.errors import InputError
from problems.model.algebra import summands
from problems.model.expression import Number
from problems.model.parsing import parse

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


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
    def of(cls, found: SparseFit, samples: Samples | None = None) -> "Formula":
        terms = tuple(Coefficient(**vars(each)) for each in found.terms)
        formula = replace(cls(**vars(found)), terms=terms)
        # Not a field, so that `asdict` still gives what JSON can hold.
        object.__setattr__(formula, "_samples", samples)
        return formula

    @property
    def samples(self) -> Samples:
        """Its draws, as plain arrays."""
        if not (found := getattr(self, "_samples", None)):
            raise InputError("This formula has no draws. Take one that 'discover' returns.")
        return cast(Samples, found)

    def to_sympy(self) -> Any:
        """The right side, with the coefficients' means."""
        return self._sum(lambda mean: mean)

    def to_latex(self) -> str:
        """The equation, with four digits to each coefficient and no dollar signs."""
        import sympy

        right = self._sum(lambda mean: float(f"{mean:.4g}"))
        return f"{sympy.latex(sympy.Symbol(self.name))} = {sympy.latex(right, order='none')}"

    def _sum(self, written: Callable[[float], float]) -> Any:
        import sympy

        if not self.fits:
            raise InputError(f"{self}, so there is none to export. Add terms with --terms.")
        return sympy.Add(
            *(as_sympy(Number(written(e.mean))) * as_sympy(parse(e.term)) for e in self.terms)
        )

    def to_xarray(self) -> "xr.Dataset":
        """Draws from the posterior over formulas: their coefficients, constants and values."""
        return formula_dataset(self.name, self.samples)

    def to_arviz(self) -> Any:
        """ArviZ's data whose posterior is `to_xarray()`."""
        return inference_data(posterior=self.to_xarray())

    def plot(self) -> "Figure":
        """The formula beside the learned function, against each argument."""
        return Discovery({self.name: self}).plot()

    def _repr_html_(self) -> str:
        return block(map(html_table, self.tables()))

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
        title = f"Runners-up (the best formula has a probability of {self.probability:.2f})"
        return [self.table(), PlainTable(title, [self.name, "probability"], rows, 1, note)]

    def _notes(self) -> Iterator[str]:
        if not self.fits:
            yield from self._refusal()
            return
        for term, own in self.constants.items():
            estimates = " and ".join(f"{number(v, 4)} ± {number(std, 2)}" for v, std in own)
            yield f"The constants inside {term} are fitted as {estimates}."
        if self.terms and (judged := self.adequacy):
            yield (
                "The formula follows the measurements as closely as the learned function does."
                if judged.explains
                else f"It is an approximation: it misses the measurements by {judged.share:.1%} of "
                f"their spread, and the learned function by {judged.flexible_share:.1%}. Both "
                "leave systematic errors, which the intervals do not fully allow for."
            )
        elif self.terms:
            yield f"The formula is within {self.misfit:.2%} of the learned function."
        if self.parameters:
            settled = ", ".join(f"{name} = {number(v)}" for name, v in self.parameters.items())
            yield f"With this formula, the parameters are {settled}."
        if self.rivals:
            rivals = ", ".join(f"{term} ({share:.2f})" for term, share in self.rivals.items())
            yield f"These other terms are likely too, with their probabilities: {rivals}."

    def _refusal(self) -> Iterator[str]:
        closest = sum_text(self.runners_up[0].terms) if self.runners_up else "0"
        if (judged := self.adequacy) and not judged.explains:
            yield (
                f"The closest formula, {closest}, misses the measurements by {judged.share:.2%} of "
                f"their spread. The learned function misses them by {judged.flexible_share:.2%}."
            )
        elif self.misfit > self.band:
            yield (
                f"The closest formula, {closest}, misses the learned function by "
                f"{self.misfit:.1%}, and that function's band is {self.band:.1%}."
            )
        else:
            yield f"The fit gives too little support to the closest formula, {closest}."
        yield "Add terms with --terms, or read the function's plot in the report."

    def _advice(self, rival: RunnerUp) -> str:
        opening = f"The data cannot tell the best formula from {sum_text(rival.terms)}."
        if not rival.separation:
            return f"{opening} They agree far beyond the data too, so only less noise would help."
        place = ", ".join(f"{name} = {v:.4g}" for name, v in rival.separation.place.items())
        ours, theirs = map(number, rival.separation.values)
        return (
            f"{opening} An experiment that starts at or reaches {place} would tell them apart, "
            f"because there they give {ours} and {theirs}."
        )


@dataclass(frozen=True)
class Discovery:
    """The formulas of one fit. Printing it gives a table for each."""

    formulas: dict[str, Formula]
    """For each correction, and each output that is a function of one and its arguments."""
    doubts: tuple[str, ...] = ()
    """The reasons to doubt the fit that they were taken from."""
    candidates: tuple[Candidate, ...] = ()
    """The planned experiments, the best first, each with its `experiment`, `chance` and
    `log_odds`."""

    def _tables(self) -> list[PlainTable]:
        tables = [table for each in self.formulas.values() for table in each.tables()]
        return tables + [candidates_table(self.candidates)] * bool(self.candidates)

    def to_sympy(self) -> dict[str, Any]:
        """The right side of each formula that fits."""
        return {name: each.to_sympy() for name, each in self.formulas.items() if each.fits}

    def to_latex(self) -> str:
        """A line for each formula that fits."""
        return "\n".join(each.to_latex() for each in self.formulas.values() if each.fits)

    def to_xarray(self) -> "xr.Dataset":
        """The draws of all the formulas."""
        import xarray as xr

        parts = [each.to_xarray() for each in self.formulas.values()]
        return xr.merge(parts, compat="override", join="outer")

    def to_arviz(self) -> Any:
        """ArviZ's data whose posterior is `to_xarray()`."""
        return inference_data(posterior=self.to_xarray())

    def plot(self) -> "Figure":
        """Each formula beside the learned function, against each argument."""
        from harness.presentation.figures.formulas import formulas

        samples = {name: each.samples for name, each in self.formulas.items()}
        fits = {name: each.fits for name, each in self.formulas.items()}
        return displayed(lambda: formulas(samples, fits))

    def _repr_html_(self) -> str:
        return block([*map(paragraph, self.doubts), *map(html_table, self._tables())])

    def to_json(self) -> str:
        return json.dumps(
            {name: list(map(asdict, each.terms)) for name, each in self.formulas.items()}, indent=1
        )

    def __str__(self) -> str:
        return "\n\n".join(
            as_text(plain_table(t) if t.rows else Text(f"{t.title}. {t.note}".strip()))
            for t in self._tables()
        )


DISCOVERY_FORMATS: dict[str, Callable[[Discovery], str]] = {
    "text": str,
    "json": Discovery.to_json,
    "latex": Discovery.to_latex,
    "sympy": lambda found: "\n".join(
        f"{n} = {sympy_text(each)}" for n, each in found.to_sympy().items()
    ),
}

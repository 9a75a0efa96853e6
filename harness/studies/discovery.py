"""`harness discover`: a short formula for each correction."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.formatting import fixed, number
from harness.reports.markup import PlainTable
from harness.runs.record import Run
from harness.studies.regression import MOST_TERMS, Term, default_terms, regress
from harness.terminal import as_text, plain_table
from methods.base import Method
from problems.errors import InputError, unknown_name
from problems.expression import evaluate, parse, symbols
from problems.model import Model
from problems.task import Floats

if TYPE_CHECKING:
    from harness.studies.correction_draws import CorrectionDraws

_DRAWS, _POINTS = 200, 300
_MOST_ARGUMENTS = 4
# A term that the formula lacks is named if this share of the draws takes it.
_RIVAL = 0.15
# Between that of a linear and a quadratic term, since the user has a reason to expect it.
_ADDED_COMPLEXITY = 0.75


@dataclass(frozen=True)
class Coefficient:
    term: str
    mean: float
    std: float
    inclusion: float

    def cells(self) -> list[str]:
        reach = 1.96 * self.std
        values = (self.mean, self.std, self.mean - reach, self.mean + reach)
        return [self.term, *(number(each, 4) for each in values), fixed(self.inclusion, 2)]


@dataclass(frozen=True)
class Formula:
    name: str
    arguments: tuple[str, ...]
    terms: tuple[Coefficient, ...]
    """Empty if no short formula fits, or if the function cannot be told from zero."""
    fits: bool
    misfit: float
    """From the posterior mean, as a share of its size."""
    rivals: dict[str, float]
    """The inclusion probabilities of other terms that many draws take."""
    parameters: dict[str, float]
    """The means of the unknown parameters that trade off against it, given this formula."""

    def __str__(self) -> str:
        if not self.fits:
            return f"No short formula fits {self.name}({', '.join(self.arguments)})"
        if not self.terms:
            return f"{self.name} cannot be told apart from 0"
        parts = [
            number(each.mean, 4) + ("" if each.term == "1" else f"*{_factor(each.term)}")
            for each in self.terms
        ]
        return f"{self.name} = " + " + ".join(parts).replace("+ -", "- ")

    def table(self) -> PlainTable:
        rows = [each.cells() for each in self.terms]
        note = f"It is within {self.misfit:.2%} of the posterior mean." if self.terms else ""
        if self.terms and self.parameters:
            settled = ", ".join(f"{name} = {number(v)}" for name, v in self.parameters.items())
            note += f" It goes with {settled}."
        if not self.fits:
            note = (
                f"The best of up to {MOST_TERMS} terms misses it by {self.misfit:.0%}. "
                "Add terms with --terms, or read its plot in the report."
            )
        elif self.rivals:
            rivals = ", ".join(f"{term} ({share:.2f})" for term, share in self.rivals.items())
            note += f" Some draws take other terms: {rivals}."
        return PlainTable(
            str(self), ["term", "mean", "std", "95% from", "to", "inclusion"], rows, 1, note.strip()
        )


@dataclass(frozen=True)
class Discovery:
    formulas: dict[str, Formula]
    """For each correction, and each output that is a function of one and its arguments."""

    def to_json(self) -> str:
        return json.dumps(
            {name: list(map(asdict, each.terms)) for name, each in self.formulas.items()}, indent=1
        )

    def __str__(self) -> str:
        tables = [each.table() for each in self.formulas.values()]
        return "\n\n".join(
            as_text(plain_table(t)) if t.rows else f"{t.title}. {t.note}".strip() for t in tables
        )


def discover(
    run: str | Path | Run,
    *,
    terms: str | Sequence[str] = (),
    draws: int | None = None,
    method: Method[Any] | None = None,
) -> Discovery:
    """`terms` are tried beside the default ones, for each correction that has their names."""
    from harness.fitted import OpenRun
    from harness.studies.correction_draws import correction_draws

    texts = [terms] if isinstance(terms, str) else terms
    extra = [each.strip() for text in texts for each in re.split("[,;]", text) if each.strip()]
    opened = OpenRun.of(run, method)
    names = [name for name, each in opened.model.corrections.items() if not each.same_as]
    if not names:
        raise InputError(
            f"The run of {opened.run} has no correction. Name a run with corrected physics."
        )
    found = {
        name: correction_draws(opened, name, opened.count(draws, _DRAWS), _POINTS) for name in names
    }
    known = list(dict.fromkeys(text for each in found.values() for text in each.arguments))
    for text in extra:
        if not any(set(symbols(parse(text))) <= set(each.arguments) for each in found.values()):
            stray = next((name for name in symbols(parse(text)) if name not in known), text)
            raise InputError(f"In the term {text!r}: {unknown_name('argument', stray, known)}")
    formulas = {}
    for name, each in found.items():
        if len(each.arguments) > _MOST_ARGUMENTS:
            raise InputError(
                f"{name} reads {len(each.arguments)} arguments, and a formula may have "
                f"{_MOST_ARGUMENTS}. Fit it with fewer."
            )
        for quantity, values in _functions(opened.model, name, each):
            formulas[quantity] = _formula(quantity, each._replace(draws=values), extra)
    return Discovery(formulas)


def _functions(model: Model, name: str, found: "CorrectionDraws") -> Iterator[tuple[str, Floats]]:
    yield name, found.draws
    values = {**found.arguments, **found.unknowns, name: found.draws}
    quantities = model.quantities()
    for output in model.outputs:
        if name in (used := symbols(quantities[output])) and set(used) <= set(values):
            with np.errstate(all="ignore"):
                if np.isfinite(draws := evaluate(quantities[output], values)).all():
                    yield output, draws


def _formula(name: str, function: "CorrectionDraws", extra: Sequence[str]) -> Formula:
    arguments, draws, unknowns = function
    # An argument may be an expression, so the default terms are evaluated under plain names.
    plain = {f"a{index}": values for index, values in enumerate(arguments.values())}
    terms, zero = default_terms(list(arguments)), np.zeros(draws.shape[1])
    columns = [evaluate(parse(each.text), plain) + zero for each in default_terms(list(plain))]
    for text in (text for text in extra if set(symbols(parse(text))) <= set(arguments)):
        with np.errstate(all="ignore"):
            columns.append(evaluate(parse(text), arguments) + zero)
        if not np.isfinite(columns[-1]).all():
            raise InputError(
                f"The term {text!r} is not finite over the data's range; change it, as with abs()."
            )
        terms.append(Term(text.replace("^", "**"), _ADDED_COMPLEXITY))
    found = regress(
        np.column_stack(columns),
        np.array([each.complexity for each in terms]),
        draws,
        np.hstack([draws[:, :0], *unknowns.values()]),
    )
    chosen = tuple(
        Coefficient(
            terms[index].text,
            float(own.mean()),
            float(own.std(ddof=1)),
            float(found.inclusion[index]),
        )
        for index, own in zip(found.chosen, found.coefficients.T, strict=True)
    )
    rivals = {
        terms[i].text: float(p)
        for i, p in enumerate(found.inclusion)
        if p >= _RIVAL and i not in found.chosen
    }
    return Formula(
        name,
        tuple(arguments),
        chosen if found.fits else (),
        found.fits,
        found.misfit,
        rivals,
        {n: float(v) for n, v in zip(unknowns, found.parameters, strict=True) if np.isfinite(v)},
    )


def _factor(term: str) -> str:
    return f"({term})" if re.search("[+-]", term) else term

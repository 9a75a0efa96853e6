"""The model with its formulas written in, and their coefficients as unknown parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

from harness.analysis.discovery.findings import Findings
from harness.analysis.discovery.formulas import in_names, in_order
from harness.analysis.discovery.weighed import Finding
from harness.analysis.selection import count_contenders
from problems.errors import InputError
from problems.model import Model
from problems.model.calculus import add, multiply
from problems.model.expression import Expression, Symbol
from problems.model.variants import with_formulas

_MOST_RIVALS = 3


def model_with_formulas(model: Model, findings: Findings) -> Model:
    """A correction that no formula fits stays a correction. The guesses are the estimates."""
    found = {name: each for name, each in findings.corrections.items() if each.fits}
    if not found:
        raise InputError(
            f"No short formula fits {', '.join(findings.corrections)}, so there is no model to "
            "write. Add terms with --terms."
        )
    return _written(model, found)


def rival_models(model: Model, findings: Findings) -> list[Model]:
    """The model with its best formulas, and then with each of the likeliest runners-up."""
    best, found = (
        model_with_formulas(model, findings),
        {n: e for n, e in findings.corrections.items() if e.fits},
    )
    others = [(name, each) for name, own in found.items() for each in own.formulas[1:]]
    others.sort(key=lambda each: -each[1].total)
    kept = others[: count_contenders(each.total for _, each in others[:_MOST_RIVALS])]
    if not kept:
        raise InputError(
            "The best formula has no rival for an experiment to rule out; leave --candidates out."
        )
    variants = (found | {name: replace(found[name], formulas=[each])} for name, each in kept)
    return [best, *(_written(model, each) for each in variants)]


def _written(model: Model, found: Mapping[str, Finding]) -> Model:
    coefficients, constants = _fresh(model, "c"), _fresh(model, "k")
    parameters: dict[str, Any] = {}
    formulas: dict[str, Expression] = {}
    for name, finding in found.items():
        best, terms = finding.best, []
        for index in in_order(best):
            term, inner = best.terms[index], []
            parameters[factor := next(coefficients)] = {"guess": _short(best.values[index])}
            for constant, place in zip(term.constants, best.places[index], strict=True):
                guess = {"guess": _short(constant.value(best.values[place]))}
                parameters[own := next(constants)] = guess | (
                    {"min": 0} if constant.is_positive else {}
                )
                inner.append(Symbol(own))
            terms.append((Symbol(factor), term, inner))
        for use in model.functions()[name]:
            texts = dict(
                zip(
                    model.corrections[name].arguments, model.corrections[use].arguments, strict=True
                )
            )
            read = [texts[text] for text in finding.arguments]
            formulas[use] = add(*(multiply(c, in_names(model, read, t, k)) for c, t, k in terms))
        for parameter, value in finding.parameters.items():
            old = model.unknowns[parameter]
            is_inside = (old.min is None or value > old.min) and (
                old.max is None or value < old.max
            )
            if is_inside and _short(value) not in (old.min, old.max):
                parameters[parameter] = old.model_dump() | {"guess": _short(value)}
    return with_formulas(model, formulas, parameters)


def _short(value: Any) -> float:
    return float(f"{float(value):.6g}")


def _fresh(model: Model, letter: str) -> Iterator[str]:
    return (name for index in count(1) if (name := f"{letter}{index}") not in model.declared)

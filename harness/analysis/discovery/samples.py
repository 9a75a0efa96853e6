"""Draws of a discovered formula as plain arrays, for plots and for other libraries."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from harness.analysis.discovery.answers import Samples, SparseFit
from harness.analysis.discovery.findings import Findings, only
from harness.analysis.discovery.formulas import described, in_names
from harness.analysis.discovery.from_draws import finding_in_draws, projected
from harness.analysis.discovery.from_fit import Drawn, draws_in_fit
from harness.analysis.discovery.outputs import derived
from harness.analysis.discovery.weighed import Finding
from methods.gp.formulas.library import constant_symbol, named
from problems.arrays import Floats
from problems.model import Model
from problems.model.expression import Expression, Symbol, evaluate, symbols, to_text


def samples_of(
    finding: Finding, model: Model, parts: Sequence[Drawn], parameters: Mapping[str, Floats]
) -> Samples:
    arguments, total, first = finding.arguments, sum(len(each.values) for each in parts), 0
    coefficients: dict[str, Floats] = {}
    constants: dict[str, Floats] = {}
    for candidate, values in parts:
        rows = slice(first, first := first + len(values))
        for index, (term, places) in enumerate(zip(candidate.terms, candidate.places, strict=True)):
            names = [constant_symbol(rank) for rank in range(len(term.constants))]
            inner: list[Expression] = list(map(Symbol, names))
            text = to_text(in_names(model, list(arguments), term, inner))
            coefficients.setdefault(text, np.zeros(total))[rows] = values[:, index]
            for name, constant, place in zip(names, term.constants, places, strict=True):
                own = constants.setdefault(f"{name} in {text}", np.full(total, np.nan))
                own[rows] = constant.value(values[:, place])
    at = named(list(arguments.values()))
    with np.errstate(all="ignore"):
        drawn = np.concatenate([each.candidate.at(at, each.values) for each in parts])
    return Samples(arguments, finding.function.draws, drawn, coefficients, constants, parameters)


def answers(findings: Findings, count: int) -> Iterator[tuple[SparseFit, Samples]]:
    """For each correction, and then for the outputs that are made from it."""
    opened, model = only(findings.opened, "formula"), findings.opened.model
    for name, each in findings.corrections.items():
        parts, parameters = draws_in_fit(opened, name, count) if each.adequacy else ([], {})
        best = [Drawn(each.best, each.best.values[None])]
        parts = parts or (projected(each) if each.likelihood else best)
        yield described(each, model), samples_of(each, model, parts, parameters)
        for output, drawn in _of_outputs(findings, each, parts, parameters):
            yield described(output, model), samples_of(output, model, drawn, {})


def _of_outputs(
    findings: Findings, finding: Finding, parts: Sequence[Drawn], parameters: Mapping[str, Floats]
) -> Iterator[tuple[Finding, list[Drawn]]]:
    """For each output that is a function of the correction and its arguments.

    Only if the fit has no formula for the correction is one sought for the output by itself.
    """
    model, function = findings.opened.model, finding.function
    values = {**finding.arguments, **function.unknowns, finding.name: function.draws}
    for output in (name for name in model.outputs if name not in model.changes):
        quantity = model.quantities()[output]
        if finding.name not in (used := symbols(quantity)) or not set(used) <= set(values):
            continue
        with np.errstate(all="ignore"):
            own = function._replace(draws=evaluate(quantity, values), arguments=finding.arguments)
            if not np.isfinite(own.draws).all():
                continue
            if finding.fits and finding.adequacy:
                formulas, drawn = derived(finding, quantity, parts, parameters)
                yield replace(finding, name=output, function=own, formulas=formulas), drawn
            else:
                found = finding_in_draws(model, output, own, findings.added)
                yield replace(found, has_failed=finding.has_failed), projected(found)

"""Draws of a discovered formula as plain arrays, for plots and for other libraries."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from harness.analysis.discovery.answers import Samples, SparseFit
from harness.analysis.discovery.drawn import Drawn, by_term
from harness.analysis.discovery.finding import Finding
from harness.analysis.discovery.findings import Findings, of_outputs
from harness.analysis.discovery.formulas import described, in_names
from harness.analysis.discovery.library import constant_symbol, named
from harness.analysis.discovery.sampling import FormulaDraws, projected
from harness.storage.opened import OpenRun
from problems.arrays import Floats
from problems.model import Model
from problems.model.expression import Expression, Symbol, to_text


def samples_of(
    finding: Finding, model: Model, parts: Sequence[Drawn], parameters: Mapping[str, Floats]
) -> Samples:
    arguments, total = finding.function.arguments, sum(len(each.values) for each in parts)
    coefficients, constants = {}, {}
    for term, (rows, values) in by_term(parts).items():
        names = [constant_symbol(index) for index in range(len(term.constants))]
        inner: list[Expression] = list(map(Symbol, names))
        text = term.label or to_text(in_names(model, list(arguments), term, inner))
        coefficients[text] = np.zeros(total)
        coefficients[text][rows] = values[:, 0]
        for name, constant, own in zip(names, term.constants, values.T[1:], strict=True):
            constants[f"{name} in {text}"] = np.full(total, np.nan)
            constants[f"{name} in {text}"][rows] = constant.value(own)
    at = named(list(arguments.values()))
    with np.errstate(all="ignore"):
        drawn = np.concatenate([each.candidate.at(at, each.values) for each in parts])
    return Samples(arguments, finding.function.draws, drawn, coefficients, constants, parameters)


def answers(opened: OpenRun, findings: Findings, count: int) -> Iterator[tuple[SparseFit, Samples]]:
    """For each correction, and then for the outputs that are made from it."""
    model, drawn = opened.model, FormulaDraws(findings, opened, count)
    for name, each in findings.corrections.items():
        samples = samples_of(each, model, drawn.formulas[name], drawn.parameters)
        yield described(each, model), samples
        for output in of_outputs(model, each):
            samples = samples_of(output, model, projected(output, output.function.draws)[0], {})
            yield described(output, model), samples

"""The formulas that a fit of `gp` has weighed, in the user's own names."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harness.analysis.discovery.answers import Adequacy
from harness.analysis.discovery.correction_draws import CorrectionDraws
from harness.analysis.discovery.weighed import Finding, Weighed
from harness.storage.opened import OpenRun
from methods.core.residuals.transforms import constrain
from methods.gp.formulas.candidate import Candidate, Formula
from methods.gp.formulas.library import argument_symbol, times
from methods.gp.mixture import Structure, probabilities
from methods.gp.noise import NOISE_MODELS
from methods.gp.sampling import fitted_name, shared_draws
from problems.arrays import Floats
from problems.model.joint import joint_task
from problems.model.logarithms import Logarithms, in_logarithms
from problems.model.task import Task

# Formulas explain the measurements if they have this much of the probability by themselves.
_EXPLAINS = 0.02


class Drawn(NamedTuple):
    candidate: Candidate
    values: Floats
    """A row for each draw."""


def whole_task(opened: OpenRun) -> Task:
    """The task as the method saw it."""
    return joint_task(
        [in_logarithms(each.task, _logarithms(opened)) for each in opened.experiments]
    )


def _logarithms(opened: OpenRun) -> Logarithms:
    return opened.run.study.logarithms if opened.run.study else Logarithms()


def _inner_name(opened: OpenRun, name: str) -> str:
    """Under relative noise, the fit learns a correction as a rate, which its field multiplies."""
    inner = _logarithms(opened).rates.get(name, (name,))[0]
    return fitted_name(opened.experiments[0].task.model, len(opened.experiments), opened.fit, inner)


def _users(opened: OpenRun, name: str, candidate: Candidate) -> Candidate:
    if not (rate := _logarithms(opened).rates.get(name)):
        return candidate
    model = opened.model
    trees = list(map(model.argument, model.corrections[name].arguments))
    field = argument_symbol(trees.index(model.argument(rate[1])))
    return replace(
        candidate, terms=tuple(replace(t, text=times(field, t.text)) for t in candidate.terms)
    )


def _with_formula(opened: OpenRun, name: str) -> Iterator[tuple[Structure, float]]:
    """The components in which a correction has a formula, with their probabilities."""
    structures = opened.fit.diagnostics["structures"]
    for structure, probability in zip(structures, probabilities(structures).tolist(), strict=True):
        if _inner_name(opened, name) in structure["formulas"]:
            yield structure, probability


def finding_in_fit(
    opened: OpenRun, name: str, function: CorrectionDraws, arguments: Mapping[str, Floats]
) -> Finding | None:
    """Components that differ only elsewhere are pooled, under the values of the likeliest.

    A process beside a formula shifts its values, so one that is ruled out does not give them.
    """
    found: dict[frozenset[str], tuple[Weighed, Structure]] = {}
    for structure, probability in sorted(
        _with_formula(opened, name), key=lambda e: e[1] < _EXPLAINS and bool(e[0]["processes"])
    ):
        entries = structure["formulas"][_inner_name(opened, name)]
        formula = Formula.read(entries)
        candidate = _users(opened, name, formula.at(np.array(entries["raws"])))
        covariance = np.reshape(entries["covariance"], (len(formula.units),) * 2)
        new = Weighed(candidate, covariance * np.outer(formula.units, formula.units), 0.0)
        old, first = found.get(candidate.key, (new, structure))
        kind = "with_residual" if formula.has_residual else "probability"
        found[candidate.key] = old._replace(**{kind: getattr(old, kind) + probability}), first
    if not found:
        return None
    weighed, structures = zip(*sorted(found.values(), key=lambda e: -e[0].total), strict=True)
    every = opened.fit.diagnostics["structures"]
    alone = (each for each in every if each["formulas"] and not each["processes"])
    plainest = next(alone, structures[0])
    adequacy = Adequacy(
        plainest["misfit"],
        next(each for each in every if not each["formulas"])["misfit"],
        sum(each.probability for each in weighed) > _EXPLAINS,
    )
    is_systematic = bool(opened.fit.diagnostics.get("has_systematic_errors"))
    parameters = {
        n: v for n, v in structures[0]["parameters"].items() if n in opened.model.unknowns
    }
    is_solved = not (plainest["processes"] or NOISE_MODELS[plainest["noise"]].is_forced)
    return Finding(
        *(name, function, dict(arguments), weighed, parameters, adequacy),
        is_systematic=is_systematic,
        is_solved=is_solved,
    )


def draws_in_fit(opened: OpenRun, name: str, count: int) -> tuple[list[Drawn], dict[str, Floats]]:
    """The draws of a correction's formulas, and those of the parameters that go with them."""
    inner = _inner_name(opened, name)
    found: list[Drawn] = []
    parameters: dict[str, Floats] = {}
    for space, draws in shared_draws(whole_task(opened), opened.fit, count, opened.run.seed):
        if formula := space.hypothesis.formulas.get(inner):
            values = formula.centres + formula.units * space.raws(inner, draws)
            found.append(Drawn(_users(opened, name, formula.candidate), values))
            for own, column in zip(space.unknowns, space.parameter_columns, strict=False):
                new = constrain(draws[:, column], space.hypothesis.unknowns[own], np)
                parameters[own] = np.append(parameters.get(own, []), new)
    return found, {n: each for n, each in parameters.items() if n in opened.model.unknowns}

"""Draws from the posterior over formulas: which terms, their values, and the model's parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from harness.analysis.discovery.candidate import Candidate
from harness.analysis.discovery.correction_draws import correction_draws
from harness.analysis.discovery.drawn import Drawn, expression_of, function_of
from harness.analysis.discovery.finding import Finding
from harness.analysis.discovery.findings import POINTS, Findings
from harness.analysis.discovery.likelihood import Likelihood
from harness.analysis.discovery.refitting import Law
from harness.solving.fitted import FittedDraws, space_time_points
from harness.storage.opened import OpenRun
from methods.base import Function
from methods.core.linear_gaussian.mixture import apportion
from methods.gp.local.rows import Estimate
from methods.gp.parametric.refit import Refit
from methods.gp.parametric.substitution import arguments_of
from problems.arrays import Floats
from problems.model.algebra import substitute
from problems.model.calculus import call
from problems.model.evolution import Evolution
from problems.model.expression import Expression, Symbol

# A draw may lose this much χ² by leaving the tangent plane. Beyond that its step is halved.
_CURVED, _HALVINGS = 4.0, 6


def _normals(count: int, size: int, random: np.random.Generator) -> Floats:
    """In antithetic pairs, so that the mean of few draws is not moved by chance."""
    half = random.standard_normal(((count + 1) // 2, size))
    if len(half) > 2 * size > 0:
        half = np.linalg.qr(half)[0] * np.sqrt(len(half))
    return np.stack([half, -half], axis=1).reshape(2 * len(half), size)[:count]


def _on_the_ridge(candidate: Candidate, steps: Floats, likelihood: Likelihood) -> Floats:
    """The values after the steps, with coefficients that make up for the terms' curvature.

    A loose constant and its term's coefficient lie along a curved ridge, which a Gaussian leaves.
    """
    count, arguments = len(candidate.terms), likelihood.arguments
    values = candidate.values + steps
    if count == len(candidate.values):
        return values
    linear = candidate.at(arguments) + steps @ candidate.jacobian(arguments).T
    aims, rows = linear @ likelihood.weights.T, np.arange(len(steps))
    for halvings in range(_HALVINGS + 1):
        share = 0.5**halvings * (halvings < _HALVINGS)
        values[rows, count:] = candidate.values[count:] + share * steps[rows, count:]
        zero = np.zeros((len(rows), linear.shape[1]))
        columns = np.stack([c + zero for c in candidate.columns(arguments, values[rows])], axis=-1)
        design = np.nan_to_num(likelihood.weights @ columns, posinf=0.0, neginf=0.0)
        left = aims[rows] - np.einsum("dmk,dk->dm", design, values[rows, :count])
        widths = candidate.widths[:count]
        ridge = np.broadcast_to(np.eye(count), (len(rows), count, count))
        inverse = np.linalg.pinv(np.concatenate([design * widths, ridge], axis=1))
        change = np.einsum("dkm,dm->dk", inverse[..., : left.shape[1]], left) * widths
        losses = np.sum((left - np.einsum("dmk,dk->dm", design, change)) ** 2, axis=1)
        is_done = (losses < _CURVED) | (halvings == _HALVINGS)
        values[rows[is_done], :count] += change[is_done]
        if not len(rows := rows[~is_done]):
            break
    return values


class _OfLaw(NamedTuple):
    law: Law
    formulas: dict[str, Drawn]
    steps: Floats
    parameters: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class FormulaDraws:
    findings: Findings
    opened: OpenRun
    count: int

    @cached_property
    def _of_laws(self) -> list[_OfLaw]:
        laws, random = self.findings.laws, np.random.default_rng([self.opened.run.seed, 1])
        odds = np.exp((laws[0].cost - np.array([each.cost for each in laws])) / 2)
        found = []
        for law, count in zip(laws, apportion(self.count, odds / odds.sum()).tolist(), strict=True):
            if count:
                refit, formulas = law.refit, {}
                factor = np.linalg.cholesky(refit.covariance)
                steps = _normals(count, len(factor), random) @ factor.T
                for name, candidate in law.fitted.items():
                    own = steps[:, refit.places(name)] * law.candidates[name].units
                    likelihood = self.findings.corrections[name].ranking.likelihood
                    formulas[name] = Drawn(candidate, _on_the_ridge(candidate, own, likelihood))
                found.append(_OfLaw(law, formulas, steps, refit.parameters(steps)))
        return found

    @cached_property
    def _estimates(self) -> list[tuple[Refit, Estimate]]:
        random = np.random.default_rng([self.opened.run.seed, 2])
        return [
            (law.refit, law.refit.estimates(steps, random)) for law, _, steps, _ in self._of_laws
        ]

    @cached_property
    def _projected(self) -> tuple[dict[str, list[Drawn]], dict[str, Floats]]:
        """Each of the fit's own draws, moved onto a formula; and how that moves its parameters."""
        formulas = {}
        shifts: dict[str, Any] = {}
        for name, finding in self.findings.corrections.items():
            function = correction_draws(self.opened, name, self.count, POINTS)
            formulas[name], changes = projected(finding, function.draws)
            for parameter, slopes in finding.linked.items():
                shifts[parameter] = shifts.get(parameter, 0.0) + (changes @ slopes)[:, None]
        return formulas, shifts

    @cached_property
    def formulas(self) -> dict[str, list[Drawn]]:
        """Of each correction that has a function of its own."""
        with np.errstate(all="ignore"):
            if not self.findings.laws:
                return self._projected[0]
            return {n: [e.formulas[n] for e in self._of_laws] for n in self.findings.corrections}

    @cached_property
    def functions(self) -> dict[str, Function]:
        return {
            name: function_of(self.formulas[name], tuple(finding.function.arguments))
            for name, finding in self.findings.corrections.items()
        }

    @property
    def parameters(self) -> dict[str, Floats]:
        """The model's shared parameters, if they were fitted with the formulas."""
        if not self.findings.laws:
            return {}
        own = [each.parameters for each in self._of_laws]
        return {name: np.concatenate([each[name] for each in own]) for name in own[0]}

    def fitted(
        self, flexible: list[FittedDraws], evolution: Evolution, nodes: Floats
    ) -> FittedDraws:
        """In place of the same number of the fit's own draws."""
        own = max(flexible, key=lambda each: each.count)
        along = {
            name: each for name, each in own.along.items() if name in self.opened.model.sources
        }
        model, formulas = self.opened.model, {}
        constants: dict[str, Floats] = {}
        for name in model.corrections:
            owner = model.function_of(name)
            tree, own_constants = expression_of(self.formulas[owner], f"{owner}|")
            places = map(model.corrections[owner].arguments.index, self.functions[owner].arguments)
            formulas[name] = substitute(tree, arguments_of(model, name, tuple(places)))
            constants |= own_constants
        own = replace(
            own,
            functions=self.functions,
            along=along,
            formulas=formulas,
            formula_constants=constants,
        )
        if not self.findings.laws:
            shifts = self._projected[1]
            return replace(
                own, unknowns={n: v + shifts.get(n, 0.0) for n, v in own.unknowns.items()}
            )
        begin = self.opened.experiments[0].task.domain[evolution.time][0]
        points = space_time_points(evolution, np.array([begin]), nodes)
        values = [refit.values(estimate, points) for refit, estimate in self._estimates]

        def drawn(expression: Expression) -> Floats:
            return np.concatenate([each.of(expression) for each in values])

        unknowns = {name: drawn(Symbol(name))[:, :1] for name in own.unknowns}
        unknowns |= {name: each[:, None] for name, each in self.parameters.items()}
        start = {name: drawn(each) for name, each in self._state(evolution).items()}
        return replace(own, count=self.count, unknowns=unknowns, start=start)

    def _state(self, evolution: Evolution) -> Mapping[str, Expression]:
        """In the names of the refits, which have the logarithm of a field with relative noise."""
        study, model = self.opened.run.study, self.findings.laws[0].refit.state.system.records.model
        logged = {n: study.logarithms.of[n] for n in study.logarithms.fields} if study else {}
        axis = model.coordinates.index(evolution.time)
        return {
            evolution.rate(name, k): model.along(
                call("exp", Symbol(logged[name])) if name in logged else Symbol(name), (axis,) * k
            )
            for name, order in evolution.orders.items()
            for k in range(order)
        }


def projected(finding: Finding, draws: Floats) -> tuple[list[Drawn], Floats]:
    """Each draw's least-squares formula, and by how much that changes the draw."""
    likelihood, shares = finding.ranking.likelihood, finding.probabilities
    counts = apportion(len(draws), shares / shares.sum())
    deviations = np.split(draws - draws.mean(axis=0), np.cumsum(counts)[:-1])
    found = []
    for candidate, own in zip(finding.ranking.candidates, deviations, strict=True):
        if len(own):
            design = likelihood.weights @ candidate.jacobian(likelihood.arguments)
            steps = own @ likelihood.weights.T @ design @ finding.covariance(candidate)
            found.append(Drawn(candidate, _on_the_ridge(candidate, steps, likelihood)))
    values = [each.candidate.at(likelihood.arguments, each.values) for each in found]
    return found, np.concatenate(values) - draws

"""Formulas fitted to the measurements, together with the fields and the model's parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from methods.core.residuals.transforms import constrain, slope_of
from methods.gp.local.refinement import with_finer_mesh
from methods.gp.local.residuals import updated_noise
from methods.gp.local.rows import Estimate, LocalValues, Points, Rows
from methods.gp.local.spatial.system import SpatialSystem
from methods.gp.local.stage import MOST_EFFECTIVE
from methods.gp.local.starts import with_rounded_edges
from methods.gp.local.step import Linearisation, Outcome, State
from methods.gp.local.system import Formulation
from methods.gp.local.weighting import Noise
from methods.gp.parametric.origin import SYSTEMATIC, Origin
from methods.gp.parametric.substitution import Parametric, arguments_of
from methods.gp.spectrum import UNKNOWN_STD
from problems.arrays import Floats
from problems.model.algebra import substitute
from problems.model.calculus import partial_derivative
from problems.model.edges import clamped
from problems.model.expression import Expression, compiled, symbols

# A fit has converged when its next step would gain less than this in χ².
_SETTLED = 0.2
_NOISE_STEPS, _SAME_NOISE = 4, 0.05
_FEWEST_EFFECTIVE = 20
_LOOSER = (300.0, 20.0)
# What each coefficient costs beside the band's arithmetic, as a bandwidth.
_OVERHEAD = 60
# A draw of a bounded parameter stays within this many raw units of the mode.
_FAR = 4.0
_FEWEST_FACTORS, _MOST_ENTRIES = 8, 2 * 10**5


@dataclass(frozen=True, eq=False)
class Refit:
    origin: Origin
    formulas: Mapping[str, Parametric]
    state: State

    @classmethod
    def of(cls, origin: Origin, formulas: Mapping[str, Parametric]) -> Self:
        return cls(origin, formulas, origin.state(formulas))

    def with_formulas(self, formulas: Mapping[str, Parametric]) -> Self:
        """From the same fields, parameters and noise."""
        hypothesis, space = self.origin.substitution(formulas)
        shared, count = np.zeros(space.size), len(self.origin.parameters)
        shared[:count] = self.state.estimate.shared[:count]
        form = Formulation(self.state.system.records, hypothesis, {})
        state = replace(
            self.state, estimate=replace(self.state.estimate, space=space, shared=shared)
        )
        state = state.measured(replace(self.state.system, formulation=form))
        return replace(self, formulas=formulas, state=with_rounded_edges(state))

    def converged(self, steps: int) -> Self:
        """At the mode, for the noise as it is. Raises FloatingPointError if that is not finite."""
        found = self
        for _ in range(steps):
            if found._gain < _SETTLED or not (outcome := found.linear.step()).share:
                break
            found = replace(found, state=replace(found.state, estimate=outcome.estimate))
        return found

    def tightened(self, steps: int) -> Self:
        """As `converged`, by way of looser equations, which have fewer false optima."""
        found, noise = self, self.state.noise
        for ratio in (*(factor * noise.ratio for factor in _LOOSER), noise.ratio):
            state = replace(found.state, noise=replace(noise, ratio=ratio))
            found = replace(found, state=state).converged(steps)
        return found

    def with_own_noise(self) -> Self:
        """With the noise that its residuals show, on a mesh that resolves it."""
        settings, found = self.origin.settings, self
        if (finer := with_finer_mesh(self.state, 1.0)) is not self.state:
            found = replace(self, state=finer).converged(settings.steps)
        for _ in range(_NOISE_STEPS):
            linear = found.linear
            at_rest = Outcome(linear.estimate, linear.residuals, 0.0, 0.0, 1.0)
            # Correlation shows in the estimates of the shared unknowns, so it takes some.
            least = 0.0 if linear.estimate.space.size else found.state.noise.tempering
            noise = updated_noise(linear, at_rest, settings.min_noise, (least, np.inf))
            noise = _counted(noise, self.origin.least_tempering)
            if noise.distance(found.state.noise) < _SAME_NOISE:
                break
            found = replace(found, state=replace(found.state, noise=noise)).converged(
                settings.steps
            )
        return found

    def halved(self) -> Self:
        """On intervals half as long, if that changes the misfit.

        A flexible correction makes up for the mesh's small errors, which a long record adds up. A
        formula cannot, but for a false term.
        """
        system = self.state.system
        if isinstance(system, SpatialSystem):
            return self
        mesh = system.mesh.split(np.full(len(system.mesh), 2))
        state = self.state.measured(replace(system, mesh=mesh, cut=system.cut.repeat(2)))
        finer = replace(self, state=state).converged(self.origin.settings.steps)
        return finer if finer.misfit < self.misfit - 1 else self

    @cached_property
    def linear(self) -> Linearisation:
        return Linearisation(self.state, 0)

    @property
    def work(self) -> float:
        """Roughly the arithmetic of one step."""
        mesh = self.state.system.mesh
        return float(mesh.size * (_OVERHEAD + mesh.states + mesh.stride) ** 2)

    @property
    def _gain(self) -> float:
        linear, answer = self.linear, self.linear.responses
        now = linear.energy(linear.residuals, linear.estimate.shared)
        least = linear.energy(answer.left[:, 0], linear.estimate.shared + answer.shared[:, 0])
        return 2 * (now - least) * linear.tempering / self.state.noise.tempering

    @cached_property
    def _prior_stds(self) -> Floats:
        return np.maximum(UNKNOWN_STD, np.abs(self.state.estimate.shared))

    @property
    def misfit(self) -> float:
        """χ², with the priors of the fields and of the model's parameters."""
        own = (self.state.estimate.shared / self._prior_stds)[: len(self.origin.parameters)]
        return float(np.sum(self.linear.residuals**2) / self.state.noise.tempering + own @ own)

    @cached_property
    def errors(self) -> dict[str, Floats]:
        """Of each quantity's measurements, in their own units."""
        blocks, estimate = self.state.system.of_kind("observation"), self.state.estimate
        return {n: rows.residuals(LocalValues(rows.points, estimate)) for (_, n, rows), _ in blocks}

    @cached_property
    def covariance(self) -> Floats:
        """Of the model's parameters and then the formulas' constants, in raw units."""
        reduced = self.linear.elimination.reduced / np.sqrt(self.state.noise.tempering)
        factor = np.linalg.qr(np.vstack([reduced, np.diag(1 / self._prior_stds)]), "r")
        inverse = np.linalg.inv(factor)
        return np.asarray(inverse @ inverse.T)

    def places(self, name: str) -> slice:
        """Of one formula's constants, among the shared unknowns."""
        before = list(self.formulas)[: list(self.formulas).index(name)]
        first = len(self.origin.parameters) + sum(self.formulas[each].size for each in before)
        return slice(first, first + self.formulas[name].size)

    def arguments(self, name: str) -> list[Floats]:
        """What a formula reads along the solutions, over all the corrections that use it."""
        model, values = self.state.system.records.model, self.state.measured().sizes.values
        uses = [
            arguments_of(model, use, self.formulas[name].arguments).values()
            for use in model.corrections
            if model.function_of(use) == name
        ]
        return [np.concatenate(list(map(values.of, same))) for same in zip(*uses, strict=True)]

    def responses(self, name: str, terms: Sequence[Expression], mixing: Floats) -> Floats:
        """How the residuals change, with the fields following, as each of some functions is added
        to a formula. A column of `mixing` has one function's share of each of the `terms`."""
        linear, model = self.linear, self.state.system.records.model
        columns = np.zeros((len(linear.weights), mixing.shape[1]))
        for expression, rows, place in self._blocks():
            values = LocalValues(rows.points, linear.estimate)
            for symbol in symbols(expression):
                base, order = model.derivative(symbol)
                if base in model.corrections and model.function_of(base) == name:
                    slope = partial_derivative(expression, symbol)
                    slope = self.state.system.formulation.prepared(slope)
                    inner = arguments_of(model, base, self.formulas[name].arguments)
                    trees = (model.along(substitute(each, inner), order) for each in terms)
                    zero = np.zeros(len(rows.points))
                    own = [compiled(clamped(each))(values) + zero for each in trees]
                    mixed = np.nan_to_num(own, posinf=0.0, neginf=0.0).T @ mixing
                    columns[place] += (values.of(slope) * linear.weights[place])[:, None] * mixed
        return np.asarray(linear.elimination.solve(columns)[1] / self._root_tempering)

    def linearised(self) -> tuple[Floats, Floats, Floats]:
        """The residuals and their derivatives by the shared unknowns, with the fields following;
        and those unknowns' prior standard deviations."""
        elimination = self.linear.elimination
        left = elimination.solve(self.linear.residuals[:, None])[1][:, 0]
        root = self._root_tempering
        return left / root, elimination.reduced / root, self._prior_stds

    @property
    def _root_tempering(self) -> float:
        return float(np.sqrt(self.state.noise.tempering))

    def _blocks(self) -> Iterator[tuple[Expression, Rows, slice]]:
        """Each block of rows that may read a correction, with its expression as it was written."""
        system, model = self.state.system, self.state.system.records.model
        written = {
            "observation": map(model.quantities().__getitem__, system.records.readings),
            "condition": (model.residual(each.equation) for each in model.conditions),
            "equation": map(model.residual, model.equations),
        }
        for (kind, _, rows), place in zip(system.blocks, system.places, strict=True):
            if kind in written:
                assert isinstance(rows, Rows)
                yield next(written[kind]), rows, place

    def parameters(self, steps: Floats) -> dict[str, Floats]:
        """The model's shared parameters, for a row of raw steps from the mode for each draw.

        An equation is nearer linear in a parameter than in its logarithm, so the step is taken in
        the parameter itself, unless that would take it most of the way to a bound.
        """
        found, unknowns = {}, self.state.system.records.model.unknowns
        for index, name in enumerate(self.origin.parameters):
            raw, unknown = self.state.estimate.shared[index], unknowns[name]
            value = constrain(raw, unknown, np) + slope_of(raw, unknown) * steps[:, index]
            ends = [constrain(raw + each, unknown, np) for each in (-_FAR, _FAR)]
            is_bounded = (unknown.min, unknown.max) != (None, None)
            found[name] = value.clip(min(ends), max(ends)) if is_bounded else value
        return found

    def estimates(self, steps: Floats, random: np.random.Generator) -> Estimate:
        """Draws of the fields that go with the steps of the shared unknowns."""
        elimination, estimate = self.linear.elimination, self.linear.estimate
        count = min(len(steps), max(_FEWEST_FACTORS, _MOST_ENTRIES // len(self.linear.weights)))
        noise = elimination.solve(random.standard_normal((len(self.linear.weights), count)))[0]
        mixing = random.standard_normal((len(steps), count)) / np.sqrt(count)
        local = self._root_tempering * mixing @ noise.T - steps @ elimination.following.T
        return estimate.moved(local, steps)

    def values(self, estimate: Estimate, points: Floats) -> LocalValues:
        """At points of the first experiment."""
        places = estimate.mesh.places(np.zeros(len(points), np.intp), points)
        return LocalValues(Points(self.state.system.records, estimate.mesh, places), estimate)


def _counted(noise: Noise, floor: float) -> Noise:
    """Systematic errors do not average out, so a record that has them counts as a short one.

    And a formula is not asked to follow exact data more closely than the least noise.
    """
    count = sum(map(len, noise.weights.values()))
    least = count / MOST_EFFECTIVE if noise.tempering > SYSTEMATIC else 1.0
    tempering = float(np.clip(noise.tempering, least, max(count / _FEWEST_EFFECTIVE, 1.0)))
    return replace(noise, tempering=max(tempering, floor))

"""The residuals to first order on a mesh, whose fields are eliminated through their band."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from methods.core.linear_gaussian.evidence import Evidence, Hyperparameters
from methods.core.linear_gaussian.noise import NoisePrior
from methods.core.linear_gaussian.posterior import NormalEquations, Posterior
from methods.gp.linearisation import Linearisation, Outcome, Unknowns
from methods.gp.local.determinants import Determinants
from methods.gp.local.elimination import Elimination
from methods.gp.local.noise import Noise, Whitening
from methods.gp.local.outliers import Contamination
from methods.gp.local.rows import Estimate, Jacobian
from methods.gp.local.sizes import Sizes
from methods.gp.local.system import System
from methods.gp.spectrum import UNKNOWN_STD
from problems.arrays import Floats

PROBES = 8
"""The number of simulated sets of noise in the equations, and again of that in all other rows."""
# The factor on a prior that holds back only what the data say nothing of.
_WIDE, _LONGEST_GAIN = 100.0, 1.0


@dataclass(frozen=True, eq=False)
class State:
    """Where a search stands."""

    sizes: Sizes
    estimate: Estimate
    hyperparameters: Floats
    noise: Noise
    held_above: float = np.inf
    """The shared parameters stay as they are while an equation's tolerance is above this."""

    @property
    def system(self) -> System:
        return self.sizes.system

    def measured(self, system: System | None = None) -> "State":
        """With the sizes of its own estimate, and perhaps on another system."""
        system = system or self.system
        estimate = (
            self.estimate if system.mesh is self.estimate.mesh else self.estimate.on(system.mesh)
        )
        sizes = replace(self.sizes, system=system, estimate=estimate)
        return replace(self, sizes=sizes, estimate=estimate)


class Response(NamedTuple):
    """The least-squares answer to some residuals, with a column for each set of them."""

    local: Floats
    shared: Floats
    left: Floats
    """The residuals that remain."""


class BandedLinearisation(Linearisation[State]):
    def __init__(
        self, state: State, evidence_steps: int, near: float, last_step: Floats | None
    ) -> None:
        """`last_step` is the hyperparameters' last; one that turns back is then damped."""
        system, estimate, space = state.system, state.estimate, state.estimate.space
        # A prior as wide as it takes to reach the estimate has heavy tails, so that the data can
        # overrule a guess that is wrong by orders of magnitude.
        raws = (estimate.shared[space.places[name].start] for name in space.unknowns)
        space = replace(space, widths=tuple(max(UNKNOWN_STD, abs(raw)) for raw in raws))
        self.state, self.space, self.estimate = state, space, replace(estimate, space=space)
        self.centre = Unknowns(estimate.local, estimate.shared)
        self.whitening = Whitening(state.noise, state.sizes)
        self.errors = system.errors(self.estimate) if self.whitening.likelihoods else {}
        """Those of the measurements, if some are not normal."""
        weights, self.slopes = self.whitening.weights, np.ones(len(self.whitening.weights))
        """The derivative of each row's equivalent error by its own."""
        for name, (likelihood, place) in self.whitening.likelihoods.items():
            self.slopes[place] = likelihood.slopes(self.errors[name])
        self.residuals, jacobian = system.linearised(self.estimate, weights * self.slopes)
        for name, (likelihood, place) in self.whitening.likelihoods.items():
            self.residuals[place] = weights[place] * likelihood.equivalent(self.errors[name])
        if self.whitening.lags.any():
            matrix = self.whitening.decorrelation()
            self.residuals, (fields, own, dense) = matrix @ self.residuals, jacobian
            jacobian = Jacobian(matrix @ fields, matrix @ own, matrix @ dense)
        if not (np.isfinite(self.residuals).all() and np.isfinite(jacobian.shared).all()):
            raise FloatingPointError("The linearised equations are not finite.")
        self._free = np.ones(space.size)
        if state.noise.tolerances.max() > state.held_above:
            self._free[space.size - len(space.unknowns) :] = 0
            jacobian.shared[:] *= self._free
        self._jacobian = jacobian
        mesh, share = system.mesh, state.noise.relative(state.sizes.survey)
        self._units = share * mesh.units(state.sizes.spreads)
        self.elimination = Elimination(
            jacobian,
            system.are("equation", "condition", "event") & (np.diff(jacobian.fields.indptr) > 0),
            self._units,
            mesh.owners[system.intervals],
            np.searchsorted(mesh.offsets[mesh.firsts], np.arange(mesh.size), "right") - 1,
        )
        self.following = self.elimination.following
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.residuals), PROBES))
        is_equation = system.are("equation")[:, None]
        self._probes = np.hstack([signs * is_equation, signs * ~is_equation])
        """White residuals, whose responses estimate traces (Hutchinson, 1989)."""
        self._solved = self.elimination.solve(np.column_stack([self.residuals, self._probes]))
        squares = (self._solved[1][system.is_noise] ** 2).sum(axis=0)
        expected = squares[1:].sum() / PROBES
        self.damping = max(1.0, float(squares[0] / (expected + 3 * np.sqrt(2 * expected) + 1)))
        """Far from the mode, the misfit that is left counts as noise, which keeps steps modest."""
        reduced, level = self.elimination.reduced, np.log([self.damping])
        terms = NormalEquations.of(
            np.arange(space.size), reduced, reduced @ estimate.shared - self._solved[1][:, 0]
        )
        self._offset = np.zeros(len(self.residuals))
        """Added to the residuals, it gives the shared unknowns the pull of the log determinants."""
        self._by_fields = float(np.sum((self.residuals - self.reduced_residuals) ** 2)) / 2
        # The determinants mean little until the fields are near their mode, so with noisy
        # equations nothing else moves before that.
        self.is_held = state.noise.model.is_forced and self._by_fields > near
        self.has_determinants = state.noise.model.is_forced and not self.is_held
        if self.is_held:
            self._free[:] = 0
        elif self.has_determinants and space.size:
            terms = self._with_determinants(terms)
        self.evidence = Evidence(
            [terms],
            space.prior,
            NoisePrior(level, level, np.zeros(1), np.zeros(1, bool)),
            Hyperparameters(state.hyperparameters, level),
            last_step,
        )
        if space.processes and evidence_steps and not self.is_held:
            self.evidence = self.evidence.maximised(0.05, evidence_steps)

    @property
    def prior_stds(self) -> Floats:
        return self.evidence.posterior.prior_stds

    @property
    def reduced_residuals(self) -> Floats:
        """What the fields alone cannot take away of the residuals."""
        return self._solved[1][:, 0]

    @cached_property
    def determinants(self) -> Determinants:
        solutions, left = (each[:, 1:] for each in self._solved)
        return Determinants(
            self.state.system,
            self.estimate,
            self.whitening.weights,
            self._jacobian.fields,
            solutions,
            self._probes - left,
        )

    def _with_determinants(self, terms: NormalEquations) -> NormalEquations:
        """It also moves the residuals by the offset that has the determinants' gradient."""
        space, shared, reduced = self.estimate.space, self.estimate.shared, self.elimination.reduced
        by_local, by_shared, curvature = self.determinants.derivatives
        gradient = self._free * (by_shared - by_local @ self.elimination.following)
        stds = _WIDE * np.exp(space.prior.log_variances(space.prior.mean) / 2)
        self._offset = reduced @ Posterior([terms], np.ones(1), stds).solve(gradient)
        self.residuals = self.residuals + self._offset
        self._solved[1][:, 0] += self._offset
        terms = NormalEquations.of(terms.columns, reduced, reduced @ shared - self._solved[1][:, 0])
        pull = curvature @ shared
        return terms + NormalEquations(terms.columns, curvature, pull, float(shared @ pull), 0)

    def residuals_at(self, unknowns: Unknowns) -> Floats:
        estimate = replace(self.estimate, local=unknowns.local, shared=unknowns.shared)
        return self.whitening(self.state.system.residuals(estimate)) + self._offset

    def change(self, step: Unknowns) -> Floats:
        steps, system = replace(self.estimate, local=step.local), self.state.system
        fields, own, dense = self._jacobian
        by_own = steps.own[:, system.mesh.owners[system.intervals]] * own
        return np.asarray((fields @ steps.fields.T).T + by_own.sum(axis=-1) + step.shared @ dense.T)

    def respond(self, residuals: Floats) -> Response:
        return self._response(*self.elimination.solve(residuals), 0.0)

    def _response(self, local: Floats, left: Floats, pull: Floats | float) -> Response:
        reduced, following = self.elimination.reduced, self.elimination.following
        gradient = (left.T @ reduced / self.damping + pull) * self._free
        shared = -self.evidence.posterior.solve(gradient).T
        return Response(-local - following @ shared, shared, left + reduced @ shared)

    @cached_property
    def responses(self) -> Response:
        """To the residuals, which is the Gauss–Newton step, and then to each probe."""
        pull = np.zeros((1 + 2 * PROBES, self.estimate.space.size))
        pull[0] = self.estimate.shared / self.prior_stds**2
        return self._response(*self._solved, pull)

    def energy(self, residuals: Floats, shared: Floats) -> float:
        whitened = shared / self.prior_stds
        return float(residuals @ residuals / self.damping + whitened @ whitened) / 2

    def direction(self, shared: Floats | None = None) -> tuple[Unknowns, Floats]:
        shared = self.responses.shared[:, 0] if shared is None else shared
        change = self.reduced_residuals + self.elimination.reduced @ shared - self.residuals
        return Unknowns(-self._solved[0][:, 0] - self.following @ shared, shared), change

    def cancelling(self, errors: Floats) -> Unknowns:
        local, shared, _ = self.respond(errors.T)
        return Unknowns(local.T, shared.T)

    def beyond_fields(self, errors: Floats) -> Floats:
        return np.asarray((self.elimination.solve(errors.T)[1] ** 2).sum(axis=0))

    def parameter_steps(self, step: Unknowns) -> Iterator[tuple[str, Floats]]:
        yield from super().parameter_steps(step)
        own = replace(self.estimate, local=step.local).own
        yield from zip(self.state.system.records.own, own.T, strict=True)

    @cached_property
    def left(self) -> Floats:
        """The residuals that the step leaves, and then what a fit would leave of each probe."""
        found = self.responses.left.copy()
        found[:, 0] -= self._offset
        return found

    @cached_property
    def freedoms(self) -> Floats:
        """Each row's expected square at the optimum: one, less its leverage."""
        return np.asarray((self.left[:, 1:] ** 2).sum(axis=1) / PROBES)

    @property
    def influence(self) -> Floats:
        """The change in the rows along some draws of the shared unknowns, or else of the fields."""
        explained = self._solved[1] - self.responses.left
        return np.asarray(explained[:, 1:] if explained.any() else self._probes - self.left[:, 1:])

    def _start_prior(self) -> float:
        """The log of a factor that turns the wide prior on the experiments' starts into Jeffreys's.

        A wide prior favours dynamics that forget their start, by a little for each experiment. With
        many experiments, that would outweigh the data. One experiment's share of it is kept.
        """
        system, count = self.state.system, len(self.state.system.records)
        if count == 1 or not (places := [place for _, place in system.of_kind("start")]):
            return 0.0
        columns = np.zeros((len(self.residuals), len(places)))
        for index, place in enumerate(places):
            columns[place, index] = 1
        rows = np.r_[tuple(places)]
        explained = (
            self._jacobian.fields[rows] @ self.elimination.solve(columns)[0][: system.mesh.size]
        )
        covariances = explained.reshape(len(places), count, -1).transpose(1, 0, 2)
        return self.log_jeffreys_factor(np.linalg.svd(covariances, compute_uv=False))

    def log_jeffreys_factor(self, shares: Floats) -> float:
        """For directions of the starts in which these shares of the prior's variance are left."""
        noise, logs = self.state.noise.relative(self.state.sizes.survey), np.log(shares + 1e-14) / 2
        return float((1 - 1 / len(self.state.system.records)) * np.sum(np.log(noise) - logs))

    def log_evidence(self, outcome: Outcome) -> float:
        """At the present noise, and up to a constant that all fits share."""
        evidence, posterior = self.evidence, self.evidence.posterior
        before = np.sum((self.estimate.shared / self.prior_stds) ** 2)
        squares = np.sum((self.residuals - self._offset) ** 2) + before
        # The determinants are known to first order alone, which says nothing of a long step of
        # the shared unknowns.
        prior = np.sum((outcome.unknowns.shared / self.prior_stds) ** 2)
        gain = float(np.sum(self.residuals**2 - outcome.residuals**2) + before - prior) / 2
        if self._offset.any():
            gain = min(gain, self._by_fields + _LONGEST_GAIN)
        squares -= 2 * gain
        determinants = self.elimination.log_determinant + posterior.log_determinant
        occam = evidence.log_marginal - evidence.log_evidence if len(evidence.at.prior) else 0.0
        occam += self._start_prior()
        errors = outcome.residuals - self._offset
        for (_, name, _), place in self.state.system.of_kind("observation"):
            weights = self.state.noise.weights[name]
            occam += Contamination(errors[place] / weights).log_ratio(weights)
        occam += sum(each.log_ratios.sum() for each, _ in self.whitening.likelihoods.values())
        normaliser = self.state.system.log_normaliser(
            self._jacobian.fields, self.whitening.weights, self._units
        )
        return float(normaliser + occam - (squares + determinants) / 2)

"""The residuals to first order on a global series, all of whose coefficients are shared.

A block that is linear is kept as its normal equations alone, so it counts in the energy and has no
place among the residuals. Chen et al. (2021) solve nonlinear PDEs by the same linearisation.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from methods.core.linear_gaussian.evidence import Evidence, Hyperparameters, convergence_tolerance
from methods.core.linear_gaussian.noise import NoisePrior
from methods.core.linear_gaussian.posterior import Indices, Posterior
from methods.gp.linearisation import Linearisation, Outcome, Unknowns
from methods.gp.series.misfits import Misfit
from methods.gp.space import Space
from problems.arrays import Floats

_DRAWS_AT_ONCE = 25
# A search is hopeless if this many more steps like its last would not reach its aim.
_PATIENCE = 5


class State(NamedTuple):
    space: Space
    misfits: Sequence[Misfit]
    noise_prior: NoisePrior
    coefficients: Floats
    at: Hyperparameters
    aim: float = -np.inf
    """The log evidence that it has to reach, to be of any use."""
    last: float = -np.inf
    """The log evidence before the last step."""


class DenseLinearisation(Linearisation[State]):
    def __init__(self, state: State, evidence_steps: int, last_step: Floats | None) -> None:
        self.state, self.space, centre = state, state.space, state.coefficients
        self.centre, self.following = Unknowns(np.zeros(0), centre), np.zeros((0, len(centre)))
        # The derivatives of a long block are made again when they are needed, to bound the memory.
        self._pieces = {
            each: list(each.pieces(centre)) if each.is_short else []
            for each in state.misfits
            if not each.is_linear
        }
        terms = [each.linearised(centre, self._pieces.get(each, ())) for each in state.misfits]
        self._first = Evidence(terms, self.space.prior, state.noise_prior, state.at, last_step)
        self.evidence = self._first.maximised(convergence_tolerance(len(centre)), evidence_steps)
        self._has_tried = evidence_steps > 0
        self._stds = dict(zip(state.misfits, np.exp(self.evidence.at.noise / 2), strict=True))
        self.residuals = self.residuals_at(self.centre)

    def _jacobians(self) -> Iterator[tuple[Indices, Indices, Floats, float]]:
        """Each piece's rows and columns, its derivatives, and its noise level."""
        first = 0
        for misfit, pieces in self._pieces.items():
            places = np.arange(first, first := first + len(misfit.block.points))
            for rows, _, jacobian in pieces or misfit.pieces(self.centre.shared):
                yield places[rows], misfit.columns, jacobian, self._stds[misfit]

    def residuals_at(self, unknowns: Unknowns) -> Floats:
        def at(shared: Floats) -> Floats:
            parts = (each.rows(shared) / self._stds[each] for each in self._pieces)
            return np.concatenate([shared[..., :0], *parts], axis=-1)

        if (shared := unknowns.shared).ndim == 1:
            return at(shared)
        return np.vstack(list(map(at, np.array_split(shared, len(shared) // _DRAWS_AT_ONCE + 1))))

    def energy(self, residuals: Floats, shared: Floats) -> float:
        total = residuals @ residuals + np.sum((shared / self.evidence.posterior.prior_stds) ** 2)
        for misfit, term in zip(self.state.misfits, self.evidence.terms, strict=True):
            if misfit.is_linear:
                # As a difference from the centre, which keeps its digits on exact data.
                new, old = shared[term.columns], self.centre.shared[term.columns]
                total += (
                    (new - old) @ (term.gram @ (new + old) - 2 * term.rhs) / self._stds[misfit] ** 2
                )
        return float(total / 2)

    def change(self, step: Unknowns) -> Floats:
        found = np.empty((*step.shared.shape[:-1], len(self.residuals)))
        for rows, columns, jacobian, std in self._jacobians():
            found[..., rows] = step.shared[..., columns] @ jacobian.T / std
        return found

    def direction(self, shared: Floats | None = None) -> tuple[Unknowns, Floats]:
        full = self.evidence.posterior.mean - self.centre.shared
        step = Unknowns(self.centre.local, full if shared is None else shared)
        return step, self.change(step)

    def _gradients(self, errors: Floats) -> Floats:
        found = np.zeros((len(errors), self.space.size))
        for rows, columns, jacobian, std in self._jacobians():
            found[:, columns] += errors[:, rows] @ jacobian / std
        return found

    def cancelling(self, errors: Floats) -> Unknowns:
        return Unknowns(errors[:, :0], -self.evidence.posterior.solve(self._gradients(errors)))

    @cached_property
    def _of_fields(self) -> Posterior:
        """With all but the fields held."""
        stds = self.evidence.posterior.prior_stds * self.space.is_field
        return Posterior(self.evidence.terms, np.exp(self.evidence.at.noise), stds)

    def beyond_fields(self, errors: Floats) -> Floats:
        gradients = self._gradients(errors)
        explained = (self._of_fields.solve(gradients) * gradients).sum(axis=1)
        return np.asarray((errors**2).sum(axis=1) - explained)

    @property
    def gain(self) -> float:
        is_still = self._has_tried and self.evidence is self._first
        return 0.0 if is_still else self._first.newton.gain

    def log_evidence(self, outcome: Outcome) -> float:
        return self.evidence.log_marginal - outcome.shortfall

    def advanced(self, outcome: Outcome, share: float) -> State:
        """The noise has moved with the prior's hyperparameters."""
        at, last = self.evidence.at, self.evidence.log_evidence
        return self.state._replace(coefficients=outcome.unknowns.shared, at=at, last=last)

    @property
    def is_hopeless(self) -> bool:
        now = self.evidence.log_evidence
        return now + _PATIENCE * abs(now - self.state.last) < self.state.aim

"""The mode on a mesh, and on the finer meshes and bases that it asks for."""

import logging
import sys
import weakref
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from methods.gp.linearisation import Outcome
from methods.gp.local.corrections import fitted_to_arguments, with_finer_bases
from methods.gp.local.linearisation import BandedLinearisation, State
from methods.gp.local.noise import EXACT
from methods.gp.local.noise_estimate import NoiseEstimate
from methods.gp.local.refinement import with_finer_mesh
from methods.gp.local.rows import LocalValues, Rows
from methods.gp.mode import DECISIVE, Mode, log_prior_of
from methods.gp.optimise import NEAR, Stopping, optimise
from methods.gp.settings import GpSettings
from problems.arrays import Floats
from problems.model.calculus import partial_derivative

_log = logging.getLogger(__name__)

# A field returns from beyond a bound in the first share of a radian, or in the second times its
# equation's tolerance. Pushed at its usual rate, it lies beyond by that share of its spread.
_RETURN, _EASE = 1e-3, 0.3
# The number of measurements that doubles every tolerance.
_MANY_ROWS = 1000
# The data show the noise in an equation if they fix this many of its values.
_SEEN = 2.0
_REFINEMENTS, _GROWN = 8, 1.1


@dataclass(frozen=True)
class Goal:
    """How closely a mode is sought."""

    tolerance: float
    """A gain in log density that is too small to go on for."""
    steps: int
    most_noise: float = np.inf
    """The largest level of independent errors, as a multiple of its model-free estimate."""
    evidence_steps: int = 3


# On the way, the noise may not grow far beyond its model-free estimate, or the signal would pass
# for it.
STAGE, FINAL = Goal(0.5, 12, most_noise=2.0), Goal(0.03, sys.maxsize)


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalMode(Mode):
    state: State
    linear: "Iteration"
    steps: int

    @property
    def field_size(self) -> int:
        return self.state.system.mesh.size

    @property
    def log_marginal(self) -> float | None:
        """An ODE's conditions enter the fit as measurements of its start, so their own prior
        density is divided out, with their part of Jeffreys's prior. A PDE's prior is conditioned on
        them already."""
        sizes, system = self.linear.state.sizes, self.linear.state.system
        found = self.log_evidence - np.log(2 * np.pi) / 2 * system.are("observation").sum()
        widths = {block.name: sizes.fixed[place] for block, place in system.of_kind("start")}
        for (*_, rows), place in system.of_kind("condition") if widths else ():
            assert isinstance(rows, Rows)
            values = LocalValues(rows.points, self.state.estimate)
            parts = [values.of(e) * widths[n] for n, e in rows.partials.items() if n in widths]
            if parts:
                prior = np.linalg.norm(parts, axis=0)
                shares = (prior * self.linear.whitening.weights[place]) ** -2.0
                found += np.log(prior).sum() - self.linear.log_jeffreys_factor(shares)
        return float(found)

    @property
    def misfit(self) -> float:
        spreads, squares = self.state.sizes.survey.spreads, self.mean_squares()
        return max(float(np.sqrt(squares[n].mean() / np.mean(spreads[n] ** 2))) for n in squares)

    def mean_squares(self) -> dict[str, Floats]:
        """Of each measured quantity's errors, in each experiment."""
        system = self.state.system
        squares = self.linear.whitening.equivalent(system.residuals(self.state.estimate)) ** 2
        return {
            name: system.records.mean(rows.points.experiments, squares[place])
            for (_, name, rows), place in system.of_kind("observation")
        }

    @property
    def is_tight(self) -> bool:
        return self.state.noise.ratio(self.state.sizes.survey) <= EXACT

    def forces(self) -> dict[str, Floats]:
        """For each field of an ODE whose equation shows noise, and in each experiment, the standard
        deviation that this noise adds to its highest derivative's integral over a unit of time."""
        sizes, noise, found = self.linear.state.sizes, self.linear.state.noise, {}
        form, blocks = sizes.system.formulation, sizes.system.of_kind("equation")
        for index, ((_, name, _), place) in enumerate(blocks):
            if noise.model.is_forced and self.linear.freedoms[place].sum() > _SEEN:
                factors = sizes.values.of(
                    partial_derivative(form.equations[index], form.leads[index])
                )
                stds = np.sqrt(sizes.durations) / self.linear.whitening.weights[place]
                found[name] = sizes.typical(stds / factors)
        return {name: each for name, each in found.items() if form.records.orders[name]}

    @property
    def slack(self) -> float:
        """What the noise in the equations adds to χ², in fact and on average."""
        rows = self.state.system.are("equation")
        return float(np.sum(self.linear.left[rows, 0] ** 2 + self.linear.freedoms[rows]))


class Iteration(BandedLinearisation):
    """A linearisation with its estimate of the noise."""

    def __init__(
        self,
        settings: GpSettings,
        goal: Goal,
        near: float,
        state: State,
        evidence_steps: int,
        last_step: Floats | None,
    ) -> None:
        super().__init__(state, evidence_steps, near, last_step)
        most_noise = np.inf if state.noise.model.memory else goal.most_noise
        # A cycle of references would keep every factorisation until the next garbage collection.
        self.noise_estimate = NoiseEstimate(weakref.proxy(self), settings, most_noise)

    @property
    def gain(self) -> float:
        return self.noise_estimate.gain

    def log_evidence(self, outcome: Outcome) -> float:
        return super().log_evidence(outcome) + self.noise_estimate.log_occam_factor

    def advanced(self, outcome: Outcome, share: float) -> State:
        local, shared = outcome.unknowns
        return replace(
            self.state,
            estimate=replace(self.estimate, local=local, shared=shared),
            hyperparameters=self.evidence.at.prior,
            noise=self.noise_estimate.improved(share) if share else self.state.noise,
        )


def _with_firm_bounds(state: State) -> State:
    """They tighten with the equations, since a hard wall in loose ones would stop each step."""
    system = state.system
    if not (bounds := system.records.model.bounds):
        return state
    shares = np.maximum(_EASE * state.noise.tolerances, _RETURN) / state.sizes.survey.rates.max()
    pairs = zip(system.records.subjects, shares.tolist(), strict=True)
    form = replace(system.formulation, returns={n: each for n, each in pairs if n in bounds})
    return state.measured(replace(system, formulation=form))


def find_mode(state: State, settings: GpSettings, goal: Goal) -> LocalMode:
    state = _with_firm_bounds(state)
    scale = 1 + state.system.are("observation").sum() / _MANY_ROWS
    stopping = Stopping(
        goal.tolerance * scale, NEAR * scale, min(goal.steps, settings.steps), goal.evidence_steps
    )
    linearise = partial(Iteration, settings, goal, stopping.near)
    state, linear, log_evidence, converged, steps = optimise(linearise, state, stopping)
    _log.debug(
        "%d steps to a log evidence of %.1f, with %d and %d unknowns; tolerances %s, noise %.2g, "
        "memories %s; %s %s",
        *(steps, log_evidence, state.system.mesh.size, state.estimate.space.size),
        *(state.noise.tolerances, state.noise.relative(state.sizes.survey), state.noise.memories),
        state.noise.model.name,
        {
            name: sorted(each.candidate.key)
            for name, each in state.estimate.space.hypothesis.formulas.items()
        },
    )
    space, model = state.estimate.space, state.noise.model
    return LocalMode(
        space=space,
        coefficients=state.estimate.shared,
        evidence=linear.evidence,
        converged=converged,
        log_evidence=log_evidence,
        # A Gaussian process that stands alone is smooth or rough.
        log_prior=log_prior_of(space, settings, priors=2) + np.log(model.probability),
        noise_model=model,
        state=state,
        linear=linear,
        steps=steps,
    )


def refine_mode(state: State, settings: GpSettings, goal: Goal, aim: float = -np.inf) -> LocalMode:
    """The mode, on a mesh and on bases that resolve it.

    It is given up once the log evidence rises too slowly to reach `aim` in the refinements left.
    """
    last, steps = None, 0
    for left in reversed(range(_REFINEMENTS)):
        mode = find_mode(state, settings, replace(goal, steps=min(goal.steps, STAGE.steps)))
        if last and not mode.converged and mode.log_evidence < last.log_evidence - DECISIVE:
            return last
        if last and mode.log_evidence + left * abs(mode.log_evidence - last.log_evidence) < aim:
            return mode
        last, larger, steps = mode, mode.state, steps + mode.steps
        if mode.converged:
            larger = with_finer_bases(mode.state, mode, settings.correction_basis)
        state = adapted(larger, mode.linear, settings)
        has_grown = state.system.mesh.size > _GROWN * mode.state.system.mesh.size
        is_done = not (has_grown or larger is not mode.state)
        if is_done if mode.converged else steps >= min(goal.steps, settings.steps):
            break
    return mode


def adapted(state: State, linear: BandedLinearisation, settings: GpSettings) -> State:
    """With the mesh, and the boxes for its corrections, that its estimate asks for."""
    boxed = fitted_to_arguments(state.measured(), settings.correction_basis)
    return with_finer_mesh(boxed, linear.freedoms, settings.mesh_limit)

"""The one loop that finds a mode: Levenberg–Marquardt steps and evidence steps in turn."""

import logging
import sys
from dataclasses import dataclass, replace

import numpy as np

from methods.gp.local.corrections import fitted_to_arguments, with_finer_bases
from methods.gp.local.noise import EXACT
from methods.gp.local.noise_estimate import NoiseEstimate
from methods.gp.local.refinement import with_finer_mesh
from methods.gp.local.step import Linearisation, State
from methods.gp.mode import DECISIVE, Mode, log_prior_of
from methods.gp.settings import GpSettings
from problems.arrays import Floats
from problems.model.calculus import partial_derivative

_log = logging.getLogger(__name__)

# How far above its least the energy may be, for the residuals to be those of the mode.
_NEAR = 5.0
# A fall in the log evidence that undoes a step, and the measurements that double every tolerance.
_SETBACK, _MANY_ROWS = 1.0, 1000
# If no step raises the evidence with this much caution, the mode has been reached.
_MOST_CAUTION = 2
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
    moves_hyperparameters: bool = True


# On the way, the noise may not grow far beyond its model-free estimate, or the signal would pass
# for it.
STAGE, FINAL = Goal(0.5, 12, most_noise=2.0), Goal(0.03, sys.maxsize)


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalMode(Mode):
    state: State
    linear: Linearisation
    """The linearisation from which the last step was taken."""
    noise_estimate: NoiseEstimate
    steps: int

    @property
    def field_size(self) -> int:
        return self.state.system.mesh.size

    @property
    def misfit(self) -> float:
        spreads, squares = self.state.sizes.survey.spreads, self.mean_squares()
        return max(float(np.sqrt(squares[n].mean() / np.mean(spreads[n] ** 2))) for n in squares)

    def mean_squares(self) -> dict[str, Floats]:
        """Of each measured quantity's errors, in each experiment."""
        system = self.state.system
        squares = system.residuals(self.state.estimate) ** 2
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


def optimise(state: State, settings: GpSettings, goal: Goal) -> LocalMode:
    """A step lowers the energy. With noisy equations, that leaves out the log determinants but for
    their gradient, so a step that turns out to lower the evidence is taken again with more caution.
    """
    share, is_near, turned, caution, steps = 1.0, False, None, 0, 0
    scale = 1 + state.system.are("observation").sum() / _MANY_ROWS
    tolerance, near = goal.tolerance * scale, _NEAR * scale
    best: tuple[float, Linearisation, NoiseEstimate] | None = None
    most_noise = np.inf if state.noise.model.memory else goal.most_noise
    while steps < min(goal.steps, settings.steps):
        steps += 1
        # After a short step, the linearisation is a poor guide to the hyperparameters.
        evidence_steps = (3 if share == 1 else int(is_near)) * goal.moves_hyperparameters
        linear = Linearisation(state, evidence_steps, near, turned)
        outcome, estimate = linear.step(), NoiseEstimate(linear, settings, most_noise)
        if state.noise.model.is_forced and not linear.is_held:
            value = linear.log_evidence(outcome) + estimate.log_occam_factor
            if best and not value > best[0] - _SETBACK:
                (_, linear, estimate), caution = best, caution + 1
                outcome, state = linear.step(caution), linear.state
            else:
                best, caution = (value, linear, estimate), max(caution - 1, 0)
                outcome = linear.step(caution) if caution else outcome
        share, turned, is_near = outcome.share, linear.evidence.last_step, outcome.shortfall < near
        # In a curved valley, steps gain little of what they promise, and the noise cannot wait.
        is_settled = is_near or (
            outcome.expected - outcome.shortfall < near > outcome.shortfall / 10
        )
        is_updated = is_settled and goal.moves_hyperparameters and not linear.is_held
        state = replace(
            state,
            estimate=outcome.estimate,
            hyperparameters=linear.evidence.at.prior,
            noise=estimate.improved(0.5**caution) if is_updated else state.noise,
        )
        # Large residuals, or a kink in an equation, leave steps that promise a little for ever.
        has_stalled = is_near and outcome.expected - outcome.shortfall < tolerance
        converged = bool(has_stalled or max(outcome.shortfall, outcome.expected / 5) < tolerance)
        converged = converged and not linear.is_held
        if caution > _MOST_CAUTION:
            converged, state = outcome.expected < 10 * near, linear.state
            break
        if not share or (converged and not (is_updated and estimate.gain > tolerance * 2**caution)):
            break
    log_evidence = linear.log_evidence(outcome) + estimate.log_occam_factor
    if not np.isfinite(log_evidence):
        raise FloatingPointError("The evidence is not finite.")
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
        noise_estimate=estimate,
        steps=steps,
    )


def refine_mode(state: State, settings: GpSettings, goal: Goal, aim: float = -np.inf) -> LocalMode:
    """The mode, on a mesh and on bases that resolve it.

    It is given up once the log evidence rises too slowly to reach `aim` in the refinements left.
    """
    last, steps = None, 0
    for left in reversed(range(_REFINEMENTS)):
        mode = optimise(state, settings, replace(goal, steps=min(goal.steps, STAGE.steps)))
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


def adapted(state: State, linear: Linearisation, settings: GpSettings) -> State:
    """With the mesh, and the boxes for its corrections, that its estimate asks for."""
    boxed = fitted_to_arguments(state.measured(), settings.correction_basis)
    return with_finer_mesh(boxed, linear.freedoms, settings.mesh_limit)

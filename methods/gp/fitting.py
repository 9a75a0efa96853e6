"""Fitting each hypothesis, and averaging over them and their hyperparameters.

Hypothesis h gets a share of the draws in proportion to its evidence p(y | h). This is Bayesian
model averaging with equal prior odds (MacKay, 1992).
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from methods.base import Fit
from methods.core.linear_gaussian.mixture import apportion, importance_samples, mixture_draws
from methods.core.linear_gaussian.noise import learned_noise, least_tolerance
from methods.core.linear_gaussian.nugget import NUGGETS, draw_nuggets
from methods.core.residuals.blocks import ResidualBlock, data_blocks
from methods.core.residuals.scales import Scales
from methods.gp.diagnostics import diagnose
from methods.gp.enrichment import MOST_BREAKS, breaks_of
from methods.gp.exact import exact_draws, is_exact
from methods.gp.guess import Guess
from methods.gp.hidden import through_outputs
from methods.gp.hypothesis import Hypothesis, hypotheses
from methods.gp.mode import Mode
from methods.gp.parameters import projected_draws
from methods.gp.sampling import in_form, stored_space
from methods.gp.settings import GpSettings
from methods.gp.sizes import Sizes
from methods.gp.smoothing import rates_of, smooth, unobserved
from methods.gp.solving import Solver
from methods.monitor import report_progress
from methods.packing import pack
from problems.model.task import Task

# A hypothesis this far behind in log evidence gets no draw.
_NEGLIGIBLE = 15.0
# Above this many coefficients, most steps are taken on bases that are this many times smaller.
_LARGEST_DIRECT, _COARSENING = 800, 3


def fit(task: Task, settings: GpSettings, seed: int) -> Fit:
    task = in_form(task, settings.form)
    choices, fits = hypotheses(task, settings.correction_inputs), []
    for own in _timings(task, settings):
        solver, guess = prepare(task, own)
        fits.append((solver, _modes(solver, guess, choices)))
    solver, modes = max(fits, key=lambda each: max(m.evidence.log_marginal for m in each[1]))
    evidences = np.array([mode.evidence.log_marginal for mode in modes])
    weights = np.exp(evidences - evidences.max())
    weights /= weights.sum()
    random = np.random.default_rng([seed, 3])
    arrays = {
        mode.space.hypothesis.reads: _draws(solver, mode, pairs, random)
        for mode, pairs in zip(modes, apportion(settings.pairs, weights), strict=True)
        if pairs
    }
    report_progress(1.0)
    diagnostics = diagnose(choices, modes, weights) | {"form": settings.form}
    if len(fits) > 1 and solver.settings.switches == "between":
        diagnostics["summary"] += "; the inputs seem to switch between their samples"
    return Fit(pack(**arrays), diagnostics)


def _timings(task: Task, settings: GpSettings) -> list[GpSettings]:
    """A logger notes a switch at its next sample, and a controller switches at the sample."""
    steps = [name for name, hold in task.model.inputs.items() if hold == "steps"]
    is_open = settings.switches == "evidence" and len(task.model.coordinates) == 1
    if not is_open or not any(0 < len(breaks_of(task, [n])) <= MOST_BREAKS for n in steps):
        return [settings]
    return [settings.model_copy(update={"switches": each}) for each in ("exact", "between")]


def prepare(task: Task, settings: GpSettings) -> tuple[Solver, Guess]:
    """Smooth each field's observations, and measure the equations on the result."""
    model, scales = task.model, Scales(task)

    def with_size(block: ResidualBlock) -> ResidualBlock:
        if block.kind == "condition":
            return replace(block, size=scales.of_condition(block.expression))
        return replace(block, size=scales.of(block.name)[1])

    data = {each.name: with_size(each) for each in data_blocks(task)}
    measured = [name for name in (*model.fields, *model.outputs) if name in data]
    smoothed = {name: smooth(task, data[name], scales, settings) for name in measured}
    data |= {name: each.observations for name, each in smoothed.items()}
    observed = [each.start for each in smoothed.values()]
    finest = max(observed, key=lambda start: len(start.coefficients), default=None)
    if finest and not set(model.fields) <= set(measured):
        # Terms in a field that is not observed cannot be measured, only estimated from the others.
        scales = Scales(task, rates_of(task, finest))
    starts = {
        name: smoothed[name].start
        if name in data
        else unobserved(task, name, scales, finest, settings)
        for name in model.fields
    }
    noise = {name: each.noise for name, each in smoothed.items()}
    guess = Guess(starts, dict.fromkeys(model.unknowns, 0.0), noise)
    guess = through_outputs(task, guess, [data[name] for name in measured])
    sizes = Sizes(task, scales, guess.space(Hypothesis(task, "all")), guess.coefficients)
    for name in model.sources:
        size = sizes.of_equation(model.residual(model.equation_of(name)), per=name)
        data[name] = replace(data[name], size=size)
    least = least_tolerance(
        task,
        {name: np.exp(level / 2) for name, level in noise.items()},
        settings.equation_noise_ratio,
    )
    return Solver(task, settings, scales, list(data.values()), sizes, least), guess


def _modes(solver: Solver, guess: Guess, choices: list[Hypothesis]) -> list[Mode]:
    """Large bases get only the last steps, of the hypotheses that are still in the race."""
    if len(guess.coefficients) <= _LARGEST_DIRECT or len(solver.task.model.coordinates) == 1:
        return _fit_in_turn(solver, guess, choices)
    fine = {name: start.process.basis for name, start in guess.starts.items()}
    fewer = {
        name: getattr(solver.settings, name) // _COARSENING
        for name in ("basis", "correction_basis")
    }
    coarse = _fit_in_turn(
        replace(solver, settings=solver.settings.model_copy(update=fewer), coarse=True),
        guess.on_bases(
            {name: each.resized(each.sizes, fewer["basis"]) for name, each in fine.items()}
        ),
        choices,
    )
    best, modes = max(mode.evidence.log_evidence for mode in coarse), []
    for mode in (mode for mode in coarse if mode.evidence.log_evidence > best - _NEGLIGIBLE):
        larger = {
            name: fine.get(name) or basis.resized(_COARSENING * basis.sizes, solver.most(name))
            for name, (basis, *_) in mode.space.processes.items()
        }
        found = Guess.at(mode).on_bases(larger)
        modes.append(
            solver.solve(
                mode.space.hypothesis, replace(found, noise={**found.noise, **guess.noise})
            )
        )
    return modes


def _fit_in_turn(solver: Solver, guess: Guess, choices: list[Hypothesis]) -> list[Mode]:
    """The later hypotheses start from the fields of the first."""
    modes: list[Mode] = []
    for hypothesis in choices:
        best = max((mode.evidence.log_evidence for mode in modes), default=-np.inf)
        modes.append(solver.solve(hypothesis, guess, best - _NEGLIGIBLE))
        found = Guess.at(modes[0])
        guess = replace(found, starts={name: found.starts[name] for name in guess.starts})
        report_progress(len(modes) / (len(choices) + 1))
    return modes


def _draws(
    solver: Solver, mode: Mode, pairs: int, random: np.random.Generator
) -> dict[str, NDArray[Any]]:
    settings, blocks = solver.settings, [misfit.block for misfit in mode.misfits]
    components, weights = importance_samples(
        mode.evidence, settings.hyperparameter_samples * pairs // settings.pairs, random
    )
    # The evidence smooths as suits the bulk of the domain, which leaves a bias at layers and kinks
    # that the bands do not show. A wider prior trades that bias for variance, which they do show.
    inflation = np.log(settings.prior_inflation) * mode.space.prior.is_graded_amplitude
    levels = mode.evidence.at.noise
    coefficients, noise = mixture_draws(
        [each.inflated(inflation) for each in components], weights, pairs, random
    )
    if is_exact(mode, settings.min_noise):
        coefficients, levels = exact_draws(mode, mode.evidence.inflated(inflation), pairs, random)
    if solver.task.model.unknowns and solver.task.model.corrections:
        moved = projected_draws(mode, coefficients.reshape(2 * pairs, -1))
        coefficients = moved.reshape(coefficients.shape)
    nuggets = draw_nuggets(solver.task, blocks, levels, solver.sizes.of_correction, pairs, random)
    return (
        stored_space(mode.space)
        | pack(noise=learned_noise(blocks, noise), **{NUGGETS: nuggets})
        | {"draws": coefficients.astype(np.float32)}
    )

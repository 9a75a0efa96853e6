"""The modes in which every correction is a Gaussian process, from smoothed measurements."""

from dataclasses import replace

import numpy as np

from methods.core.linear_gaussian.noise import least_tolerance
from methods.core.residuals.blocks import ResidualBlock, data_blocks
from methods.core.residuals.scales import Scales
from methods.gp.enrichment import MOST_BREAKS, breaks_of
from methods.gp.hypothesis import Hypothesis
from methods.gp.mode import likeliest
from methods.gp.series.guess import Guess
from methods.gp.series.hidden import through_outputs
from methods.gp.series.mode import SeriesMode
from methods.gp.series.sizes import Sizes
from methods.gp.series.smoothing import rates_of, smooth, unobserved
from methods.gp.series.solving import Solver
from methods.gp.settings import GpSettings
from methods.monitor import report_progress
from problems.model.task import Task

# A hypothesis this far behind in log evidence gets no draw.
_NEGLIGIBLE = 15.0
# Above this many coefficients, most steps are taken on bases that are this many times smaller.
_LARGEST_DIRECT, _COARSENING = 800, 3


def search(
    task: Task, choices: list[Hypothesis], settings: GpSettings
) -> tuple[Solver, list[SeriesMode]]:
    """With the solver of the inputs' likelier timing."""
    starts = (prepare(task, each) for each in _timings(task, settings))
    fits = [(solver, _modes(solver, guess, choices)) for solver, guess in starts]
    return max(fits, key=lambda each: likeliest(each[1]).log_posterior)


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


def _modes(solver: Solver, guess: Guess, choices: list[Hypothesis]) -> list[SeriesMode]:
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


def _fit_in_turn(solver: Solver, guess: Guess, choices: list[Hypothesis]) -> list[SeriesMode]:
    """The later hypotheses start from the fields of the first."""
    modes: list[SeriesMode] = []
    for hypothesis in choices:
        best = max((mode.evidence.log_evidence for mode in modes), default=-np.inf)
        modes.append(solver.solve(hypothesis, guess, best - _NEGLIGIBLE))
        found = Guess.at(modes[0])
        guess = replace(found, starts={name: found.starts[name] for name in guess.starts})
        report_progress(0.7 * len(modes) / len(choices))
    return modes

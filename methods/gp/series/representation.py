"""The fields as one series of Chebyshev polynomials each, over the whole domain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from methods.core.linear_gaussian.mixture import importance_samples, mixture_draws
from methods.core.linear_gaussian.noise import learned_noise, least_tolerance
from methods.core.linear_gaussian.nugget import NUGGETS, draw_nuggets
from methods.core.residuals.blocks import ResidualBlock, data_blocks
from methods.core.residuals.scales import Scales
from methods.gp.enrichment import MOST_BREAKS, breaks_of
from methods.gp.formulas.candidate import Candidate, Formula
from methods.gp.hypothesis import Hypothesis, hypotheses
from methods.gp.mode import attempts, likeliest
from methods.gp.representation import Report, Representation
from methods.gp.series.diagnostics import report
from methods.gp.series.exact import exact_draws, is_exact
from methods.gp.series.guess import Guess
from methods.gp.series.hidden import through_outputs
from methods.gp.series.mode import SeriesMode
from methods.gp.series.parameters import projected_draws
from methods.gp.series.proposals import propose
from methods.gp.series.sampling import in_form
from methods.gp.series.sizes import Sizes
from methods.gp.series.smoothing import rates_of, smooth, unobserved
from methods.gp.series.solving import Solver
from methods.gp.settings import GpSettings
from methods.gp.space import Values
from methods.gp.storage import stored_space
from methods.monitor import report_progress
from methods.packing import pack
from problems.model.task import Task

# A hypothesis this far behind in log evidence gets no draw.
_NEGLIGIBLE = 15.0
# Above this many coefficients, most steps are taken on bases that are this many times smaller.
_LARGEST_DIRECT, _COARSENING = 800, 3


class Series(Representation[SeriesMode]):
    _solver: Solver
    """That of the inputs' likelier timing, once `search` has chosen it."""

    def __init__(self, task: Task, settings: GpSettings) -> None:
        self._task, self._settings = in_form(task, settings.form), settings

    def hypotheses(self) -> list[Hypothesis]:
        return hypotheses(self._task, self._settings.correction_inputs)

    def search(self, choices: list[Hypothesis]) -> list[SeriesMode]:
        starts = (prepare(self._task, each) for each in _timings(self._task, self._settings))
        fits = [(solver, _modes(solver, guess, choices)) for solver, guess in starts]
        self._solver, modes = max(fits, key=lambda each: likeliest(each[1]).log_posterior)
        return modes

    def work(self, mode: SeriesMode) -> float:
        return mode.space.size**3

    def propose(self, mode: SeriesMode, name: str, is_thorough: bool) -> list[Candidate]:
        """Only a correction that is still a process shows which formulas could take its place."""
        if name not in mode.processes:
            return []
        return propose(mode, name, self._solver.sizes.points, self._settings.terms)

    def with_formula(self, mode: SeriesMode, name: str, candidate: Candidate) -> list[SeriesMode]:
        hypothesis, guess = mode.space.hypothesis, Guess.at(mode)
        values = Values(mode.space, self._solver.sizes.points, mode.coefficients)
        formula = Formula.of(candidate, map(values.of, hypothesis.arguments_of(name).values()))
        changed = hypothesis.with_formula(name, formula)
        raws = dict(guess.unknowns) | dict(zip(changed.constants(name), formula.raws, strict=True))
        guess = replace(
            guess,
            starts={n: each for n, each in guess.starts.items() if n != name},
            unknowns={n: raws[n] for n in changed.unknowns},
        )
        return attempts(self._solver.solve, [changed], guess)

    def with_residuals(self, mode: SeriesMode) -> list[SeriesMode]:
        return attempts(
            self._solver.solve, [mode.space.hypothesis.with_residuals()], Guess.at(mode)
        )

    def draw(
        self, mode: SeriesMode, pairs: int, random: np.random.Generator
    ) -> dict[str, NDArray[Any]]:
        return _draws(self._solver, mode, pairs, random)

    def report(self, modes: Sequence[SeriesMode]) -> Report:
        is_between = self._solver.settings.switches == "between" != self._settings.switches
        return report(modes[0], self._settings.form, is_between)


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
        report_progress(len(modes) / (len(choices) + 1))
    return modes


def _draws(
    solver: Solver, mode: SeriesMode, pairs: int, random: np.random.Generator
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
    if mode.space.unknowns and solver.task.model.corrections:
        moved = projected_draws(mode, coefficients.reshape(2 * pairs, -1))
        coefficients = moved.reshape(coefficients.shape)
    nuggets = draw_nuggets(solver.task, blocks, levels, solver.sizes.of_correction, pairs, random)
    model = solver.task.model
    exact = [n for n in model.corrections if model.function_of(n) not in mode.processes]
    nuggets = {name: each for name, each in nuggets.items() if name not in exact}
    return (
        stored_space(mode.space)
        | pack(noise=learned_noise(blocks, noise), **{NUGGETS: nuggets})
        | {"draws": coefficients.astype(np.float32)}
    )

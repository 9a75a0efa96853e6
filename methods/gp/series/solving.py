"""The fit of one hypothesis: find the mode, and refine the bases until they resolve it."""

from dataclasses import dataclass, replace

import numpy as np

from methods.core.linear_gaussian.evidence import Hyperparameters
from methods.core.linear_gaussian.noise import noise_prior_of
from methods.core.residuals.blocks import ResidualBlock, equation_blocks
from methods.core.residuals.scales import Scales
from methods.gp.basis import GRADED, STATIONARY, Basis, lowest_modes
from methods.gp.enrichment import Kinks
from methods.gp.hypothesis import Hypothesis, process_symbol
from methods.gp.mode import log_prior_of
from methods.gp.resolution import refined, transferred
from methods.gp.series.exact import exact_log_evidence, is_exact
from methods.gp.series.guess import Guess
from methods.gp.series.linearisation import State
from methods.gp.series.misfits import Misfit
from methods.gp.series.mode import SeriesMode, find_mode
from methods.gp.series.sizes import HeldFields, Sizes
from methods.gp.settings import GpSettings
from methods.gp.space import RESIDUAL, Process, Space, Start
from methods.gp.spectrum import Spectra
from problems.arrays import Floats
from problems.model.expression import Expression, Symbol, symbols
from problems.model.task import Task

_ROUNDS = 8
# Degrees along each input of a new correction that reads the state, by the number of inputs.
_STATE_SIZES = {1: 24, 2: 14}
_MANY_INPUTS_SIZE = 8


@dataclass(frozen=True, eq=False)
class Solver:
    task: Task
    settings: GpSettings
    scales: Scales
    data: list[ResidualBlock]
    """The observations and conditions, which every hypothesis is weighed on."""
    sizes: Sizes
    """Measured once, so that all hypotheses have the same priors and tolerances."""
    least_tolerance: float
    coarse: bool = False
    held: HeldFields | None = None

    def solve(
        self, hypothesis: Hypothesis, guess: Guess, abandon_below: float = -np.inf
    ) -> SeriesMode:
        """`guess` holds the fields. A fit whose log evidence stays under `abandon_below` stops."""
        owners = list(filter(hypothesis.has_process, self.task.model.functions()))
        guess = self.with_processes(hypothesis, guess)
        for _ in range(_ROUNDS):
            mode = self._mode(hypothesis, guess, abandon_below)
            if mode.evidence.log_evidence < abandon_below and not mode.converged:
                break
            guess = Guess.at(mode)
            changes = self._refinements(mode, guess) | self._moves(mode, guess, owners)
            if not changes:
                break
            guess = guess.with_starts(changes)
        if is_exact(mode, self.settings.min_noise):
            mode = replace(mode, log_evidence=exact_log_evidence(mode))
        return replace(mode, log_prior=log_prior_of(mode.space, self.settings))

    def with_processes(self, hypothesis: Hypothesis, guess: Guess) -> Guess:
        """With a start for each correction that has a process, and none yet."""
        now = self.sizes_at(guess.space(hypothesis), guess.coefficients)
        owners = filter(hypothesis.has_process, self.task.model.functions())
        return guess.with_starts(
            {n: self._first(hypothesis, n, guess, now) for n in owners if n not in guess.starts}
        )

    def sizes_at(self, space: Space, coefficients: Floats) -> Sizes:
        return Sizes(self.task, self.scales, space, coefficients, self.held)

    def most(self, name: str) -> int:
        is_field = name in self.task.model.fields
        return self.settings.basis if is_field else self.settings.correction_basis

    def _mode(self, hypothesis: Hypothesis, guess: Guess, abandon_below: float) -> SeriesMode:
        space = guess.space(hypothesis)
        counts = np.ceil(1.2 * self._field_sizes(guess)).astype(int) + 2
        kinks = [each.basis.enrichment for each in space.processes.values()]
        breaks = np.unique([t for each in kinks if isinstance(each, Kinks) for t in each.starts])
        equations = map(self.sizes.weighted, equation_blocks(self.task, counts.tolist(), breaks))
        blocks = [*self.data, *equations]
        noise_prior = noise_prior_of(blocks, self.settings, self.least_tolerance, self.coarse)
        at = Hyperparameters(
            guess.hyperparameters,
            np.array([guess.noise.get(each.name, 2 * np.log(0.01)) for each in blocks]),
        )
        misfits = [Misfit(each, space) for each in blocks]
        state = State(space, misfits, noise_prior, guess.coefficients, at, abandon_below)
        return find_mode(state, self.settings.steps)

    def _field_sizes(self, guess: Guess) -> Floats:
        sizes = [guess.starts[name].process.basis.sizes for name in self.task.model.fields]
        return np.asarray(np.max(sizes, axis=0), float)

    def _bounds(self, hypothesis: Hypothesis, name: str, sizes: Sizes) -> Floats:
        uses = [hypothesis.inputs[each] for each in self.task.model.functions()[name]]
        bounds = np.array([sizes.range_of(list(same)) for same in zip(*uses, strict=True)]).T
        for place in hypothesis.periodic(hypothesis.inputs[name]):
            bounds[:, place] = self.task.domain[symbols(hypothesis.inputs[name][place])[0]]
        return bounds

    def _first(self, hypothesis: Hypothesis, name: str, guess: Guess, now: Sizes) -> Start:
        """A correction of zero, or of its stated size if it is positive."""
        model, inputs = self.task.model, hypothesis.inputs[name]
        of_fields: dict[Expression, float] = {}
        factor = GRADED
        if not self.held:
            of_fields |= zip(map(Symbol, model.coordinates), self._field_sizes(guess), strict=True)
            factor = guess.starts[model.fields[0]].process.basis.boundary_factor[0]
        state_size = _STATE_SIZES.get(len(inputs), _MANY_INPUTS_SIZE)
        degrees = np.array([of_fields.get(each, state_size) for each in inputs], float)
        is_state = [not set(symbols(each)) <= set(model.coordinates) for each in inputs]
        basis = Basis(
            self._bounds(hypothesis, name, now),
            np.where(is_state, STATIONARY, factor),
            lowest_modes(degrees, self.most(name)),
            hypothesis.periodic(inputs),
            logarithmic=hypothesis.logarithmic(name),
        )
        size = 1.0 if model.corrections[name].positive_near else self.sizes.of_correction(name)
        if formula := hypothesis.formulas.get(name):
            alone = hypothesis.with_formula(name, formula._replace(has_residual=False))
            own = np.sqrt(np.mean(now.values.of(alone.safely(Symbol(name))) ** 2))
            size = RESIDUAL * (size if model.corrections[name].positive_near else own or size)
        hyperparameters = Spectra([basis], 0, ()).mean
        host, envelope = self.sizes.host(name), None
        if host and not any(is_state) and self._is_plain_term(name):
            envelope = self.sizes.envelope(host)
        return Start(Process(basis, 0.0, size, envelope), np.zeros(len(basis)), hyperparameters)

    def _is_plain_term(self, name: str) -> bool:
        """Whether a correction has one use, and is neither positive nor differentiated."""
        model = self.task.model
        texts = [*model.equations, *(each.equation for each in model.conditions)]
        used = symbols(*map(model.residual, texts), *model.quantities().values())
        return (
            not model.corrections[name].positive_near
            and all(each.same_as != name for each in model.corrections.values())
            and all(base != name or not order for base, order in map(model.derivative, used))
        )

    def _refinements(self, mode: SeriesMode, guess: Guess) -> dict[str, Start]:
        found = {}
        for name, (process, coefficients, hyperparameters) in guess.starts.items():
            larger = refined(mode, name, self.most(name))
            if larger is not process.basis:
                coefficients = transferred(coefficients, process.basis, larger)
                found[name] = Start(process._replace(basis=larger), coefficients, hyperparameters)
        return found

    def _moves(self, mode: SeriesMode, guess: Guess, owners: list[str]) -> dict[str, Start]:
        """New boxes for corrections whose inputs turn out to take another range."""
        hypothesis, found = mode.space.hypothesis, {}
        now = self.sizes_at(mode.space, mode.coefficients)
        for name in owners:
            process, _, hyperparameters = guess.starts[name]
            old, new = process.basis.bounds, self._bounds(hypothesis, name, now)
            narrower = np.minimum(np.diff(old, axis=0), np.diff(new, axis=0))
            if (np.abs(new - old) <= narrower / 2).all():
                continue
            basis = replace(process.basis, bounds=new)
            prior_stds = np.exp(Spectra([basis], 0, ()).log_variances(hyperparameters) / 2)
            inputs = [now.values.of(each) for each in hypothesis.inputs[name]]
            values = now.values.of(process_symbol(name, ())) / process.size
            design = basis.tables(inputs).design(()) * prior_stds
            fitted = np.linalg.lstsq(design, values, rcond=1e-4)[0]
            found[name] = Start(process._replace(basis=basis), fitted * prior_stds, hyperparameters)
        return found

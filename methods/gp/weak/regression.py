"""The mode of the shared unknowns, at one linearisation in the fields."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from methods.core.linear_gaussian.evidence import Hyperparameters
from methods.core.linear_gaussian.noise import NoisePrior
from methods.core.residuals.blocks import ResidualBlock
from methods.gp.hypothesis import Hypothesis
from methods.gp.series.guess import Guess
from methods.gp.series.linearisation import State
from methods.gp.series.misfits import Misfit, Piece
from methods.gp.series.mode import SeriesMode, find_mode
from methods.gp.series.solving import Solver
from methods.gp.space import Space
from methods.gp.spectrum import UNKNOWN_STD
from methods.gp.weak.elimination import Elimination
from methods.gp.weak.estimate import prepared
from problems.arrays import Floats
from problems.model.calculus import ZERO

# Residuals that are larger than their covariance says widen the bands, and smaller ones do nothing.
_SCALE = NoisePrior(np.zeros(1), np.full(1, 50.0), np.zeros(1), np.zeros(1, bool))
# They cost little beside a linearisation.
_EVIDENCE_STEPS = 10


class TestedMisfit(Misfit):
    """The whitened tests of all the equations and conditions, as one block."""

    def __init__(self, elimination: Elimination, space: Space) -> None:
        count = len(elimination.of_rows)
        rows = np.zeros((count, 0)), np.zeros(count), np.ones(count)
        super().__init__(ResidualBlock("tests", "equation", ZERO, *rows), space)
        self.elimination, self.columns = elimination, np.arange(space.size)
        self.is_short, self.is_linear = True, False

    def rows(self, coefficients: Floats) -> Floats:
        return self.elimination.residuals(self._space, coefficients)

    def pieces(self, coefficients: Floats) -> Iterator[Piece]:
        space, estimate = self._space, self.elimination.jacobian.instruments
        jacobian = np.zeros((space.size, len(self.block.points)))
        for block, rows in zip(estimate.blocks, estimate.rows, strict=True):
            partials = space.hypothesis.partials(prepared(space.hypothesis, block.expression))
            own = {n: each for n, each in partials.items() if space.owner(n)[0] in space.places}
            for slab in block.slabs:
                values = estimate.values(block, space, coefficients, slab)
                for name, each in own.items():
                    slopes = values.jacobian(name, values.of(each)).T
                    jacobian[space.places[space.owner(name)[0]], rows] += block.tested(slopes, slab)
        yield Piece(slice(None), self.rows(coefficients), self.elimination.whitened(jacobian).T)


@dataclass(frozen=True, eq=False, kw_only=True)
class WeakMode(SeriesMode):
    elimination: Elimination

    @cached_property
    def residuals(self) -> Floats:
        return self.misfits[0].rows(self.coefficients)

    @property
    def field_size(self) -> int:
        return len(self.elimination.estimate.white)

    @property
    def misfit(self) -> float:
        """The equations add their χ² to that of the smoothed fields."""
        seen, own = self.space.hypothesis.task.observations, self.elimination.estimate.fields
        added = np.sum(self.residuals**2) / sum(len(each.values) for each in seen.values())
        return max(
            float(
                np.sqrt(np.mean(each.errors**2) + added * each.noise**2)
                / (seen[name].values.std() or 1)
            )
            for name, each in own.items()
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class WeakSolver(Solver):
    elimination: Elimination

    @classmethod
    def at(cls, solver: Solver, elimination: Elimination) -> "WeakSolver":
        parts = solver.task, solver.settings, solver.scales, solver.data, solver.sizes
        return cls(*parts, 0.0, held=elimination.estimate.at, elimination=elimination)

    def solve(
        self, hypothesis: Hypothesis, guess: Guess, abandon_below: float = -np.inf
    ) -> WeakMode:
        mode = super().solve(hypothesis, guess, abandon_below)
        parts = {each.name: getattr(mode, each.name) for each in fields(mode)}
        return WeakMode(**parts, elimination=self.elimination)

    def _mode(self, hypothesis: Hypothesis, guess: Guess, abandon_below: float) -> SeriesMode:
        # A prior as wide as it takes to reach the estimate lets the data overrule a poor guess.
        widths = tuple(max(UNKNOWN_STD, abs(raw)) for raw in guess.unknowns.values())
        space = replace(guess.space(hypothesis), widths=widths)
        at = Hyperparameters(guess.hyperparameters, np.array([guess.noise.get("tests", 0.0)]))
        misfits = [TestedMisfit(self.elimination, space)]
        state = State(space, misfits, _SCALE, guess.coefficients, at, abandon_below)
        return find_mode(state, self.settings.steps, _EVIDENCE_STEPS)

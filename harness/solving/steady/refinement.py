"""How fine a grid a boundary value problem needs, and the error that the finest one leaves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from harness.solving.driving import finite_values
from harness.solving.grids import DENSE, cells_needed, compared, too_fine
from harness.solving.steady.solutions import Solutions, is_fitted
from harness.solving.summaries import summarised
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.expression import Expression, Symbol
from problems.model.inputs import Input
from problems.model.task import Task, covered_grid, uniform_grid

CELLS = {1: (16, 32, 64, 128, 256, 512, 1024), 2: (8, 12, 18, 27, 40), 3: (4, 6, 9)}
"""Along each coordinate of the grids that are tried, by the number of coordinates."""
# A cell has this many quadrature points along each coordinate.
_POINTS = 2


@dataclass(frozen=True, eq=False)
class Refinement:
    first: int
    """The cells of the coarsest grid that has a solution, which is a cheap place to start."""
    cells: int
    is_settled: bool
    trials: tuple[Solutions, Solutions]
    """The last two."""
    probes: Floats

    @classmethod
    def of(
        cls, start: Callable[..., Solutions], task: Task, driving: Mapping[str, Input | Expression]
    ) -> Self:
        """The first grid that solves as many draws as the next and agrees with it, or the finest.

        A corner may be singular, so they agree in the root mean square, and not everywhere.
        `start` gives a few draws as they were fitted, on some number of `cells`.
        """
        ladder, probes = CELLS[len(task.model.coordinates)], covered_grid(task)
        fields = {name: Symbol(name) for name in task.model.fields}
        need = _points_needed(task, driving, ladder)
        trials = {ladder[0]: start(cells=ladder[0]).solved()}
        for cells, finer in pairwise(ladder):
            coarse = trials[cells]
            fine = trials[finer] = refined(coarse, finer, start)
            one, other = (each.of(fields, probes) for each in (coarse, fine))
            if (
                is_settled := _POINTS * finer >= need
                and not fine.is_lost.all()
                and coarse.is_lost.sum() <= fine.is_lost.sum()
                and all(
                    compared(summarised(one[name]).median, summarised(other[name]), (), False)[0]
                    for name in fields
                )
            ):
                break
        if fine.is_lost.all():
            raise InputError(
                "No solution meets all the equations and conditions. Check that the conditions do "
                "not contradict each other, or ask for a forcing that is nearer to the fitted one."
            )
        first = min(trials, key=lambda each: trials[each].is_lost.sum())
        chosen = max(first, cells) if is_settled else finer
        return cls(first, chosen, is_settled, (coarse, fine), probes)

    def errors(self, quantities: Mapping[str, Expression], points: Floats) -> dict[str, Floats]:
        """The change in the last refinement.

        It passes through zero where the error need not. So if the forecast has not settled, it
        counts as at least its typical size.
        """

        def changes(at: Floats) -> dict[str, Floats]:
            one, other = (each.of(quantities, at) for each in self.trials)
            gaps = {n: summarised(one[n]).median - summarised(other[n]).median for n in quantities}
            return {name: np.nan_to_num(np.abs(each), nan=np.inf) for name, each in gaps.items()}

        if self.is_settled:
            return changes(points)
        typical = {n: np.sqrt(np.mean(each**2)) for n, each in changes(self.probes).items()}
        return {name: np.maximum(each, typical[name]) for name, each in changes(points).items()}


def refined(coarse: Solutions, cells: int, start: Callable[..., Solutions]) -> Solutions:
    """On a finer grid. If a draw has no coarse solution to begin from, all begin from the fit."""
    return (start(cells=cells) if coarse.is_lost.any() else coarse).solved(cells)


def _points_needed(
    task: Task, driving: Mapping[str, Input | Expression], ladder: Sequence[int]
) -> float:
    """Along each coordinate, to resolve what drives the model. Too fine a formula is refused."""
    model, counts = task.model, [_POINTS * n for n in ladder]
    shape = (DENSE[len(model.coordinates)] + 1,) * len(model.coordinates)
    points, sampled, formulas = uniform_grid(task.bounds, shape), {}, {}
    for name, given in {**task.inputs, **driving}.items():
        if isinstance(given, Input):
            sampled[name] = given.at(points).reshape(shape)
        elif not is_fitted(given, model):
            at = dict(zip(model.coordinates, points.T, strict=True))
            formulas[name] = finite_values(name, given, at, points.shape[:1]).reshape(shape)
    need, formula = cells_needed(formulas, counts)
    if need == np.inf:
        raise too_fine(formula, ladder[-1])
    return max(need, cells_needed(sampled, counts)[0])

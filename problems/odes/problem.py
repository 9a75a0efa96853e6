"""A benchmark problem from a system of ODEs, its missing term and two starts."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, ClassVar

import numpy as np

from problems.arrays import Floats
from problems.base import HeldOut
from problems.errors import InputError
from problems.missing_term import TERM, MissingTermProblem
from problems.model import Model
from problems.model.evolution import Evolution
from problems.model.expression import evaluate


class OdeProblem(MissingTermProblem):
    """A system of ODEs less one term. Give it a `name`, `equations`, `missing` and `starts`."""

    starts: ClassVar[tuple[Sequence[float], Sequence[float]]]
    """The state at the start of the observed experiment, and of the one to forecast. A field of
    second order has two entries: its value and its rate."""

    suite = "odes"
    domain = {"t": (0.0, 10.0)}
    samples, sparse_samples, grid_shape = (150,), (40,), (201,)
    draws = 400

    def reference(self, points: Floats) -> dict[str, Floats]:
        return self._solved(0, points)

    def held_out(self, regime: str) -> Sequence[HeldOut]:
        if len(self.starts) != 2:
            raise InputError(f"Give {self.name} two starts: one to observe, and one to forecast.")
        known, points = self.models["known"], self.grid()[1:]
        found = self._solved(1, points)
        initial = dict(zip(Evolution(known).state, self.starts[1], strict=True))
        return [HeldOut(points, {name: found[name] for name in known.fields}, initial)]

    def _solved(self, start: int, points: Floats) -> dict[str, Floats]:
        known, times = self.models["known"], points[:, 0]
        (span,), evolution = self.domain.values(), Evolution(known)
        states = _solution(known, tuple(self.starts[start]), span)(times)
        values = dict(zip(evolution.state, states, strict=True)) | {evolution.time: times}
        term = evaluate(known.output(TERM), values) + np.zeros(len(times))
        return {name: values[name] for name in known.fields} | {TERM: term}


@cache
def _solution(
    known: Model, start: tuple[float, ...], span: tuple[float, float]
) -> Callable[[Floats], Floats]:
    """By the Runge–Kutta pair of order 8 of Dormand and Prince, close to rounding."""
    from scipy.integrate import solve_ivp

    evolution = Evolution(known)
    if len(start) != len(evolution.state):
        raise InputError(f"Give each start a value for each of {', '.join(evolution.state)}.")
    highest = evolution.solver(lambda *_: 0.0)

    def rates(time: float, state: Floats) -> Any:
        values = dict(zip(evolution.state, state, strict=True)) | {evolution.time: np.array(time)}
        values |= zip(evolution.highest, highest(values), strict=True)
        return [values[name] for name in evolution.rates]

    with np.errstate(all="ignore"):
        solved = solve_ivp(
            rates, span, np.array(start, float), "DOP853", dense_output=True, rtol=1e-12, atol=1e-14
        )
    if not solved.success or solved.sol is None:
        raise InputError(
            f"From the start {start}, the solution of {'; '.join(known.equations)} ends at "
            f"{evolution.time} = {solved.t[-1]:.4g}. Shorten the domain, or change the start."
        )
    return solved.sol

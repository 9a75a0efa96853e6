"""A benchmark problem from an evolution equation, its missing term and two starts."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, ClassVar

from problems.arrays import Floats
from problems.base import HeldOut
from problems.errors import InputError
from problems.missing_term import TERM, MissingTermProblem
from problems.model import Model
from problems.model.evolution import Evolution
from problems.model.expression import evaluate, symbols
from problems.model.task import Domain
from problems.pdes.spectral import SpectralSolution

_solution = cache(SpectralSolution)


class PdeProblem(MissingTermProblem):
    """Equations in time and space, less one term. Time comes last in its `domain`."""

    starts: ClassVar[Sequence[str | Mapping[str, str]]]
    """The field at the start of the observed experiment, as an expression in space, or such an
    expression for each variable of the state. A second start is that of the experiment to
    forecast."""
    period: ClassVar[Domain] = {}
    """The range over which the solution repeats along a coordinate, if that is not the domain's.
    A start that is even or odd about a wall keeps its slope or its value there at zero."""
    forecast_conditions: ClassVar[Sequence[Mapping[str, Any]]] = ()
    """The boundary conditions of the experiment to forecast, where `conditions` has too few."""
    nodes: ClassVar[int] = 256
    steps: ClassVar[int] = 1000
    """These two set the reference's resolution in space and in time."""

    suite = "pdes"
    draws = 200

    @classmethod
    def _has_forecast(cls) -> bool:
        return len(getattr(cls, "starts", ())) > 1

    def _start(self, index: int) -> dict[str, str]:
        given, state = self.starts[index], Evolution(self.models["known"]).state
        found = {state[0]: given} if isinstance(given, str) else given
        if set(found) != set(state):
            raise InputError(f"Give each start of {self.name} a value for {', '.join(state)}.")
        return {name: found[name] for name in state}

    def solution(self, start: int = 0) -> SpectralSolution:
        known = self.models["known"]
        if known.time != known.coordinates[-1]:
            raise InputError(f"Give {self.name} a domain that ends with 't'.")
        box = tuple({**self.domain, **self.period}.values())
        return _solution(known, tuple(self._start(start).values()), box, self.nodes, self.steps)

    def reference(self, points: Floats) -> dict[str, Floats]:
        known = self.models["known"]
        return along_solution(known, self.solution().at, points)

    def held_out(self, regime: str) -> Sequence[HeldOut]:
        if not self._has_forecast():
            return ()
        grid, fields = self.grid(), self.models["known"].fields
        points = grid[grid[:, -1].argsort(kind="stable")][len(grid) // self.grid_shape[-1] :]
        values = dict(zip(fields, self.solution(1).at(points, fields), strict=True))
        return [HeldOut(points, values, self._start(1), conditions=self.forecast_conditions)]


def along_solution(
    known: Model, solution: Callable[[Floats, Sequence[str]], list[Floats]], points: Floats
) -> dict[str, Floats]:
    """The fields and the missing term, from a function that gives the fields' derivatives."""
    term = known.output(TERM)
    names = [*known.fields, *(name for name in symbols(term) if name not in known.coordinates)]
    found = solution(points, names)
    values = dict(zip([*known.coordinates, *names], [*points.T, *found], strict=True))
    return {n: values[n] for n in known.fields} | {TERM: evaluate(term, values) + 0 * found[0]}

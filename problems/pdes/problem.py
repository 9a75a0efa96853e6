"""A benchmark problem from an evolution equation, its missing term and two starts."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, ClassVar

from problems.arrays import Floats
from problems.base import HeldOut
from problems.errors import InputError
from problems.missing_term import TERM, MissingTermProblem
from problems.model.expression import evaluate, symbols
from problems.model.task import Domain
from problems.pdes.spectral import SpectralSolution

_solution = cache(SpectralSolution)


class PdeProblem(MissingTermProblem):
    """One equation of first order in time, less one term. Time comes last in its `domain`."""

    starts: ClassVar[Sequence[str]]
    """The field at the start of the observed experiment, as an expression in space. With one
    coordinate in space, a second one starts the experiment to forecast."""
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
        return len(getattr(cls, "starts", ())) > 1 and len(getattr(cls, "domain", ())) == 2

    def solution(self, start: int = 0) -> SpectralSolution:
        known = self.models["known"]
        if len(known.fields) > 1 or known.time != known.coordinates[-1]:
            raise InputError(f"Give {self.name} one equation, and a domain that ends with 't'.")
        box = tuple({**self.domain, **self.period}.values())
        return _solution(known, self.starts[start], box, self.nodes, self.steps)

    def reference(self, points: Floats) -> dict[str, Floats]:
        known = self.models["known"]
        term, (field,) = known.output(TERM), known.fields
        names = [name for name in symbols(term) if name not in known.coordinates] + [field]
        found = self.solution().at(points, [known.derivative(name)[1] for name in names])
        values = dict(zip([*known.coordinates, *names], [*points.T, *found], strict=True))
        return {field: values[field], TERM: evaluate(term, values) + 0 * values[field]}

    def held_out(self, regime: str) -> Sequence[HeldOut]:
        if not self._has_forecast():
            return ()
        grid, (field,) = self.grid(), self.models["known"].fields
        points = grid[grid[:, -1].argsort(kind="stable")][self.grid_shape[0] :]
        values, start = {field: self.solution(1).at(points)[0]}, {field: self.starts[1]}
        return [HeldOut(points, values, start, conditions=self.forecast_conditions)]

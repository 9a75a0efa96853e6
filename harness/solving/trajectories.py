"""The solutions of all of a forecast's draws, with what has become of those that were stopped."""

from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest

import numpy as np

from harness.solving.coupling import fields_read
from harness.solving.integration import Integration, Mask
from harness.solving.lines import MethodOfLines, Moment
from problems.arrays import Floats

_TOLERANCE, _PDE_TOLERANCE = 1e-7, 1e-5


class Trajectories:
    def __init__(
        self, lines: Sequence[MethodOfLines], states: Sequence[Floats], begin: float, end: float
    ) -> None:
        """Each of `lines` has some of the draws, which start from the matching `states`."""
        self.lines, self.size = lines, sum(each.size for each in states)
        sizes = np.maximum(lines[0].fitted.sizes, np.abs(np.median(states[0], axis=0)).max(axis=0))
        tolerance = _PDE_TOLERANCE if lines[0].evolution.space else _TOLERANCE
        self._solvers = [
            Integration(each, state, np.array([begin, end]), sizes, tolerance, may_compile=True)
            for each, state in zip(lines, states, strict=True)
        ]

    def advance(self, times: Floats) -> list[Floats]:
        """For each group of draws, its states at some rising times."""
        return [each.advance(times) for each in self._solvers]

    @property
    def stopped(self) -> Floats:
        """When each draw was first stopped, if ever."""
        return np.concatenate([each.stopped for each in self._solvers])

    @property
    def blew_up(self) -> Mask:
        return np.concatenate([np.isinf(each.limits).any(axis=(1, 2)) for each in self._solvers])

    @property
    def work(self) -> float:
        return max(each.work for each in self._solvers)

    def quantities(
        self,
        time: float | Floats,
        states: Sequence[Floats],
        earlier: Sequence[Moment] = (),
    ) -> dict[str, Floats]:
        """Of shape (draws, nodes). An ODE may have a time for each node.

        After a draw is stopped, a field that blew up is ±∞, and all else that it affects is NaN.
        """
        groups = zip_longest(self.lines, states, earlier)
        parts = [lines.quantities(time, state, before) for lines, state, before in groups]
        return self._marked(time, parts)

    def fields(self, time: float, states: Sequence[Floats]) -> dict[str, Floats]:
        """As `quantities`, without the cost of the corrections."""
        values = [each.values(time, own) for each, own in zip(self.lines, states, strict=True)]
        names = self.lines[0].evolution.model.fields
        return self._marked(time, [{name: each[name] for name in names} for each in values])

    def _marked(
        self, time: float | Floats, parts: Sequence[dict[str, Floats]]
    ) -> dict[str, Floats]:
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        ends = np.concatenate([each.ends for each in self._solvers])
        if ends.min() < np.max(time):
            state = self.lines[0].evolution.state
            limits = np.concatenate([each.limits for each in self._solvers])
            for name, values in found.items():
                end = ends[:, self._reads[name]].min(axis=1, initial=np.inf, keepdims=True)
                limit = limits[..., state.index(name)] if name in state else np.nan
                found[name] = np.where(end < time, limit, values)
        return found

    @cached_property
    def _reads(self) -> dict[str, list[int]]:
        """The state variables that each quantity depends on. A source depends on none."""
        evolution = self.lines[0].evolution
        model = evolution.model
        return {
            name: [evolution.state.index(field) for field in fields_read(model, expression)]
            for name, expression in model.quantities().items()
        } | {name: [] for name in model.sources}

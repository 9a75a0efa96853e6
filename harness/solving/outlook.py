"""A forecast's draws at its points, summarised, with warnings of what became of them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from harness.notation.numbers import number
from harness.solving.integration import Integration
from harness.solving.lines import MethodOfLines
from harness.solving.summaries import Mask, Summary, summarised, without_strays
from harness.solving.watch import Watch
from problems.arrays import Floats

Indices = NDArray[np.intp]

_TOLERANCE, _PDE_TOLERANCE = 1e-7, 1e-5
# The times that are looked at beside those asked for, and how many of them are solved for at once.
_WATCHED, _AT_ONCE = 100, 5
# The numbers that are held at once.
_CHUNK = 10**6
# Of the width of the range that the data covered.
_MARGIN = 0.05
# A forecast says nothing once this share of its draws is stopped.
_MANY_STOPPED = 0.1
# The least share of the draws that a mean may rest on.
_FEWEST = 0.05
# Strays are warned of if they would have moved a mean by this share of its band.
_DRAGGED = 0.1
# Draws that scatter only after this share of the way to their end agree that the solution ends.
_AGREED = 0.8


class Outlook:
    def __init__(
        self,
        lines: Sequence[MethodOfLines],
        states: Sequence[Floats],
        begin: float,
        times: Floats,
        places: Floats,
    ) -> None:
        """Each of `lines` has some of the draws. `times` and `places` are those of the points."""
        self._lines, self._begin, self._times, self._places = lines, begin, times, places
        watched = np.linspace(begin, times.max(), _WATCHED)
        stops, first = np.unique([*watched, *times]), lines[0]
        sizes = np.maximum(first.fitted.sizes, np.abs(np.median(states[0], axis=0)).max(axis=0))
        tolerance = _PDE_TOLERANCE if first.evolution.space else _TOLERANCE
        self._solvers = [
            Integration(each, state, stops, sizes, tolerance)
            for each, state in zip(lines, states, strict=True)
        ]
        self._watch = Watch(first.fitted.ranges, sum(map(len, states)))
        self._visited: list[tuple[float, str, str, float, float]] = []
        self._last_tame = begin, list(states), np.isinf(self.stopped)
        self._strays, self._is_held = 0, False
        self.summaries: dict[str, Summary] = {}

        step, order = max(1, _CHUNK // sum(each.size for each in states)), np.argsort(times)
        cuts = {*range(step, len(stops), step), *np.searchsorted(stops, watched[::_AT_ONCE])} - {0}
        for some in np.split(stops, sorted(cuts)):
            paths = [each.advance(some) for each in self._solvers]
            ends = np.searchsorted(times, [some[0], np.nextafter(some[-1], np.inf)], sorter=order)
            with np.errstate(all="ignore"):
                for index in np.flatnonzero(np.isin(some, watched)):
                    self._see(some[index], [path[index] for path in paths])
                for rows, found in self._quantities(some, paths, order[slice(*ends)]):
                    self._keep(rows, found)
            for each in self._solvers if self._watch.wild_after < np.inf else ():
                each.hurry()
        self._finish()

    @property
    def stopped(self) -> Floats:
        """When each draw was stopped, if ever."""
        return np.concatenate([each.stopped for each in self._solvers])

    @property
    def work(self) -> float:
        return max(each.work for each in self._solvers)

    def _joined(self, time: float | Floats, states: Sequence[Floats]) -> dict[str, Floats]:
        parts = [each.quantities(time, own) for each, own in zip(self._lines, states, strict=True)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _quantities(
        self, stops: Floats, paths: list[Floats], rows: Indices
    ) -> Iterator[tuple[Indices, dict[str, Floats]]]:
        """Some of the rows at a time, and the draws of each quantity in them."""
        indices = np.searchsorted(stops, self._times[rows])
        if self._lines[0].evolution.space:
            for index in np.unique(indices):
                own, found = (
                    rows[indices == index],
                    self._joined(stops[index], [p[index] for p in paths]),
                )
                yield own, {name: self._at(each, own) for name, each in found.items()}
            return
        for first in range(0, len(rows), _AT_ONCE * _WATCHED):
            own, at = (each[first : first + _AT_ONCE * _WATCHED] for each in (rows, indices))
            yield own, self._joined(stops[at], [path[at, :, 0].swapaxes(0, 1) for path in paths])

    def _at(self, values: Floats, rows: Indices) -> Floats:
        """From the nodes to the places of some rows."""
        from scipy.interpolate import CubicSpline

        if len(nodes := self._lines[0].nodes) == 1:
            return values.repeat(len(rows), axis=1)
        is_finite = np.isfinite(values).all(axis=1, keepdims=True)
        spline = CubicSpline(nodes, np.where(is_finite, values, 0.0), axis=1)
        return np.where(is_finite, spline(self._places[rows]), np.nan)

    def _is_tame(self, times: Floats) -> Mask:
        return np.asarray(np.minimum(self.stopped, self._watch.tame_until)[:, None] >= times)

    def _see(self, time: float, states: Sequence[Floats]) -> None:
        lines = self._lines[0]
        parts = [each.values(time, own) for each, own in zip(self._lines, states, strict=True)]
        for name in lines.arguments:
            texts = lines.fitted.functions[lines.evolution.model.function_of(name)].arguments
            for text, each in zip(texts, parts[0].arguments(name), strict=True):
                typical = np.median(each, axis=0)
                self._visited.append((time, name, text, typical.min(), typical.max()))
        names = lines.evolution.model.fields
        self._watch.see(time, {n: np.concatenate([each[n] for each in parts]) for n in names})
        if (is_tame := self._is_tame(np.array([time]))[:, 0]).mean() >= _FEWEST:
            self._last_tame = time, [each.copy() for each in states], is_tame

    def _keep(self, rows: Indices, found: Mapping[str, Floats]) -> None:
        times = self._times[rows]
        is_running, is_tame = self.stopped[:, None] >= times, self._is_tame(times)
        is_tamed = (times > self._watch.wild_after) & (is_tame.mean(axis=0) >= _FEWEST)
        fields = {n: np.nan_to_num(found[n]) for n in self._lines[0].evolution.model.fields}
        counts = without_strays(fields.values(), np.where(is_tamed, is_tame, is_running))
        for name, values in found.items():
            if name not in self.summaries:
                self.summaries[name] = Summary(*np.empty((len(Summary._fields), len(self._times))))
            summary = summarised(values, counts)
            for whole, own in zip(self.summaries[name], summary, strict=True):
                whole[rows] = own
            if name in fields:
                pull = np.where(is_running, values - summary.mean, 0).mean(axis=0)
                is_dragged = np.abs(pull) > _DRAGGED * (summary.high95 - summary.low95)
                strays = (is_running & ~counts).sum(axis=0)[is_dragged]
                self._strays = max(self._strays, int(strays.max(initial=0)))

    def _finish(self) -> None:
        """Where the draws have scattered and none is tame, the means keep their last value.

        Where they agree that the solution ends, there is nothing to give.
        """
        time, states, is_tame = self._last_tame
        end, wild = min(np.median(self.stopped), self._times.max()), self._watch.wild_after
        rows = np.flatnonzero(self._times > max(time, wild))
        self._is_held = bool(len(rows) and wild - self._begin < _AGREED * (end - self._begin))
        if not self._is_held:
            for each in (values for summary in self.summaries.values() for values in summary):
                each[self._times > self.stopped.max()] = np.nan
            return
        for name, values in self._joined(time, states).items():
            own, mean = self.summaries[name], np.median(values[is_tame], axis=0, keepdims=True)
            held = Summary(*(each[rows] for each in own)).around(self._at(mean, rows)[0])
            for whole, part in zip(own, held, strict=True):
                whole[rows] = part

    @cached_property
    def horizon(self) -> tuple[float, str] | None:
        """The time from which the forecast is mostly uninformative, and the reason."""
        found = []
        if (lost := np.sort(self.stopped)[int(_MANY_STOPPED * len(self.stopped))]) < np.inf:
            found.append((float(lost), f"more than {_MANY_STOPPED:.0%} of the draws are stopped"))
        if wide := self._watch.horizon():
            time, name = wide
            found.append((float(time), f"the 95% band of {name} covers most of its known range"))
        return min(found, default=None)

    def warnings(self, covered: Mapping[str, Floats]) -> Iterator[str]:
        """`covered` has the values that each argument took along the fitted solutions."""
        said = set()
        for time, name, text, least, most in self._visited:
            low, high = covered[text].min(), covered[text].max()
            if max(low - least, most - high) > _MARGIN * (high - low) and (name, text) not in said:
                said.add((name, text))
                yield (
                    f"At {self._when(time)}, {text} is outside the range that the data covered "
                    f"({number(low)} to {number(high)}). {name} is extrapolated there, and "
                    "less sure."
                )
        stopped = self.stopped
        blew_up = np.concatenate([each.blew_up for each in self._solvers])
        causes = {"blow up": blew_up, "take too many steps": ~blew_up & (stopped < np.inf)}
        for cause, some in causes.items():
            if some.any():
                yield (
                    f"{some.sum()} of {len(some)} draws {cause}, the first at "
                    f"{self._when(stopped[some].min())}. They are stopped, and left out of the "
                    "means."
                )
        if self._strays:
            yield (
                f"Up to {self._strays} of {len(stopped)} draws stray far from the rest, and are "
                "left out of the means there. The bands include them."
            )
        if self.horizon:
            time, reason = self.horizon
            yield f"From {self._when(time)} on, the forecast is no longer informative: {reason}."
        if self._is_held:
            yield (
                f"After {self._when(self._last_tame[0])} the draws have scattered far outside the "
                "known range, so the means only repeat their last value."
            )
        elif stopped.max() < self._times.max():
            yield f"No draw gets beyond {self._when(stopped.max())}, so the later rows are empty."

    def _when(self, time: float) -> str:
        return f"{self._lines[0].evolution.time} = {number(time, 4)}"

"""A forecast's draws at its points, summarised, with warnings of what became of them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from harness.notation.numbers import number
from harness.solving.lines import MethodOfLines
from harness.solving.summaries import Summary, summarised, with_errors
from harness.solving.trajectories import Trajectories
from harness.solving.watch import Watch, watched_times
from problems.arrays import Floats

Indices = NDArray[np.intp]

# The numbers of the state that are held at once, and the draws times rows that are summarised.
_CHUNK, _SUMMARISED = 10**6, 10**5
# Of the width of the range that the data covered.
_MARGIN = 0.05


def extrapolation(
    name: str, text: str, least: float, most: float, covered: tuple[float, float]
) -> str:
    """The end of a forecast's warning, if an argument leaves the range of the data."""
    beyond = beyond_the_data(name, text, least, most, covered)
    return beyond and f"{beyond}, so the forecast is less certain."


def beyond_the_data(
    name: str, text: str, least: float, most: float, covered: tuple[float, float]
) -> str:
    """A clause that says so, if a correction's argument `text` leaves the range of the data."""
    low, high = covered
    return bool(max(low - least, most - high) > _MARGIN * (high - low)) * (
        f"{text} is outside the range that the data covered ({number(low)} to {number(high)}). "
        f"{name} is extrapolated there"
    )


class Outlook:
    def __init__(
        self,
        lines: Sequence[MethodOfLines],
        states: Sequence[Floats],
        begin: float,
        times: Floats,
        places: Floats,
        errors: Mapping[str, Floats] | None = None,
        is_watched: bool = False,
        keeps_draws: bool = False,
    ) -> None:
        """Each of `lines` has some of the draws. `times` and `places` are those of the points.

        `errors` has the standard deviation of a Gaussian error to add to each quantity there.
        The warnings need the draws to be watched between those times too, which is costly.
        """
        self._lines, self._times, self._places, self._errors = lines, times, places, errors or {}
        end = self._end = float(times.max())
        self._draws = Trajectories(lines, states, begin, end)
        self._rows_at_once = max(1, _SUMMARISED // sum(map(len, states)))
        self._watch = Watch(lines[0].fitted.ranges)
        self._visited: list[tuple[float, str, str, float, float]] = []
        self.summaries: dict[str, Summary] = {}
        self.draws: dict[str, Floats] = {}
        """Of each quantity at the points, if it `keeps_draws`."""

        watched = watched_times(begin, end, lines[0].fitted.duration) if is_watched else times[:0]
        self._last: tuple[float, Sequence[Floats]] = begin, states
        """The latest of the points' times that has been passed, and the states at it."""
        stops, order = np.union1d(watched, times), np.argsort(times)
        step = max(1, _CHUNK // self._draws.size)
        for some in np.split(stops, range(step, len(stops), step)):
            paths = self._draws.advance(some)
            ends = np.searchsorted(times, [some[0], np.nextafter(some[-1], np.inf)], sorter=order)
            with np.errstate(all="ignore"):
                for index in np.flatnonzero((is_look := np.isin(some, watched)) | (some == end)):
                    time, own = float(some[index]), [path[index] for path in paths]
                    self._visit(time, own[0])
                    if is_look[index] and not self._watch.horizon:
                        self._watch.see(time, self._draws.fields(time, own))
                for rows, found in self._quantities(some, paths, order[slice(*ends)]):
                    self._keep(rows, found)
                    for name, values in found.items() if keeps_draws else ():
                        blank = np.empty((len(values), len(times)))
                        self.draws.setdefault(name, blank)[:, rows] = values

    @property
    def stopped(self) -> Floats:
        """When each draw was stopped, if that was before the last time."""
        return np.where(self._draws.stopped < self._end, self._draws.stopped, np.inf)

    @cached_property
    def informative_until(self) -> float:
        return self._watch.horizon[0] if self._watch.horizon else np.inf

    def _quantities(
        self, stops: Floats, paths: list[Floats], rows: Indices
    ) -> Iterator[tuple[Indices, dict[str, Floats]]]:
        """Some of the rows at a time, and the draws of each quantity in them."""
        indices, first = np.searchsorted(stops, self._times[rows]), self._lines[0]

        def batches(among: Indices) -> list[Indices]:
            return np.split(among, range(self._rows_at_once, len(among), self._rows_at_once))

        if not first.evolution.space:
            asked, ranks = np.unique(indices, return_inverse=True)
            times = np.append(self._last[0], stops[asked])
            pairs = zip(self._last[1], paths, strict=True)
            states = [np.hstack([last, path[asked, :, 0].swapaxes(0, 1)]) for last, path in pairs]
            self._last = times[-1], [each[:, -1:] for each in states]
            for own in filter(len, batches(np.arange(len(rows)))):
                now, earlier = (
                    ranks[own] + 1,
                    [(times[ranks[own]], e[:, ranks[own]]) for e in states],
                )
                yield (
                    rows[own],
                    self._draws.quantities(times[now], [e[:, now] for e in states], earlier),
                )
            return
        for index in np.unique(indices):
            found = self._draws.quantities(stops[index], [path[index] for path in paths])
            for own in batches(rows[indices == index]):
                places = self._places[own]
                yield own, {n: first.nodes.at(each, places) for n, each in found.items()}

    def _visit(self, time: float, state: Floats) -> None:
        """Note where the median draw of the first group has taken each correction's arguments."""
        lines = self._lines[0]
        values = lines.values(time, state)
        for name in lines.arguments:
            texts = lines.fitted.functions[lines.evolution.model.function_of(name)].arguments
            for text, each in zip(texts, values.arguments(name), strict=True):
                typical = np.median(each, axis=0)
                self._visited.append((time, name, text, typical.min(), typical.max()))

    def _keep(self, rows: Indices, found: Mapping[str, Floats]) -> None:
        for name, values in found.items():
            if name not in self.summaries:
                self.summaries[name] = Summary(*np.empty((len(Summary._fields), len(self._times))))
            if name in self._errors:
                values = with_errors(values, self._errors[name][rows])
            for whole, own in zip(self.summaries[name], summarised(values), strict=True):
                whole[rows] = own

    def warnings(self, covered: Mapping[str, Floats]) -> Iterator[str]:
        """`covered` has the values that each argument took along the fitted solutions."""
        said, ranges = set(), {text: (each.min(), each.max()) for text, each in covered.items()}
        for time, name, text, least, most in self._visited:
            if (name, text) not in said and (
                beyond := extrapolation(name, text, least, most, ranges[text])
            ):
                said.add((name, text))
                yield f"At {self._when(time)}, {beyond}"
        stopped, blew_up = self.stopped, self._draws.blew_up
        fates = {
            ("blow up", "unbounded"): blew_up & (stopped < np.inf),
            ("cannot be followed", "unknown"): ~blew_up & (stopped < np.inf),
        }
        for (fate, status), some in fates.items():
            if some.any():
                yield (
                    f"{some.sum()} of {len(some)} draws {fate}, the first at "
                    f"{self._when(stopped[some].min())}. They count as {status} from then on, so "
                    "read the median and the band there, and not the mean."
                )
        if self._watch.horizon:
            time, name = self._watch.horizon
            yield (
                f"From {self._when(time)} on, the forecast is no longer informative: the 95% band "
                f"of {name} covers most of its known range there."
            )

    def _when(self, time: float) -> str:
        return f"{self._lines[0].evolution.time} = {number(time, 4)}"

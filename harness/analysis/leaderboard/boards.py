"""Which runs of a suite are compared, and each method's standing on them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harness.analysis.comparison import RIGHT_WIDTH, SIGNIFICANCE
from harness.analysis.leaderboard import ranks
from harness.analysis.leaderboard.readings import Reading, reading
from harness.analysis.results import RunSet, Series
from harness.registry.catalogue import catalogue
from harness.storage.record import Run, grouped
from problems.arrays import Floats
from problems.base import Problem

GOOD_SKILL = 0.9


def _is_too_wide(error_over_std: Floats) -> object:
    return error_over_std < 1 / RIGHT_WIDTH


def regime_of(data_set: Mapping[str, Run]) -> str:
    return next(iter(data_set.values())).regime


class Placing(NamedTuple):
    mean_rank: float
    median_error: float


@dataclass(frozen=True)
class Entry:
    """One method on a suite. Every problem has the same weight, whatever its number of runs."""

    series: Series
    readings: Mapping[str, Sequence[Reading]]
    """By problem, for those that it was tried on."""
    ranks: Floats
    """On each of the board's problems."""

    @property
    def label(self) -> str:
        return self.series.label

    @property
    def mean_rank(self) -> float:
        return float(self.ranks.mean())

    @property
    def untried(self) -> int:
        """The problems that it skipped, or was not run on."""
        return len(self.ranks) - len(self.readings)

    def _over_problems(
        self, name: str, within: Callable[[Floats], object], across: Callable[[Floats], object]
    ) -> float:
        columns = (np.array([getattr(r, name) for r in own]) for own in self.readings.values())
        found = [within(own) for each in columns if len(own := each[~np.isnan(each)])]
        return float(np.asarray(across(np.array(found)))) if found else math.nan

    def median(self, name: str) -> float:
        return self._over_problems(name, np.median, np.median)

    def mean(self, name: str) -> float:
        return self._over_problems(name, np.mean, np.mean)

    def share(self, name: str, holds: Callable[[Floats], object]) -> float:
        return self._over_problems(name, lambda each: np.asarray(holds(each)).mean(), np.mean)

    @property
    def too_narrow(self) -> float:
        return self.share("error_over_std", lambda ratio: ratio > RIGHT_WIDTH)

    @property
    def too_wide(self) -> float:
        return self.share("error_over_std", _is_too_wide)

    @property
    def forecasts_too_wide(self) -> float:
        """Draws that run away give a band that holds any truth, which coverage alone rewards."""
        return self.share("forecast_error_over_std", _is_too_wide)

    @property
    def good_forecasts(self) -> float:
        return self.share("skill", lambda skill: skill > GOOD_SKILL)


@dataclass(frozen=True)
class Board:
    suite: str
    preset: str
    problems: Mapping[str, Problem]
    runs: Mapping[str, Sequence[Mapping[str, Run]]]
    """For each problem, and each of its data sets that is compared, the runs by their labels."""
    unshared: Sequence[str]
    """The problems that are left out, since their methods ran on different data sets."""
    size: int
    """How many problems the suite has."""

    @cached_property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(n for own in self.runs.values() for each in own for n in each))

    @cached_property
    def _readings(self) -> dict[str, list[dict[str, Reading]]]:
        return {
            name: [
                {n: reading(run, self.problems[name]) for n, run in each.items()} for each in own
            ]
            for name, own in self.runs.items()
        }

    @cached_property
    def errors(self) -> list[Floats]:
        """For each problem, of shape (data sets, labels). One that was not tried is the worst."""
        return [
            np.array(
                [[each[n].error if n in each else np.inf for n in self.labels] for each in own]
            )
            for own in self._readings.values()
        ]

    @cached_property
    def _ranks(self) -> Floats:
        return ranks.problem_ranks(self.errors)

    @cached_property
    def cases(self) -> dict[tuple[str, str], dict[str, Placing]]:
        """How each method did in each regime of each problem."""
        found = {}
        for (name, own), errors in zip(self.runs.items(), self.errors, strict=True):
            regimes = np.array(list(map(regime_of, own)))
            for regime in dict.fromkeys(regimes.tolist()):
                rows = errors[regimes == regime]
                (places,) = ranks.problem_ranks([rows]).tolist()
                placings = map(Placing, places, np.median(rows, axis=0).tolist())
                found[name, regime] = dict(zip(self.labels, placings, strict=True))
        return found

    @cached_property
    def regimes(self) -> dict[str, "Board"]:
        """The board of each regime alone, for those that two problems or more have."""
        found: dict[str, dict[str, list[Mapping[str, Run]]]] = {}
        for name, own in self.runs.items():
            for each in own:
                found.setdefault(regime_of(each), {}).setdefault(name, []).append(each)
        return {
            regime: replace(self, runs=runs, problems={name: self.problems[name] for name in runs})
            for regime, runs in found.items()
            if len(runs) > 1
        }

    @cached_property
    def entries(self) -> list[Entry]:
        """The best first."""
        found = []
        for label, own in zip(self.labels, self._ranks.T, strict=True):
            runs = (each[label] for sets in self.runs.values() for each in sets if label in each)
            readings = {
                name: [each[label] for each in sets]
                for name, sets in self._readings.items()
                if label in sets[0]
            }
            found.append(Entry(Series(tuple(runs)), readings, own))
        return sorted(found, key=lambda entry: entry.mean_rank)

    @cached_property
    def p_value(self) -> float:
        return ranks.friedman_p(self._ranks)

    @cached_property
    def critical_difference(self) -> float:
        return ranks.critical_difference(*self._ranks.shape)

    @property
    def least_gap(self) -> float:
        """No gap counts unless Friedman's test finds that the methods differ at all."""
        return self.critical_difference if self.p_value < SIGNIFICANCE else math.inf


def boards(results: RunSet) -> list[Board]:
    """One for each suite and preset with runs of corrected physics on two problems or more."""
    corrected = [run for run in results.benchmarks.runs if run.physics == "corrected"]
    return [
        board
        for suite, problems in catalogue().suites.items()
        for preset, runs in grouped(
            (run for run in corrected if run.problem in problems), lambda run: run.preset
        ).items()
        if len((board := _board(suite, preset, problems, runs)).runs) > 1
    ]


def _contending(runs: Sequence[Run]) -> Iterator[Run]:
    """Changed settings contend only if the same ones were run on every problem."""
    everywhere = {run.problem for run in runs if run.status != "skipped"}
    for own in grouped(runs, lambda run: run.label).values():
        is_partial = own[0].changes and not everywhere <= {run.problem for run in own}
        if not (is_partial or Series(tuple(own)).is_baseline):
            yield from (run for run in own if run.status != "skipped")


def _board(suite: str, preset: str, problems: Mapping[str, Problem], runs: Sequence[Run]) -> Board:
    compared, unshared = {}, []
    by_problem = grouped(_contending(runs), lambda run: run.problem)
    for name in (name for name in problems if name in by_problem):
        labels = {run.label for run in by_problem[name]}
        data_sets = grouped(by_problem[name], lambda run: (run.regime, run.seed)).values()
        by_label = ({run.label: run for run in own} for own in data_sets)
        if shared := [each for each in by_label if set(each) == labels]:
            compared[name] = shared
        else:
            unshared.append(name)
    own = {name: problems[name] for name in compared}
    return Board(suite, preset, own, compared, unshared, len(problems))

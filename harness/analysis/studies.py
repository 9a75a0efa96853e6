"""What held-out errors say: which method is best, and whether the correction is needed."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from harness.analysis.results import Series
from harness.analysis.trust import VERDICTS, Trust
from harness.storage.record import Run, grouped
from problems.model import Model

# A gain counts if it is this many standard errors over the blocks, and this share of the error.
_STANDARD_ERRORS, _LEAST_GAIN = 2.0, 0.02
# One that falls short of those standard errors is dismissed if it is below this share.
_CHANCE_GAIN = 0.05
# The probability at which an explanation with no correction stands in the way.
_POSSIBLE = 0.05


def heldout_error(series: Series) -> float:
    """The median over seeds, as a share of the measurements' spread. A failed run is the worst."""
    errors = [
        math.sqrt(statistics.fmean(blocks))
        if (blocks := run.diagnostics.get("heldout_blocks"))
        else math.inf
        for run in series.runs
    ]
    return statistics.median(errors)


def _may_be_forced_alone(run: Run) -> bool:
    """The fit without the correction has exact equations, so it cannot tell this."""
    return bool(run.diagnostics.get("probability_of_forces_alone", 0) > _POSSIBLE)


def _is_in_doubt(series: Series) -> bool:
    """Whether the fits have a doubt that bears on their held-out errors.

    A record's ends are never held out, and the age of a stored run says nothing about its fit.
    """
    return any(doubt.check not in ("age", "ends") for doubt in Trust.of(series.runs).doubts)


@dataclass(frozen=True)
class Comparison:
    """One method, with and without the correction."""

    corrected: Series
    uncorrected: Series | None

    @property
    def trust(self) -> Trust:
        return Trust.of(self.corrected.runs)

    @property
    def has_strayed(self) -> bool:
        """Whether a search with the correction went astray, which says nothing against it."""
        folds = (run.diagnostics.get("heldout_unconverged") for run in self.corrected.runs)
        return any(folds) or not self.trust.has_found_its_best

    @property
    def obstacle(self) -> str:
        """Why the two fits cannot be compared; empty if both are sound.

        The fit without the correction is expected to miss the data. It is sound if it is the best
        that its model allows. A fit that has weighed the absence of its corrections, from its own
        solution, can stand in for a poor search.
        """
        if _is_in_doubt(self.corrected):
            return "the fit with it is in doubt"
        if any(map(_may_be_forced_alone, self.corrected.succeeded)):
            return "random forces may explain the gain as well"
        is_sound = not self.uncorrected or Trust.of(self.uncorrected.runs).has_found_its_best
        is_sound |= any(each < _POSSIBLE for each in self._absences.values())
        return "" if is_sound else "the fit without it may have missed its optimum"

    @property
    def _absences(self) -> dict[str, float]:
        """The probability that the model can do without each correction, if the method gives it."""
        every = [run.diagnostics.get("absences", {}) for run in self.corrected.succeeded]
        return {
            name: statistics.median(each[name] for each in every if name in each)
            for own in every
            for name in own
        }

    @property
    def is_contradicted(self) -> bool:
        """Whether the fits without the correction had to give up their equations to follow the
        data. Their held-out errors are then those of a smoother, and do not speak for the model."""
        runs = self.uncorrected.succeeded if self.uncorrected else ()
        return bool(runs) and all(run.diagnostics.get("missed") for run in runs)

    @property
    def needed(self) -> Literal["yes", "no", "unclear", "untested"]:
        if not self.uncorrected:
            return "untested"
        errors = heldout_error(self.corrected), heldout_error(self.uncorrected)
        if math.inf in errors:
            return "untested"
        if self.is_contradicted:
            return "unclear" if _is_in_doubt(self.corrected) else "yes"
        with_it, without = (
            np.median([run.diagnostics["heldout_blocks"] for run in each.succeeded], axis=0)
            for each in (self.corrected, self.uncorrected)
        )
        gains = np.log((without + 1e-300) / (with_it + 1e-300))
        if errors[0] <= (1 - _LEAST_GAIN) * errors[1]:
            if len(gains) < 3:
                return "unclear"
            if gains.mean() > _STANDARD_ERRORS * gains.std(ddof=1) / math.sqrt(len(gains)):
                return "unclear" if self.obstacle else "yes"
        # One bad stretch can outweigh all the others, so the median one must show no gain either.
        typical = np.exp(-np.median(gains) / 2)
        is_chance = errors[0] > (1 - _CHANCE_GAIN) * errors[1] and typical > 1 - _CHANCE_GAIN
        # If both fits are in doubt, the method may be unable to show a gain that is there.
        is_blind = _is_in_doubt(self.corrected) and _is_in_doubt(self.uncorrected)
        return "no" if is_chance and not (self.has_strayed or is_blind) else "unclear"

    @property
    def each_needed(self) -> dict[str, str]:
        """`needed`, for each correction that has a function of its own.

        Held-out errors judge them all together. One of several is judged by the evidence for the
        model in which it alone is absent, if the method gives that.
        """
        study = self.corrected.first.study
        names = list(Model(**study.model).functions()) if study else []
        if len(names) < 2 or self.needed == "no":
            return dict.fromkeys(names, self.needed)
        found = dict.fromkeys(names, "untested")
        for name, share in self._absences.items():
            absence = np.nan if _is_in_doubt(self.corrected) else share
            found[name] = "yes" if absence < _POSSIBLE else "no" if absence > 0.5 else "unclear"
        return found


def comparisons(runs: Iterable[Run]) -> list[Comparison]:
    """Of one study's runs, the best method first.

    Methods whose fits are in doubt come after the others that fitted, and a baseline after them.
    """
    found = []
    for own in grouped(runs, lambda run: run.label).values():
        series = {
            physics: Series(tuple(each))
            for physics, each in grouped(own, lambda run: run.physics).items()
        }
        if "corrected" in series:
            found.append(Comparison(series["corrected"], series.get("misspecified")))

    def standing(each: Comparison) -> tuple[float, ...]:
        series = each.corrected
        unfinished, runs = len(series.runs) - len(series.succeeded), len(series.runs)
        return (
            not series.succeeded,
            series.is_baseline,
            2 * unfinished >= runs,
            2 * (unfinished + series.flagged) >= runs,
            VERDICTS.index(each.trust.verdict),
            heldout_error(series),
        )

    return sorted(found, key=standing)


def latest_studies(runs: Iterable[Run]) -> list[list[Run]]:
    """For each model file, the runs of the model and data that it was last fitted with."""
    found = []
    for own in grouped((run for run in runs if run.study), lambda run: run.problem).values():
        last = max(own, key=lambda run: run.finished)
        found.append(
            [
                run
                for run in own
                if run.study and last.study and run.study.digest == last.study.digest
            ]
        )
    return found

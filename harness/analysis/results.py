"""A set of runs, grouped for comparison."""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

from harness.notation.numbers import number
from harness.notation.seeds import seeds_text
from harness.registry.catalogue import catalogue
from harness.running.sweeps import split_regime
from harness.storage.record import Case, Run, grouped

OURS = " †"


Statistic = Literal["median", "mean", "max"]
_STATISTICS: dict[Statistic, Callable[[Sequence[float]], float]] = {
    "median": statistics.median,
    "mean": statistics.fmean,
    "max": max,
}


def statistic_of(metric: str) -> Statistic:
    """The median over seeds, but the mean of a coverage, and the largest time to compile."""
    if metric == "compile_seconds":
        return "max"
    return "mean" if metric.startswith("coverage") else "median"


@dataclass(frozen=True)
class Series:
    """One method's runs on one case, a run for each seed."""

    runs: tuple[Run, ...]

    @property
    def first(self) -> Run:
        return self.runs[0]

    @property
    def label(self) -> str:
        return self.first.label

    @property
    def ours(self) -> bool:
        method = catalogue().methods.get(self.first.method)
        return method is not None and method.ours

    @property
    def is_baseline(self) -> bool:
        """Whether the method ignores the equations. It is shown beside the others, not ranked."""
        method = catalogue().methods.get(self.first.method)
        return method is not None and not method.uses_equations

    @property
    def marked(self) -> str:
        """The label, marked if the method is this project's own."""
        return self.label + OURS * self.ours

    @property
    def succeeded(self) -> list[Run]:
        return [run for run in self.runs if run.status == "ok"]

    @property
    def failures(self) -> int:
        return sum(run.status == "failed" for run in self.runs)

    @property
    def flagged(self) -> int:
        """How many runs finished with failed diagnostics."""
        return sum(run.failed_diagnostics for run in self.succeeded)

    @property
    def finished(self) -> str:
        """How many seeds, as a table says it."""
        if self.failures:
            return f"{self.failures} of {len(self.runs)} failed"
        if self.flagged:
            return f"{len(self.succeeded)} ({self.flagged} flagged)"
        return str(len(self.succeeded)) if self.succeeded else "skipped"

    @property
    def warned(self) -> bool:
        return any(run.diagnostics.get("warnings") or run.failed_diagnostics for run in self.runs)

    @property
    def quantities(self) -> list[str]:
        """Those of the problem's headline quantities that were scored; all, if it names none."""
        scored = dict.fromkeys(name for run in self.runs for name in run.metrics if name != "run")
        return [name for name in self.first.headline if name in scored] or list(scored)

    @property
    def coverage_metric(self) -> str:
        """Measured data has no noise-free truth, so its bands are scored with their noise."""
        problem = catalogue().every_problem.get(self.first.problem)
        return "coverage95_observed" if problem and not problem.has_reference else "coverage95"

    def values(self, quantity: str, metric: str) -> dict[int, float]:
        """By seed."""
        return {
            run.seed: run.metrics[quantity][metric]
            for run in self.succeeded
            if metric in run.metrics.get(quantity, {})
        }

    def centre(self, quantity: str, metric: str) -> float:
        """The metric's `statistic_of` over the seeds; NaN if a value is, or if there is none."""
        values = list(self.values(quantity, metric).values())
        if not values or any(map(math.isnan, values)):
            return math.nan
        return _STATISTICS[statistic_of(metric)](values)

    def constants(self) -> list[str]:
        """The estimate of each unknown constant, with its spread."""
        return [
            f"{name} = {number(self.centre(name, 'mean'), 4)} "
            f"± {number(self.centre(name, 'std'), 2)}"
            for name in self.quantities
            if self.values(name, "mean")
        ]

    def preferences(self) -> list[str]:
        """What the evidence preferred a correction to read, if the method weighs the choices."""
        weighed = [run for run in self.succeeded if len(run.diagnostics.get("weights", ())) > 1]
        words = {"all": "coordinates and state", "no-logarithms": "state without its logarithm"}
        return [
            f"{self.label}'s evidence prefers a correction of the {words.get(reads, reads)} "
            f"on {len(runs)} of {len(weighed)} seeds."
            for reads, runs in grouped(
                weighed, lambda run: str(run.diagnostics.get("preferred"))
            ).items()
        ]

    def notes(self) -> list[str]:
        """Failures, reasons for skipping and the method's warnings, each with its seeds."""
        seeds: dict[str, list[int]] = {}
        for run in self.runs:
            texts = [f"warning: {text}" for text in run.diagnostics.get("warnings", ())]
            if run.failed_diagnostics and not texts:
                texts.append("warning: its diagnostics failed")
            if run.status != "ok":
                texts.append(f"{run.status}: {run.reason}" if run.reason else run.status)
            for text in texts:
                seeds.setdefault(text, []).append(run.seed)
        return [f"{self.label}, {seeds_text(found)}: {text}" for text, found in seeds.items()]


def flag_notes(all_series: Iterable[Series]) -> list[str]:
    """What a flag means, for each flagged method that says so."""
    names = dict.fromkeys(series.first.method for series in all_series if series.flagged)
    return [
        f"Where {name} is flagged, {method.flag_meaning}."
        for name in names
        if (method := catalogue().methods.get(name)) and method.flag_meaning
    ]


@dataclass(frozen=True)
class RunSet:
    """Some runs, with the groupings that every comparison starts from."""

    runs: tuple[Run, ...]

    @property
    def ok(self) -> bool:
        """Whether no run failed."""
        return all(run.status != "failed" for run in self.runs)

    @property
    def benchmarks(self) -> Self:
        """Without sweeps, and without the runs of `harness fit`, which have no reference."""
        kept = (run for run in self.runs if not run.study and not split_regime(run.regime)[1])
        return replace(self, runs=tuple(kept))

    def by_case(self) -> dict[Case, list[Series]]:
        """For each case, each method's runs on it."""
        return {
            case: [Series(tuple(each)) for each in grouped(runs, lambda run: run.label).values()]
            for case, runs in grouped(self.runs, lambda run: run.case).items()
        }

"""A set of runs, grouped for comparison."""

import math
import statistics
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from harness.files.metrics_csv import COLUMNS, metric_rows, read_metrics
from harness.formatting import number
from harness.registry import catalogue
from harness.runs.arguments import format_seeds
from harness.runs.record import Case, Run
from harness.runs.sweeps import split_regime
from problems.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

OURS = " †"
OURS_NOTE = "† marks this project's own methods, which are not in the paper."
SPREAD_NOTE = "error_over_std is 1 for a band of the right width, and above 1 for too narrow a one."

K = TypeVar("K", bound=Hashable)


def grouped(runs: Iterable[Run], key: Callable[[Run], K]) -> dict[K, list[Run]]:
    groups: dict[K, list[Run]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups


def centre_of(metric: str) -> Callable[[Iterable[float]], float]:
    """Over seeds: the median, but for coverage, a probability, and compilation, paid only once."""
    if metric == "compile_seconds":
        return max
    return statistics.fmean if metric.startswith("coverage") else statistics.median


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

    def values(self, quantity: str, metric: str) -> dict[int, float]:
        """By seed."""
        return {
            run.seed: run.metrics[quantity][metric]
            for run in self.succeeded
            if metric in run.metrics.get(quantity, {})
        }

    def centre(self, quantity: str, metric: str) -> float:
        values = list(self.values(quantity, metric).values())
        return (
            centre_of(metric)(values) if values and not any(map(math.isnan, values)) else math.nan
        )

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
        return [
            f"{self.label}'s evidence prefers a correction of the "
            f"{reads.replace('all', 'coordinates and state')} "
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


def seeds_text(seeds: Iterable[int]) -> str:
    distinct = set(seeds)
    return f"{'seed' if len(distinct) == 1 else 'seeds'} {format_seeds(distinct)}"


@dataclass(frozen=True)
class Results:
    runs: tuple[Run, ...]

    @property
    def ok(self) -> bool:
        """Whether no run failed."""
        return all(run.status != "failed" for run in self.runs)

    @property
    def metrics(self) -> "pd.DataFrame":
        """The rows of metrics.csv."""
        import pandas as pd

        return pd.DataFrame(metric_rows(self.runs), columns=list(COLUMNS))

    @property
    def benchmarks(self) -> "Results":
        """Without sweeps, and without the runs of `harness fit`, which have no reference."""
        return Results(
            tuple(run for run in self.runs if not run.study and not split_regime(run.regime)[1])
        )

    def by_case(self) -> dict[Case, list[Series]]:
        return {
            case: [Series(tuple(each)) for each in grouped(runs, lambda run: run.label).values()]
            for case, runs in grouped(self.runs, lambda run: run.case).items()
        }

    def __str__(self) -> str:
        """The table that `harness run` prints."""
        from harness.terminal import as_text, results_table

        return as_text(results_table(self))


def load(folder: str | Path) -> Results:
    """The runs in a results folder. One that has only a metrics.csv gives metrics and no fits."""
    from harness.runs.store import Store

    folder, known = Path(folder), catalogue()
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Give the --out folder of 'harness run'.")
    runs = Store(folder).current()
    if not runs and (folder / "metrics.csv").exists():
        runs = _told_apart(read_metrics(folder / "metrics.csv"))
        headlines = {name: problem.headline for name, problem in known.problems.items()}
        runs = [run.updated(headline=headlines.get(run.problem, ())) for run in runs]
    places = {name: place for place, name in enumerate([*known.problems, *known.methods])}

    def order(run: Run) -> tuple[object, ...]:
        problem, method = (places.get(name, len(places)) for name in (run.problem, run.method))
        return problem, run.case, method, run.label, run.seed

    return Results(tuple(sorted(runs, key=order)))


def _told_apart(runs: list[Run]) -> list[Run]:
    """A metrics.csv may lack the column `changes`, so runs that look alike are numbered."""
    return [
        run.updated(changes=run.changes | {"variant": index + 1}) if index else run
        for alike in grouped(runs, lambda run: (run.case, run.label, run.seed)).values()
        for index, run in enumerate(alike)
    ]

"""Results against their thresholds."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from harness.analysis.limits.pooling import pooled, problems_of, runs_under
from harness.analysis.results import RunSet, Series
from harness.notation.numbers import number
from harness.notation.seeds import parse_seeds, seeds_text
from harness.registry.catalogue import catalogue
from harness.running.plan import Job, plan
from harness.storage.loading import load_runs
from harness.storage.metrics_csv import read_metrics
from harness.storage.migrations import migrated
from harness.storage.record import Run
from harness.storage.store import Store
from harness.storage.thresholds import Threshold
from problems.errors import NO_DATA


@dataclass(frozen=True)
class Judgement:
    """Sentences, each of which names its method and case."""

    breaches: tuple[str, ...]
    passes: tuple[str, ...] = ()
    unjudged: tuple[str, ...] = ()
    """Results that have no threshold."""

    @property
    def ok(self) -> bool:
        """Whether nothing was breached."""
        return not self.breaches


def _misstated(folder: Path, stored: RunSet) -> Iterator[str]:
    """A check must not pass while metrics.csv says otherwise."""
    path, by_name = folder / "metrics.csv", {run.name: run for run in stored.runs if run.folder}
    for listed in read_metrics(path) if by_name and path.exists() else ():
        run = by_name.get(listed.name)
        listed = (
            migrated(listed.updated(diagnostics=run.diagnostics, study=run.study))
            if run
            else listed
        )
        if run and (run.status, run.metrics) != (listed.status, listed.metrics):
            yield f"{path} differs from the stored run of {run}; delete it, and repeat the run"


def threshold_for(run: Run, thresholds: Sequence[Threshold]) -> Threshold | None:
    """That of the run's changed settings, if they have one, and otherwise its preset's."""
    own = [each for each in thresholds if each.key == (run.case, run.method)]
    return next(
        (each for changes in (run.changes, {}) for each in own if each.changes == changes), None
    )


def threshold_jobs(threshold: Threshold) -> list[Job]:
    """The runs that a threshold judges."""
    return plan(
        threshold.problem or None,
        threshold.method,
        suite=threshold.suite or None,
        regime=threshold.regime,
        physics=threshold.physics,
        seeds=threshold.seeds,
        preset=threshold.preset,
        settings={f"{threshold.method}.{name}": each for name, each in threshold.changes.items()},
    )


def judge_folder(store: Store, thresholds: Sequence[Threshold]) -> Judgement:
    stored = RunSet(load_runs(store))
    found = judge(stored, thresholds, store.damaged())
    return replace(found, breaches=(*found.breaches, *_misstated(store.folder, stored)))


def judge(
    results: RunSet, thresholds: Sequence[Threshold], damaged: Iterable[Path] = ()
) -> Judgement:
    """`damaged` are the folders of runs that cannot be read whole."""
    breaches: list[str] = []
    passes: list[str] = []
    unjudged: list[str] = []
    pools, members = _pools(results.runs, thresholds)
    for case, all_series in RunSet((*results.runs, *pools)).by_case().items():
        for series in all_series:
            subject = f"{series.label} on {case}"
            for run in series.runs:
                if run.status == "failed":
                    breaches.append(f"{subject}: seed {run.seed} failed. {run.reason}".strip())
            if _lacks_data(series):
                unjudged.append(f"{subject}, skipped: {series.first.reason}")
            elif threshold := threshold_for(series.first, thresholds):
                for held, text in _findings(series, threshold):
                    (passes if held else breaches).append(f"{subject}: {text}")
            elif series.succeeded and (case, series.label) not in members:
                unjudged.append(subject)
    if not passes and not breaches:
        breaches.append("there is nothing to judge: no result here has a threshold")
    breaches += [f"the stored run {folder} is damaged" for folder in damaged]
    return Judgement(tuple(breaches), tuple(passes), tuple(unjudged))


def _pools(runs: Sequence[Run], thresholds: Sequence[Threshold]) -> tuple[list[Run], set[object]]:
    """The pooled runs that have a threshold, and each case and label that went into them."""
    pools: list[Run] = []
    members: set[object] = set()
    for threshold in (each for each in thresholds if each.is_pooled):
        (case, _), problems = threshold.key, problems_of(threshold)
        found = [
            each
            for each in pooled(runs_under(threshold, runs), problems, case.problem)
            if threshold_for(each, thresholds) is threshold
        ]
        labels = {each.label for each in found}
        members |= {(case._replace(problem=name), label) for name in problems for label in labels}
        pools += found
    return pools, members


def _lacks_data(series: Series) -> bool:
    problem = catalogue().every_problem.get(series.first.problem)
    is_measured = problem is not None and not problem.has_reference
    return is_measured and all(run.reason.startswith(NO_DATA) for run in series.runs)


def _findings(series: Series, threshold: Threshold) -> Iterator[tuple[bool, str]]:
    # A failed run is a breach already.
    seeds = {run.seed for run in series.runs if run.status != "failed"}
    basis = seeds_text(seeds)
    if threshold.from_seeds is not None and seeds & set(parse_seeds(threshold.from_seeds)):
        basis += "; not independent of the runs that set the limit"
    for metric, limits in threshold.limits.items():
        for quantity, limit in limits.items() if seeds else ():
            values = series.values(quantity, metric)
            if lacking := [seed for seed in seeds if not math.isfinite(values.get(seed, math.nan))]:
                yield (
                    False,
                    f"{quantity} {metric} is missing or not finite for {seeds_text(lacking)}",
                )
                continue
            value = series.centre(quantity, metric)
            if metric.startswith("coverage"):
                held, bound = value >= limit, "floor"
            else:
                held, bound = value <= limit, "ceiling"
            yield held, f"{quantity} {metric} is {number(value)}, {bound} {limit:g} ({basis})"

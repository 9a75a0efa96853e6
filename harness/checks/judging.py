"""`harness check`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from harness.checks.thresholds import PUBLISHED, Threshold, read_thresholds
from harness.files.metrics_csv import read_metrics
from harness.formatting import number
from harness.registry import Names, select_names
from harness.results import Results, Series, load, seeds_text
from harness.runs.arguments import parse_seeds
from harness.runs.plan import plan
from harness.runs.record import Run
from harness.runs.runner import DEFAULT_FOLDER, carry_out
from methods.base import PRESETS


@dataclass(frozen=True)
class Check:
    """Sentences, each of which names its method and case."""

    breaches: tuple[str, ...]
    passes: tuple[str, ...] = ()
    unjudged: tuple[str, ...] = ()
    """Results that have no threshold."""

    @property
    def ok(self) -> bool:
        return not self.breaches

    def __str__(self) -> str:
        count = len(self.breaches)
        total = f"{len(self.passes)} limits held, {count} {'breach' if count == 1 else 'breaches'}."
        marked = {"ok": self.passes, "no threshold": self.unjudged, "BREACH": self.breaches}
        return "\n".join(
            [*(f"{mark}: {text}" for mark, texts in marked.items() for text in texts), total]
        )


def check(
    results: str | Path | Results | None = None,
    *,
    thresholds: str | Path | None = None,
    preset: Names = "all",
    jobs: int | None = None,
    out: str | Path = DEFAULT_FOLDER,
    progress: bool = True,
    scheduler: str | None = None,
    timeout: float | None = None,
) -> Check:
    """Judge results, or a folder of them. With neither, run every case that has a threshold."""
    presets = select_names("preset", preset, PRESETS)
    limits = [
        each for each in read_thresholds(Path(thresholds or PUBLISHED)) if each.preset in presets
    ]
    if results is None:
        planned = [
            job
            for each in limits
            for job in plan(
                each.problem,
                each.method,
                regime=each.regime,
                physics=each.physics,
                seeds=each.seeds,
                preset=each.preset,
                settings={f"{each.method}.{name}": value for name, value in each.changes.items()},
            )
        ]
        return judge(carry_out(planned, jobs, Path(out), progress, scheduler, timeout), limits)
    from harness.runs.store import Store, is_damaged

    if isinstance(results, Results):
        stored, misstated = results, []
        damaged = [run.folder for run in stored.runs if run.folder and is_damaged(run.folder)]
    else:
        stored, damaged = load(results), Store(Path(results)).damaged()
        misstated = list(_misstated(Path(results), stored))
    found = judge(stored, limits)
    unreadable = (f"the stored run {folder} is damaged" for folder in damaged)
    return replace(found, breaches=(*found.breaches, *unreadable, *misstated))


def _misstated(folder: Path, stored: Results) -> Iterator[str]:
    """A check must not pass while metrics.csv says otherwise."""
    path, by_name = folder / "metrics.csv", {run.name: run for run in stored.runs if run.folder}
    for listed in read_metrics(path) if by_name and path.exists() else ():
        run = by_name.get(listed.name)
        if run and (run.status, run.metrics) != (listed.status, listed.metrics):
            yield f"{path} differs from the stored run of {run}; delete it, or repeat the run"


def threshold_for(run: Run, thresholds: Sequence[Threshold]) -> Threshold | None:
    """That of the run's changed settings, if they have one, and otherwise its preset's."""
    own = [each for each in thresholds if each.key == (run.case, run.method)]
    return next(
        (each for changes in (run.changes, {}) for each in own if each.changes == changes), None
    )


def judge(results: Results, thresholds: Sequence[Threshold]) -> Check:
    breaches: list[str] = []
    passes: list[str] = []
    unjudged: list[str] = []
    for case, all_series in results.by_case().items():
        for series in all_series:
            subject = f"{series.label} on {case}"
            for run in series.runs:
                if run.status == "failed":
                    breaches.append(f"{subject}: seed {run.seed} failed. {run.reason}".strip())
            if threshold := threshold_for(series.first, thresholds):
                for held, text in _findings(series, threshold):
                    (passes if held else breaches).append(f"{subject}: {text}")
            elif series.succeeded:
                unjudged.append(subject)
    if not passes and not breaches:
        breaches.append("there is nothing to judge: no result here has a threshold")
    return Check(tuple(breaches), tuple(passes), tuple(unjudged))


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
            if metric == "coverage95":
                held, bound = value >= limit, "floor"
            else:
                held, bound = value <= limit, "ceiling"
            yield held, f"{quantity} {metric} is {number(value)}, {bound} {limit:g} ({basis})"

"""`harness check`."""

from dataclasses import dataclass
from pathlib import Path

from harness.analysis.limits.judging import Judgement, judge, judge_folder, threshold_jobs
from harness.commands.load import Results
from harness.commands.run import DEFAULT_FOLDER, fit_plan
from harness.registry.catalogue import Names, select_names
from harness.running.runner import Resources
from harness.storage.run_files import is_damaged
from harness.storage.store import Store
from harness.storage.thresholds import PUBLISHED, read_thresholds
from methods.base import PRESETS


@dataclass(frozen=True)
class Check(Judgement):
    """What `check` found, as sentences that each name their method and case."""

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
        planned = [job for each in limits for job in threshold_jobs(each)]
        fitted = fit_plan(planned, Store(Path(out)), Resources(jobs, scheduler, timeout), progress)
        found = judge(fitted, limits)
    elif isinstance(results, Results):
        folders = [run.folder for run in results.runs if run.folder]
        found = judge(results, limits, filter(is_damaged, folders))
    else:
        found = judge_folder(Store(Path(results)), limits)
    return Check(**vars(found))

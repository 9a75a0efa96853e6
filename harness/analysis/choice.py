"""Which stored run a path stands for."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

from harness.analysis.studies import comparisons, latest_studies
from harness.storage.opened import OpenRun
from harness.storage.record import Run
from harness.storage.run_files import read_run
from harness.storage.store import Store
from methods.base import Method
from problems.errors import InputError


class HasBest(Protocol):
    @property
    def best(self) -> Run: ...


RunLike = str | Path | Run | HasBest
"""A run, its folder, or what `fit` returns, which stands for its best run."""


def find_run(path: Path) -> Run:
    """The run at a path: its folder, its run.json, or a results folder that leaves no doubt.

    A folder of `harness fit` stands for the corrected run of its best method.
    """
    folder = path.parent if path.name == "run.json" else path
    if (folder / "run.json").exists():
        return read_run(folder)
    stored = Store(folder).current()
    if found := sole_run(stored):
        return found
    runs = [run for run in stored if run.status == "ok"]
    if runs:
        raise InputError(f"{folder} holds {len(runs)} runs. Name one, such as {runs[0].folder}.")
    raise InputError(
        f"There is no stored run at {path}. Give a folder such as results/latest/runs/<run>."
    )


def sole_run(stored: Sequence[Run]) -> Run | None:
    """The only finished run, or the best of one study."""
    if all(run.study for run in stored) and len(studies := latest_studies(stored)) == 1:
        for best in comparisons(studies[0])[:1]:
            return (best.corrected.succeeded or best.corrected.runs)[0]
    runs = [run for run in stored if run.status == "ok"]
    return runs[0] if len(runs) == 1 else None


def open_run(run: RunLike, method: Method[Any] | None = None) -> OpenRun:
    found = getattr(run, "best", run)
    return OpenRun.of(found if isinstance(found, Run) else find_run(Path(found)), method)  # type: ignore[arg-type]

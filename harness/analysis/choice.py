"""Which stored run a path stands for."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

from harness.analysis.studies import comparisons, latest_studies
from harness.storage.latest_fit import latest_fit
from harness.storage.opened import OpenRun
from harness.storage.record import Run
from harness.storage.run_files import DamagedRunError, read_run
from harness.storage.store import Store
from methods.base import Method
from problems.errors import InputError

_log = logging.getLogger(__name__)


class HasBest(Protocol):
    @property
    def best(self) -> Run: ...


RunLike = str | Path | Run | HasBest
"""A run, its folder, or what `fit` returns, which stands for its best run."""


def find_run(path: Path) -> Run:
    """The run at a path: its folder, its run.json, or a results folder that leaves no doubt.

    A folder of `harness fit` stands for its latest fit, and so for the corrected run of that fit's
    best method. No other run ever takes the place of one that is unfinished or damaged.
    """
    folder = path.parent if path.name == "run.json" else path
    if (folder / "run.json").exists():
        return read_run(folder)
    if (stored := latest_fit(folder)) is None:
        store = Store(folder)
        for damaged in store.damaged():
            raise DamagedRunError(damaged)
        stored = store.current()
    if found := sole_run(stored):
        return found
    runs = [run for run in stored if run.status == "ok"]
    if len(runs) > 1:
        raise InputError(f"{folder} holds {len(runs)} runs. Name one, such as {runs[0].folder}.")
    if runs:
        raise InputError(
            f"The latest fit in {folder} is unfinished: it has no run with the corrections. Repeat "
            "that 'harness fit' to finish it."
        )
    raise InputError(
        f"There is no stored run at {path}. Give a folder such as results/latest/runs/<run>."
    )


def sole_run(stored: Sequence[Run]) -> Run | None:
    """The best corrected run of one study, or else the only finished run."""
    if all(run.study for run in stored) and len(studies := latest_studies(stored)) == 1:
        best = (each.corrected for each in comparisons(studies[0]))
        return next(((each.succeeded or each.runs)[0] for each in best), None)
    runs = [run for run in stored if run.status == "ok"]
    return runs[0] if len(runs) == 1 else None


def open_run(run: RunLike, method: Method[Any] | None = None) -> OpenRun:
    """Open the run that a command is to use, and tell the user which that is."""
    given = getattr(run, "best", run)
    found = given if isinstance(given, Run) else find_run(Path(given))  # type: ignore[arg-type]
    opened = OpenRun.of(found, method)
    _log.info("Using the run of %s, in %s.", found, found.folder)
    return opened

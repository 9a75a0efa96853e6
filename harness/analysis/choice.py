"""Which stored run a path stands for."""

from pathlib import Path
from typing import Any

from harness.analysis.studies import comparisons, latest_studies
from harness.storage.opened import OpenRun
from harness.storage.record import Run
from harness.storage.run_files import read_run
from harness.storage.store import Store
from methods.base import Method
from problems.errors import InputError


def find_run(path: Path) -> Run:
    """The run at a path: its folder, its run.json, or a results folder that leaves no doubt.

    A folder of `harness fit` stands for the corrected run of its best method.
    """
    folder = path.parent if path.name == "run.json" else path
    if (folder / "run.json").exists():
        return read_run(folder)
    stored = Store(folder).current()
    runs = [run for run in stored if run.status == "ok"]
    if all(run.study for run in stored) and len(studies := latest_studies(stored)) == 1:
        for best in comparisons(studies[0])[:1]:
            return (best.corrected.succeeded or best.corrected.runs)[0]
    if len(runs) == 1:
        return runs[0]
    if runs:
        raise InputError(f"{folder} holds {len(runs)} runs. Name one, such as {runs[0].folder}.")
    raise InputError(
        f"There is no stored run at {path}. Give a folder such as results/latest/runs/<run>."
    )


def open_run(run: str | Path | Run, method: Method[Any] | None = None) -> OpenRun:
    return OpenRun.of(run if isinstance(run, Run) else find_run(Path(run)), method)

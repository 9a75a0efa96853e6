"""The runs of the latest `harness fit` into a folder, which are noted before they are fitted."""

import json
from collections.abc import Iterable
from pathlib import Path

from harness.storage.record import Run
from harness.storage.run_files import DamagedRunError, read_run, whole_or_none
from harness.storage.writing import PRIVATE, replace_text
from problems.errors import InputError


def _note(folder: Path) -> Path:
    return folder / PRIVATE / "latest-fit.json"


def note_latest_fit(folder: Path, planned: Iterable[Run]) -> None:
    replace_text(_note(folder), json.dumps({run.name: run.physics for run in planned}, indent=1))


def latest_fit(folder: Path) -> list[Run] | None:
    """None if no fit is noted. Raises unless each of its runs with the corrections is whole.

    The runs without the corrections serve only for comparison, so those may be missing.
    """
    if not _note(folder).exists():
        return None
    try:
        planned = dict(json.loads(_note(folder).read_bytes()))
    except (ValueError, TypeError):
        raise DamagedRunError(_note(folder)) from None
    runs = []
    for name, physics in planned.items():
        path, is_needed = folder / "runs" / name, physics == "corrected"
        if is_needed and not path.exists():
            raise InputError(
                f"The latest fit in {folder} is unfinished: its run {name} is not there. Repeat "
                f"that 'harness fit' to finish it, or name one of the runs in {folder / 'runs'}."
            )
        try:
            whole_or_none(run := read_run(path))
            runs.append(run)
        except DamagedRunError:
            if is_needed:
                raise
    return runs

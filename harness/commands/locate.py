"""`harness locate`."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from harness.analysis.selection import Suspect, suspect_probabilities
from harness.commands.fit import ModelLike, read_study
from harness.commands.run import DEFAULT_FOLDER, fit_plan
from harness.presentation.selection import Location
from harness.reading.changes import Changes
from harness.running.plan import safe_name
from harness.running.runner import Resources
from harness.running.studies import plan_rivals
from harness.storage.store import Store
from problems.model.variants import with_correction

_log = logging.getLogger(__name__)


def locate(
    model: ModelLike,
    data: Any = None,
    *,
    seed: int = 0,
    preset: str = "standard",
    settings: Changes = (),
    jobs: int | None = None,
    out: str | Path | None = None,
    progress: bool = True,
    scheduler: str | None = None,
    timeout: float | None = None,
) -> Location:
    """Say which equation lacks a term, or that none does, the likeliest answer first.

    `gp` fits the model as it is, and then with a new correction in each equation in turn. `model`
    and `data` are as in `fit`.
    """
    file, found = read_study(model, data)
    for note in found.notes:
        _log.info(note)
    variants = [with_correction(file.model, index) for index in range(len(file.model.equations))]
    files = [
        replace(file, name=f"equation-{number}", model=each)
        for number, (each, _) in enumerate(variants, 1)
    ]
    planned = plan_rivals([(e, found) for e in (file, *files)], 0, seed, preset, settings, False)
    folder = DEFAULT_FOLDER / f"{safe_name(file.name) or 'model'}-locate" if out is None else out
    runs = fit_plan(
        planned, Store(Path(folder)), Resources(jobs, scheduler, timeout), progress
    ).runs
    name = variants[0][1]
    entries = [
        f"{name} = {json.dumps(each.corrections[name].arguments, ensure_ascii=False)}"
        for each, _ in variants
    ]
    shares = suspect_probabilities(runs[0], runs[1:], name)
    suspects = [
        Suspect(number or None, share, entry, run)
        for number, (share, entry, run) in enumerate(zip(shares, ["", *entries], runs, strict=True))
    ]
    return Location(tuple(sorted(suspects, key=lambda each: -each.probability)), file.model)

"""`harness compare`."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from harness.analysis.selection import count_contenders, ranked_rivals
from harness.commands.fit import FOLDS, ModelLike, check_folds, read_study
from harness.commands.run import DEFAULT_FOLDER, fit_plan
from harness.commands.scenarios import rank_candidates
from harness.presentation.selection import Ranking
from harness.reading.changes import Changes
from harness.reading.measurements import Measurements
from harness.reading.model_file import ModelFile
from harness.running.runner import Resources
from harness.running.studies import plan_rivals
from harness.storage.opened import OpenRun
from harness.storage.store import Store
from problems.errors import InputError

_log = logging.getLogger(__name__)

_MOST_MODELS = 50


def compare(
    *models: ModelLike | Sequence[ModelLike],
    data: Any = None,
    candidates: Any = None,
    seed: int = 0,
    preset: str = "standard",
    settings: Changes = (),
    folds: int = FOLDS,
    jobs: int | None = None,
    out: str | Path | None = None,
    progress: bool = True,
    scheduler: str | None = None,
    timeout: float | None = None,
) -> Ranking:
    """Weigh rival models of the same measurements by their evidence under `gp`, the best first.

    Each model is as in `fit`, and they may come in a list. `data` takes the place of the file that
    each one names. `candidates` is a table of planned experiments, which are ranked by how well
    they would separate the rivals that are left.
    """
    check_folds(folds)
    given: list[Any] = [
        e for own in models for e in (own if isinstance(own, list | tuple) else [own])
    ]
    labels = [str(e) if isinstance(e, str | Path) else f"model {n}" for n, e in enumerate(given, 1)]
    if not 2 <= len(set(labels)) == len(labels) <= _MOST_MODELS:
        raise InputError(f"Give from 2 to {_MOST_MODELS} models to compare, each of them once.")
    studies = {label: read_study(each, data) for label, each in zip(labels, given, strict=True)}
    _refuse_other_data(studies)
    for note in dict.fromkeys(note for _, found in studies.values() for note in found.notes):
        _log.info(note)
    stems = Counter(file.name for file, _ in studies.values())
    named = [
        (replace(file, name=f"{file.name}-{rank}") if stems[file.name] > 1 else file, found)
        for rank, (file, found) in enumerate(studies.values(), 1)
    ]
    planned = plan_rivals(named, folds, seed, preset, settings)
    store = Store(DEFAULT_FOLDER / "compare" if out is None else Path(out))
    runs = fit_plan(planned, store, Resources(jobs, scheduler, timeout), progress).runs
    offsets = {label: _log_jacobian(*each) for label, each in studies.items()}
    rivals = ranked_rivals(dict(zip(labels, runs, strict=True)), offsets)
    if candidates is None:
        return Ranking(tuple(rivals))
    left = rivals[: 1 + count_contenders(each.probability for each in rivals[1:])]
    return Ranking(tuple(rivals), rank_candidates([OpenRun.of(e.run) for e in left], candidates))


def _refuse_other_data(studies: Mapping[str, tuple[ModelFile, Measurements]]) -> None:
    """A model with fewer measurements to explain would have another evidence for that alone."""

    def measurements(found: Measurements) -> Counter[bytes]:
        every = (seen for task in found.experiments.values() for seen in task.observations.values())
        return Counter(np.append(seen.values, seen.is_censored).tobytes() for seen in every)

    (first, (_, reference)), *others = studies.items()
    for label, (_, found) in others:
        if measurements(found) != measurements(reference):
            raise InputError(
                f"{first} and {label} do not read the same measurements ({_extent(reference)}, and "
                f"{_extent(found)}), so their evidence cannot be compared. Give both the same "
                "columns, rows, groups and [domain]."
            )


def _extent(found: Measurements) -> str:
    tasks = found.experiments.values()
    count = sum(len(seen.values) for task in tasks for seen in task.observations.values())
    names = dict.fromkeys(name for task in tasks for name in task.observations)
    return f"{count:,} of {', '.join(names)} in {len(tasks)} experiment{'s' * (len(tasks) > 1)}"


def _log_jacobian(file: ModelFile, found: Measurements) -> float:
    """With relative noise, the fit's evidence is a density of the measurements' logarithms."""
    every = (each for task in found.experiments.values() for each in task.observations.items())
    logged = (seen for name, seen in every if name in file.data.relative)
    return -sum(float(np.log(seen.values[~seen.is_censored]).sum()) for seen in logged)

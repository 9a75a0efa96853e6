"""`harness fit --dry-run`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness.presentation.understanding import understanding
from harness.reading.measurements import read_measurements
from harness.reading.model_file import read_model
from harness.running.plan import Methods, chosen_methods
from harness.running.studies import study_tasks
from harness.solving.likelihood import log_likelihood
from methods.base import reason_to_skip
from problems.model import Model
from problems.model.task import Task


@dataclass(frozen=True)
class Preview:
    """What `fit` would be given. Printing it gives what `harness fit --dry-run` prints."""

    model: Model
    experiments: Mapping[str, Task]
    """By label. Without `group` there is one, labelled ''."""
    columns: Mapping[str, str]
    """The heading that each name was read from."""
    relative: tuple[str, ...]
    """The quantities whose noise is relative."""
    notes: tuple[str, ...]
    """Which rows were used and dropped, and any warnings."""
    skipped: Mapping[str, str]
    """The reason for each of the methods that would not be fitted."""
    log_likelihood: float | None = None
    """For a PEtab problem, that of its nominal parameters."""

    def __str__(self) -> str:
        notes = [
            *self.notes,
            *(f"{name} would be skipped: {why}." for name, why in self.skipped.items()),
        ]
        return understanding(self.model, self.experiments, self.columns, self.relative, notes)


def preview(
    model: str | Path | Mapping[str, Any] | Model, data: Any = None, methods: Methods = "gp"
) -> Preview:
    """Read a model and its data as `fit` does, and fit nothing."""
    file = read_model(model)
    found = read_measurements(file, data)
    chosen, notes = (
        chosen_methods(methods, "standard", ()),
        [*found.notes, *filter(None, [found.excess])],
    )
    likelihood = file.nominal and log_likelihood(
        found.experiments, file.data.relative, *file.nominal
    )
    if likelihood is not None:
        notes.append(f"At the nominal parameters, the log-likelihood is {likelihood:.6f}.")
    task, _ = study_tasks(file, found, 0)["corrected"]
    skipped = {each.name: why for each, _ in chosen if (why := reason_to_skip(each, task))}
    return Preview(
        file.model,
        found.experiments,
        found.headings,
        file.data.relative,
        tuple(notes),
        skipped,
        likelihood,
    )

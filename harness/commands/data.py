"""`harness data`: a problem's data as CSV files, for use with other tools."""

from pathlib import Path

import numpy as np

from harness.notation.seeds import parse_seeds
from harness.registry.catalogue import catalogue, select_one
from harness.storage.csv_text import csv_text
from harness.storage.writing import make_folder, refuse_foreign, write_output
from problems.base import Problem
from problems.errors import InputError


def data(
    problem: str | Problem, *, regime: str | None = None, seed: int = 0, out: str | Path
) -> list[Path]:
    """Write observations.csv and reference.csv to the folder `out`, and return their paths.

    An observation is a row with its point and one value; the row's other cells are empty. The
    reference is on the evaluation grid, with empty cells where it is not finite. If the problem
    scores a forecast, forecast.csv has the true fields of that experiment.
    """
    chosen = select_one("problem", problem, catalogue().every_problem)
    if not chosen.has_reference:
        raise InputError(
            f"The data of {chosen.name} is measured, and is not ours to copy. Read its public "
            "files; docs/benchmark/suites.md says where they are."
        )
    regime = next(iter(chosen.regimes)) if regime is None else regime
    chosen = chosen.for_seed(*parse_seeds([seed]))
    task = chosen.task(regime, chosen.physics[0], seed)
    if len(task.experiments) > 1:
        raise InputError(
            f"{chosen.name} has several experiments, which one table of observations cannot hold. "
            "Take them from the problem's task() in Python."
        )
    observations = task.observations
    folder = Path(out)
    make_folder(folder)

    blocks = []
    for index, observed in enumerate(observations.values()):
        values = np.full((len(observed.values), len(observations)), np.nan)
        values[:, index] = observed.values
        blocks.append(np.hstack([observed.points, values]))
    grid = chosen.grid()
    reference = chosen.reference(grid)
    truth = np.column_stack([grid, *reference.values()])
    tables = {
        "observations.csv": (list(observations), np.vstack(blocks)),
        "reference.csv": (list(reference), np.where(np.isfinite(truth), truth, np.nan)),
    }
    for other in chosen.held_out(regime)[:1]:
        rows = np.column_stack([other.points, *other.values.values()])
        tables["forecast.csv"] = list(other.values), rows
    refuse_foreign(*(folder / name for name in tables))
    return [
        write_output(folder / name, csv_text([*chosen.domain, *quantities], rows.tolist()))
        for name, (quantities, rows) in tables.items()
    ]

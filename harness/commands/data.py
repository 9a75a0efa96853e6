"""`harness data`: a problem's data as CSV files, for use with other tools."""

from pathlib import Path

import numpy as np

from harness.notation.seeds import parse_seeds
from harness.registry.catalogue import catalogue, select_one
from harness.storage.csv_text import csv_text
from harness.storage.writing import make_folder, write_text
from problems.base import Problem


def data(
    problem: str | Problem, *, regime: str | None = None, seed: int = 0, out: str | Path
) -> list[Path]:
    """Write observations.csv and reference.csv to the folder `out`, and return their paths.

    An observation is a row with its point and one value; the row's other cells are empty. The
    reference is on the evaluation grid, with empty cells where it is not finite.
    """
    chosen = select_one("problem", problem, catalogue().problems)
    observations = chosen.observe(
        next(iter(chosen.regimes)) if regime is None else regime, *parse_seeds([seed])
    )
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
    return [
        write_text(folder / name, csv_text([*chosen.domain, *quantities], rows.tolist()))
        for name, (quantities, rows) in tables.items()
    ]

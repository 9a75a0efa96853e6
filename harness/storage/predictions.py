"""The predictions that a run stored at its evaluation points."""

from dataclasses import dataclass

import numpy as np

from harness.storage.record import Run
from harness.storage.run_files import stored_arrays, stored_task
from methods.packing import unpack
from problems.arrays import Floats
from problems.model.task import Task


@dataclass(frozen=True, eq=False)
class OnGrid:
    """A run's predictions at its evaluation points, by quantity."""

    task: Task
    points: Floats
    mean: dict[str, Floats]
    std: dict[str, Floats]
    noise: dict[str, Floats]
    reference: dict[str, Floats]

    @classmethod
    def of(cls, run: Run) -> "OnGrid":
        arrays = stored_arrays(run, "predictions")
        groups = (unpack(arrays, group) for group in ("mean", "std", "noise", "reference"))
        return cls(stored_task(run), arrays["points"], *groups)

    def image(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The two axes of a tensor grid, and the values indexed [second, first]."""
        (first, columns), (second, rows) = (
            np.unique(each, return_inverse=True) for each in self.points.T
        )
        image = np.full((len(second), len(first)), np.nan)
        image[rows, columns] = values
        return first, second, image

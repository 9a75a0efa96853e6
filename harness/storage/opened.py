"""A stored run, opened for predictions."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from harness.reading.conventions import Conventions
from harness.registry.catalogue import catalogue
from harness.storage.experiments import Experiment, separate
from harness.storage.record import Run
from harness.storage.run_files import stored_fit, stored_task
from methods.base import Draws, Fit, Method
from methods.draws import checked_draws, mean_values
from problems.arrays import Floats
from problems.errors import InputError
from problems.model import Model
from problems.model.expression import evaluate, symbols
from problems.model.task import Task, covered_grid

MOST_DRAWS = 10_000
_DRAWS_FOR_MEAN, _MOST_READ = 100, 100


@dataclass(frozen=True, eq=False)
class OpenRun:
    run: Run
    fit: Fit
    experiments: list[Experiment]

    @classmethod
    def of(cls, stored: Run, method: Method[Any] | None = None) -> "OpenRun":
        if stored.status != "ok":
            raise InputError(
                f"The run of {stored} has no fit to predict from; {stored.status}: {stored.reason}"
            )
        if not (method := method or catalogue().methods.get(stored.method)):
            raise InputError(
                f"Unknown method {stored.method!r}. Load the plugin that has it, with --plugin "
                "FILE.py."
            )
        return cls(stored, stored_fit(stored), separate(method, stored_task(stored), stored.study))

    @property
    def model(self) -> Model:
        return self.experiments[0].task.model

    @property
    def some(self) -> list[Experiment]:
        """The experiments, or an even choice of them where there are very many."""
        return self.experiments[:: -(-len(self.experiments) // _MOST_READ)]

    @property
    def tasks(self) -> dict[str, Task]:
        return {each.label: each.task for each in self.experiments}

    @property
    def conventions(self) -> Conventions:
        return self.run.study.conventions if self.run.study else Conventions()

    @property
    def relative(self) -> tuple[str, ...]:
        """The quantities whose noise is relative."""
        return tuple(self.run.study.logarithms.of) if self.run.study else ()

    def count(self, draws: int | None, default: int, most: int = MOST_DRAWS) -> int:
        """The number of draws that was asked for, within its limits, or else the default."""
        if draws is not None and not (isinstance(draws, Integral) and 2 <= draws <= most):
            raise InputError(f"Give --draws as a whole number from 2 to {most:,}, not {draws}.")
        return draws or default

    def sample(self, experiment: Experiment, points: Floats, draws: int) -> Draws:
        return checked_draws(
            experiment.method, experiment.task, self.fit, points, draws, self.run.seed
        )

    def along_solutions(self) -> dict[str, Floats]:
        """Each argument of each correction, at the `covered_grid` of each of `some`."""
        texts = list(
            dict.fromkeys(t for each in self.model.corrections.values() for t in each.arguments)
        )
        parts = [
            self._arguments(experiment, [*texts, *self.model.coordinates])
            for experiment in self.some
        ]
        return {text: np.concatenate([part[text] for part in parts]) for text in parts[0]}

    def _arguments(self, experiment: Experiment, texts: list[str]) -> dict[str, Floats]:
        model, grid = self.model, covered_grid(experiment.task)
        names, method = symbols(*map(model.argument, texts)), experiment.method
        found = mean_values(
            method, experiment.task, self.fit, names, grid, _DRAWS_FOR_MEAN, self.run.seed
        )
        return {text: evaluate(model.argument(text), found) for text in texts}

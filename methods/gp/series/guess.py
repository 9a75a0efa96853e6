"""The state from which a search for the mode starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from methods.gp.basis import Basis
from methods.gp.hypothesis import Hypothesis
from methods.gp.resolution import transferred
from methods.gp.series.mode import SeriesMode
from methods.gp.space import Space, Start
from problems.arrays import Floats


@dataclass(frozen=True, eq=False)
class Guess:
    """Where a search starts. It outlives a change of bases or of hypothesis."""

    starts: Mapping[str, Start]
    unknowns: Mapping[str, float]
    """Each parameter's unbounded coefficient."""
    noise: Mapping[str, float]
    """Each block's log variance."""

    @classmethod
    def at(cls, mode: SeriesMode) -> "Guess":
        space, at = mode.space, mode.evidence.at
        starts = {
            name: Start(process, mode.coefficients[space.places[name]], at.prior[place])
            for (name, process), place in zip(
                space.processes.items(), space.prior.places, strict=True
            )
        }
        unknowns = {name: mode.coefficients[space.places[name].start] for name in space.unknowns}
        names = [misfit.block.name for misfit in mode.misfits]
        return cls(starts, unknowns, dict(zip(names, at.noise, strict=True)))

    def space(self, hypothesis: Hypothesis) -> Space:
        processes = {name: start.process for name, start in self.starts.items()}
        return Space(hypothesis, processes, tuple(self.unknowns))

    @property
    def hyperparameters(self) -> Floats:
        return np.concatenate([[], *(start.hyperparameters for start in self.starts.values())])

    @property
    def coefficients(self) -> Floats:
        parts = [start.coefficients for start in self.starts.values()]
        return np.concatenate([*parts, list(self.unknowns.values())])

    def with_starts(self, starts: Mapping[str, Start]) -> "Guess":
        return replace(self, starts={**self.starts, **starts})

    def on_bases(self, bases: Mapping[str, Basis]) -> "Guess":
        starts = {}
        for name, basis in bases.items():
            process, coefficients, hyperparameters = self.starts[name]
            coefficients = transferred(coefficients, process.basis, basis)
            starts[name] = Start(process._replace(basis=basis), coefficients, hyperparameters)
        return self.with_starts(starts)

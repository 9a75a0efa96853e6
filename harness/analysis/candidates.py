"""How well each of some planned experiments would tell rival models apart (Box and Hill, 1967).

Each rival forecasts the experiment. Its draws and its noise give a Gaussian distribution of what
would be measured. Measurements are simulated from each rival in turn, and weighed under all.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.solving.forecast import Forecaster
from harness.solving.scenario import Scenario, noise_level
from harness.storage.opened import OpenRun
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.evolution import Evolution

_DRAWS, _SIMULATIONS = 100, 1000


@dataclass(frozen=True)
class Candidate:
    experiment: str
    """Its label in the table."""
    chance: float
    """That its measurements alone would put the right rival first, whichever that is."""
    log_odds: float
    """By how much they would put the right rival ahead of the next, in the median."""


class _Prediction(NamedTuple):
    draws: Floats
    """Of all that would be measured, with shape (draws, measurements)."""
    noise: Floats

    def simulated(self, random: np.random.Generator) -> Floats:
        rows = random.integers(len(self.draws), size=_SIMULATIONS)
        return self.draws[rows] + self.noise * random.standard_normal(self.draws[rows].shape)

    def log_densities(self, measured: Floats) -> Floats:
        """The covariance is the noise's and one of low rank, which Woodbury's identity inverts."""
        mean = self.draws.mean(axis=0)
        scaled = (self.draws - mean) / self.noise / np.sqrt(len(self.draws) - 1)
        (_, sizes, axes), errors = np.linalg.svd(scaled, False), (measured - mean) / self.noise
        squares = (errors**2).sum(axis=1) - (errors @ axes.T) ** 2 @ (sizes**2 / (1 + sizes**2))
        return np.asarray(-(squares + np.log1p(sizes**2).sum()) / 2 - np.log(self.noise).sum())


def ranked_candidates(
    rivals: Sequence[OpenRun], scenarios: Sequence[Mapping[str, Scenario]]
) -> list[Candidate]:
    """The best first. `scenarios` has each rival's reading of each candidate, by its label."""
    found, random = [], np.random.default_rng(0)
    for label in scenarios[0]:
        pairs = zip(rivals, scenarios, strict=True)
        predictions = [_predicted(rival, own[label], label) for rival, own in pairs]
        leads = []
        for index, truth in enumerate(predictions):
            measured = truth.simulated(random)
            logs = np.array([each.log_densities(measured) for each in predictions])
            leads.append(logs[index] - np.delete(logs, index, axis=0).max(axis=0))
        chance = np.mean((np.sign(leads) + 1) / 2)
        found.append(Candidate(label, float(chance), float(np.median(leads))))
    return sorted(found, key=lambda each: (-round(each.chance, 2), -each.log_odds))


def _predicted(rival: OpenRun, scenario: Scenario, label: str) -> _Prediction:
    """Every quantity that the fit measured is taken to be measured in each row, as it was then."""
    forecasts, parts, levels = (
        Forecaster(rival, Evolution(rival.model), scenario, _DRAWS).draws(),
        [],
        [],
    )
    owners = {name: each for each in reversed(rival.experiments) for name in each.task.observations}
    for name in sorted(owners):
        seen, values = owners[name].task.observations[name], forecasts[name]
        level = noise_level(
            rival,
            owners[name],
            name,
            rival.sample(owners[name], seen.points[:: len(seen.points) // _DRAWS + 1], _DRAWS),
        )
        limits = (
            seen.values[seen.signs < 0].max(initial=-np.inf),
            seen.values[seen.signs > 0].min(initial=np.inf),
        )
        values = values.clip(*limits) if limits[0] < limits[1] else values
        if name in rival.relative:
            values = np.log(np.maximum(values, 1e-3 * seen.values.min()))
        elif seen.are_counts:
            # The square root gives counts of any size about the same noise.
            values, level = (
                2 * np.sqrt(values.clip(0)),
                max(level / np.sqrt(np.median(seen.values) + 1), 1),
            )
        parts.append(values)
        levels.append(np.full(values.shape[1], level))
    draws = np.hstack(parts)
    is_finite = np.isfinite(draws).all(axis=1)
    if 2 * is_finite.sum() < len(draws):
        raise InputError(
            f"A rival's solution runs away in the candidate {label!r}. Shorten or remove it."
        )
    return _Prediction(draws[is_finite], np.concatenate(levels))

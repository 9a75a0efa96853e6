"""Scoring a prediction. This is the only place where a run meets the reference."""

import math
import zlib
from dataclasses import dataclass, field

import numpy as np

from harness.scoring.metrics import assess, coverage, rms
from harness.scoring.moments import Moments
from problems.arrays import Floats
from problems.base import Problem
from problems.model.task import Task


@dataclass(frozen=True, eq=False)
class Scores:
    """By quantity."""

    metrics: dict[str, dict[str, float]] = field(default_factory=dict)
    reliability: dict[str, list[float]] = field(default_factory=dict)
    reference: dict[str, Floats] = field(default_factory=dict)
    """NaN at the points that are not scored."""


def score(
    problem: Problem, task: Task, physics: str, points: Floats, prediction: Moments, seed: int
) -> Scores:
    reference, scores = problem.reference(points), Scores()
    for name, mean in prediction.mean.items():
        std = prediction.std[name]
        is_parameter = name in task.model.unknowns
        if is_parameter or name in problem.constants:
            scores.metrics[name] = {"mean": float(mean[0]), "std": float(std[0])}
            if name in (problem.true_parameters(physics) if is_parameter else problem.constants):
                truth = np.array([problem.constants[name]])
                scores.metrics[name] |= assess(mean[:1], std[:1], truth)[0]
        elif name in reference:
            kept = problem.scored(name, points)
            scores.reference[name] = np.where(kept, reference[name], np.nan)
            scores.metrics[name], scores.reliability[name] = assess(
                mean[kept], std[kept], reference[name][kept]
            )
            if name in task.observations and (noise := task.observations[name].noise):
                random = np.random.default_rng([seed, zlib.crc32(f"fresh {name}".encode())])
                fresh = reference[name] + noise * random.standard_normal(len(points))
                total = np.hypot(std, prediction.noise.get(name, noise))
                scores.metrics[name]["coverage95_observed"] = coverage(
                    (mean - fresh)[kept], total[kept]
                )
    for name, best in problem.oracle(points).items():
        if name in scores.metrics:
            own = scores.metrics[name]
            own["error_over_oracle"] = own["rmse"] / rms(best - reference[name])
    for name, metrics in scores.metrics.items():
        if not all(map(math.isfinite, metrics.values())):
            raise FloatingPointError(f"The metrics of {name!r} are not finite.")
    return scores

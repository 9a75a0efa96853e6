"""Blocked cross-validation (Roberts et al., 2017): errors on observations that were held out."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.scoring.metrics import coverage, rms
from methods.base import Fit, Method, noise_key
from methods.draws import checked_draws
from problems.task import Observations, Task

_DRAWS = 100
# More would cost time, and change no verdict.
_MOST_SCORED = 2000
_BLOCKS_PER_FOLD = 2
KEPT = -1


class HeldOut(NamedTuple):
    metrics: dict[str, dict[str, float]]
    """By observed quantity."""
    blocks: list[float]
    """Each block's mean square error, in units of each quantity's variance."""


def blocks_of(task: Task, name: str, folds: int) -> NDArray[np.intp]:
    """The block of each observation; block b is held out in fold b mod `folds`.

    Whole stretches are held out, since any smooth curve predicts a point between its neighbours.
    In several coordinates they are the cells of a chequerboard. Replicates stay together, and
    the ends of a series and the corners of a box are `KEPT`, so that nothing is extrapolated.
    """
    points, count = task.observations[name].points, _BLOCKS_PER_FOLD * folds
    blocks = np.zeros(len(points), np.intp)
    for axis, values in enumerate(points.T):
        distinct, ranks = np.unique(values, return_inverse=True)
        if points.shape[1] == 1:
            inner = (ranks > 0) & (ranks < len(distinct) - 1)
            return np.where(inner, (ranks - 1) * count // max(len(distinct) - 2, 1), KEPT)
        blocks += (axis + 1) * (ranks * min(count, len(distinct)) // len(distinct))
    is_corner = ((points == points.min(axis=0)) | (points == points.max(axis=0))).all(axis=1)
    return np.where(is_corner | (not np.ptp(blocks % folds)), KEPT, blocks % count)


def training_tasks(task: Task, folds: int) -> Iterator[Task]:
    """Sources are kept whole: they drive the equation, and are not what it predicts."""
    kept = {}
    for name, seen in task.observations.items():
        blocks = (
            blocks_of(task, name, folds)
            if name not in task.model.sources
            else np.full(len(seen.values), KEPT)
        )
        kept[name] = [
            np.flatnonzero((blocks == KEPT) | (blocks % folds != k)) for k in range(folds)
        ]
    for fold in range(folds):
        observations = {}
        for name, seen in task.observations.items():
            rows = kept[name][fold]
            observations[name] = Observations(seen.points[rows], seen.values[rows], seen.noise)
        yield replace(task, observations=observations)


def held_out(
    method: Method[Any], task: Task, fit: Callable[[Task, int], Fit], folds: int, seed: int
) -> HeldOut:
    """`fit(task, fold)` fits all but one fold."""
    names = [name for name in task.observations if name not in task.model.sources]
    blocks = {name: blocks_of(task, name, folds) for name in names}
    scored: dict[str, list[NDArray[Any]]] = {name: [] for name in names}
    for fold, training in enumerate(training_tasks(task, folds)):
        result = fit(training, fold)
        for name in names:
            seen = task.observations[name]
            rows = np.flatnonzero((blocks[name] != KEPT) & (blocks[name] % folds == fold))
            if len(rows := rows[:: len(rows) // _MOST_SCORED + 1]):
                draws = checked_draws(method, training, result, seen.points[rows], _DRAWS, seed)
                levels = draws.get(noise_key(name), [seen.noise or 0.0])
                noise = np.sqrt(np.mean(np.square(levels), axis=0))
                error = draws[name].mean(axis=0) - seen.values[rows]
                total = np.hypot(draws[name].std(axis=0, ddof=1), noise)
                scored[name].append(np.array([error, total, blocks[name][rows]]))
    metrics, sums = {}, np.zeros((2, _BLOCKS_PER_FOLD * folds))
    for name in filter(scored.__getitem__, names):
        errors, totals, own = np.concatenate(scored[name], axis=1)
        spread = float(task.observations[name].values.std()) or 1.0
        metrics[name] = {
            "heldout_rmse": rms(errors),
            "heldout_error": rms(errors) / spread,
            "heldout_coverage95": coverage(errors, totals),
        }
        sums += [
            np.bincount(own.astype(int), w, sums.shape[1]) for w in ((errors / spread) ** 2, None)
        ]
    return HeldOut(metrics, (sums[0, sums[1] > 0] / sums[1, sums[1] > 0]).tolist())

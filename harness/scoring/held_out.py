"""Blocked cross-validation (Roberts et al., 2017): errors on observations that were held out."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.scoring.metrics import coverage, rms
from methods.base import Fit, Method, noise_key
from methods.draws import checked_draws
from problems.arrays import Floats
from problems.model import Model
from problems.model.joint import joint_task, stretched, subset
from problems.model.roughness import turns
from problems.model.task import Observations, Task

_DRAWS = 100
# More would cost time, and change no verdict.
_MOST_SCORED, _MOST_REFITTED = 2000, 5000
_MOST_REFITTED_IN_SPACE, _FEWEST_TIMES = 25_000, 12
_BLOCKS_PER_FOLD, _FEWEST_IN_STRETCH = 2, 4
KEPT = -1


class HeldOut(NamedTuple):
    metrics: dict[str, dict[str, float]]
    """The held-out metrics of each observed quantity."""
    blocks: list[float]
    """Each block's mean square error, in units of each quantity's variance."""
    unconverged: int
    """The number of folds whose fits did not converge."""


def blocks_of(task: Task, name: str, folds: int) -> NDArray[np.intp]:
    """The block of each observation; block b is held out in fold b mod `folds`.

    Whole stretches are held out, since any smooth curve predicts a point between its neighbours.
    In a record of many cycles, a block is made of stretches that are each about one cycle long.
    In several coordinates they are the cells of a chequerboard. Replicates stay together, and
    the ends of a series and the corners of a box are `KEPT`, so that nothing is extrapolated.
    """
    points, count = task.observations[name].points, _BLOCKS_PER_FOLD * folds
    blocks = np.zeros(len(points), np.intp)
    for axis, values in enumerate(points.T):
        distinct, ranks = np.unique(values, return_inverse=True)
        if points.shape[1] == 1:
            inner = (ranks > 0) & (ranks < len(distinct) - 1)
            stretches = count * max(1, _cycles(task, name) // count)
            stretches = min(stretches, max(count, len(distinct) // _FEWEST_IN_STRETCH))
            found = (ranks - 1) * stretches // max(len(distinct) - 2, 1) % count
            return np.where(inner, found, KEPT)
        blocks += (axis + 1) * (ranks * min(count, len(distinct)) // len(distinct))
    is_corner = ((points == points.min(axis=0)) | (points == points.max(axis=0))).all(axis=1)
    return np.where(is_corner | (not np.ptp(blocks % folds)), KEPT, blocks % count)


def _cycles(task: Task, name: str) -> int:
    seen = task.observations[name]
    return turns(seen.points[:, 0], seen.values) // 2


def shortened(task: Task) -> Task:
    """The part of a very long record that varies most, since each fold is a fit of its own.

    A missing term shows most there. The choice reads the data alone, so all the fits of a study are
    tested on the same part. Conditions that lie outside it are left out.
    """
    longest = max(task.observations.values(), key=lambda each: len(each.values))
    most = _MOST_REFITTED if len(task.model.coordinates) == 1 else _MOST_REFITTED_IN_SPACE
    if not (time := task.model.time) or len(longest.values) <= most:
        return task
    axis = task.model.coordinates.index(time)
    times = np.sort(longest.points[:, axis])
    # A field of many points needs several times all the same.
    most = max(most, _FEWEST_TIMES * len(times) // len(np.unique(times)))
    if len(times) <= most:
        return task
    firsts = np.linspace(0, len(times) - 1 - most, 2 * len(times) // most).astype(int)
    starts = np.where(firsts > 0, times[firsts], task.domain[time][0])
    spans = zip(starts.tolist(), times[firsts + most].tolist(), strict=True)

    def rows(seen: Observations, span: tuple[float, float]) -> NDArray[np.bool_]:
        return np.asarray((span[0] <= seen.points[:, axis]) & (seen.points[:, axis] <= span[1]))

    def variation(span: tuple[float, float]) -> float:
        parts = [(e.values[rows(e, span)], e.values.var()) for e in task.observations.values()]
        is_usable = span[0] < span[1] and all(len(own) for own, _ in parts)
        return sum(own.var() / (whole or 1.0) for own, whole in parts) if is_usable else -1.0

    if variation(span := max(spans, key=variation)) < 0:
        return task
    part = subset(task, {name: rows(seen, span) for name, seen in task.observations.items()})
    boxes = [_box(np.array(span), axis, task, each) for each in part.experiments]
    lows, highs = zip(*boxes, strict=True)
    model = _within(task.experiments[0].model, time, max(lows), min(highs))
    pairs = zip(part.experiments, boxes, strict=True)
    return joint_task(
        [replace(each, model=model, domain={**each.domain, time: box}) for each, box in pairs]
    )


def _box(span: Floats, axis: int, task: Task, experiment: Task) -> tuple[float, float]:
    """A span of the whole task in an experiment's own time, which holds all its observations."""
    if len(task.experiments) > 1:
        span = stretched(span, task.bounds[:, axis], experiment.bounds[:, axis])
    times = np.concatenate([span, *(e.points[:, axis] for e in experiment.observations.values())])
    return float(times.min()), float(times.max())


def _within(model: Model, time: str, low: float, high: float) -> Model:
    kept = [each for each in model.conditions if low <= each.at.get(time, low) <= high]
    return model if len(kept) == len(model.conditions) else model.replace(conditions=kept)


def training_tasks(task: Task, folds: int) -> Iterator[Task]:
    """Sources are kept whole: they drive the equation, and are not what it predicts."""
    blocks = {
        name: np.full(len(seen.values), KEPT)
        if name in task.model.sources
        else blocks_of(task, name, folds)
        for name, seen in task.observations.items()
    }
    for fold in range(folds):
        yield subset(task, {n: (own == KEPT) | (own % folds != fold) for n, own in blocks.items()})


def held_out(
    method: Method[Any], task: Task, fit: Callable[[Task, int], Fit], folds: int, seed: int
) -> HeldOut:
    """Cross-validate a method. `fit(task, fold)` fits the task that lacks one fold."""
    task = shortened(task)
    names = [name for name in task.observations if name not in task.model.sources]
    blocks = {name: blocks_of(task, name, folds) for name in names}
    scored: dict[str, list[NDArray[Any]]] = {name: [] for name in names}
    unconverged = 0
    for fold, training in enumerate(training_tasks(task, folds)):
        result = fit(training, fold)
        unconverged += not result.diagnostics.get("converged", True)
        for name in names:
            seen = task.observations[name]
            rows = np.flatnonzero((blocks[name] != KEPT) & (blocks[name] % folds == fold))
            if len(rows := rows[:: len(rows) // _MOST_SCORED + 1]):
                points = seen.points[rows]
                draws = checked_draws(method, training, result, points, _DRAWS, seed, [name])
                stated = (seen.noise or 0.0) if seen.stds is None else seen.stds[rows]
                levels = draws.get(noise_key(name), np.atleast_2d(stated))
                noise = np.sqrt(np.mean(np.square(levels), axis=0))
                error = seen.take(rows).errors(draws[name].mean(axis=0))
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
    return HeldOut(metrics, (sums[0, sums[1] > 0] / sums[1, sums[1] > 0]).tolist(), unconverged)

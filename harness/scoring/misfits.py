"""How far a fit is from the measurements: over all of them, and in each part of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harness.storage.experiments import Experiment
from methods.base import Fit, noise_key
from methods.draws import checked_draws
from problems.arrays import Floats
from problems.model.roughness import model_free_noise

_DRAWS, _AT_ONCE = 40, 25_000
# A long record is also judged in stretches of about this many rows, in which a fault stands out.
_STRETCH = 1000


class Misfit(NamedTuple):
    """Of one measured quantity."""

    level: float
    """The root mean square of the residuals, without outliers."""
    free: float
    """The noise that the measurements show by themselves; NaN if they are too few."""
    spread: float
    correlation: float
    """Of each residual with the next in time."""
    rows: int
    experiment: Experiment | None = None
    span: tuple[float, float] | None = None
    """These two say which part of the measurements it is of. The span is one of time."""

    @property
    def excess(self) -> float:
        """The share of the spread that is neither fitted nor noise."""
        return float(np.sqrt(max(self.level**2 - np.nan_to_num(self.free) ** 2, 0)) / self.spread)


class _Series(NamedTuple):
    """Some measurements, along time within each place."""

    experiment: Experiment
    points: Floats
    values: Floats
    residuals: Floats
    rough: Floats
    """The series whose roughness shows the noise."""
    span: tuple[float, float] | None = None


def misfits_of(
    experiments: Sequence[Experiment], fit: Fit, name: str, is_relative: bool, seed: int
) -> list[Misfit]:
    """That of all a quantity's measurements, and then those of each experiment and each stretch.

    It is empty if the quantity is not measured, or if the method does not predict it.
    """
    measured = (each for each in experiments if name in each.task.observations)
    series = [own for each in measured if (own := _series(each, fit, name, is_relative, seed))]
    if not series:
        return []
    stated = series[0].experiment.task.observations[name].noise
    values = np.concatenate([each.values for each in series])
    # A quantity that stays level is judged against its size.
    spread = float(max(values.std(), 0.01 * np.abs(values).mean())) or 1.0
    whole = _misfit(series, stated, spread)
    parts = [*series * (len(series) > 1), *(part for each in series for part in _stretches(each))]
    found = [whole]
    for part in parts:
        misfit = _misfit([part], stated, spread)
        # A part may be noisier than the whole, but its few rows must not make it seem quieter.
        free = float(np.fmax(misfit.free, whole.free))
        found.append(misfit._replace(free=free, experiment=part.experiment, span=part.span))
    return found


def time_axis(experiment: Experiment) -> int:
    model = experiment.task.model
    return model.coordinates.index(model.time or model.coordinates[-1])


def _series(
    experiment: Experiment, fit: Fit, name: str, is_relative: bool, seed: int
) -> _Series | None:
    seen, time = experiment.task.observations[name], time_axis(experiment)
    seen = seen.take(np.lexsort([seen.points[:, time], *np.delete(seen.points, time, axis=1).T]))

    def scaled(values: Floats) -> Floats:
        return np.log(np.abs(values) + 1e-300) if is_relative else values

    points, means, levels = seen.points, [], []
    for some in np.split(points, range(_AT_ONCE, len(points), _AT_ONCE)):
        draws = checked_draws(experiment.method, experiment.task, fit, some, _DRAWS, seed)
        if name not in draws:
            return None
        means.append(scaled(draws[name]).mean(axis=0))
        levels += [draws[noise_key(name)].mean(axis=0)] if seen.are_counts else []
    values = scaled(seen.values)
    residuals = -replace(seen, values=values).errors(np.concatenate(means))
    stds = np.maximum(np.concatenate(levels), 1.0) if levels else seen.stds
    if stds is not None:
        # Each is scaled to the typical noise. Only the residuals can then show how large that is.
        residuals *= (seen.noise or np.sqrt(np.mean(stds**2))) / stds
    # A limit that the fit keeps says nothing of the size of its errors.
    kept = ~seen.is_censored | (residuals != 0)
    shown = residuals if seen.are_counts else values
    return (
        _Series(experiment, *(e[kept] for e in (points, values, residuals, shown)))
        if kept.any()
        else None
    )


def _stretches(series: _Series) -> Iterator[_Series]:
    times = series.points[:, time_axis(series.experiment)]
    cuts = np.unique(np.sort(times)[_STRETCH : -_STRETCH // 2 : _STRETCH])
    numbers = np.searchsorted(cuts, times, "right")
    order = np.argsort(numbers, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(cuts) else ():
        span = float(times[rows].min()), float(times[rows].max())
        points, values, residuals, rough = (each[rows] for each in series[1:5])
        yield _Series(series.experiment, points, values, residuals, rough, span)


def _misfit(series: Sequence[_Series], stated: float | None, spread: float) -> Misfit:
    every = np.concatenate([each.residuals for each in series])
    limit = 4.5 * np.quantile(np.abs(every), 0.9) / 1.645
    clipped = [each.residuals.clip(-limit, limit) for each in series]
    squares = sum(float(each @ each) for each in clipped)
    return Misfit(
        float(np.sqrt(squares / len(every))),
        stated or model_free_noise([(each.points, each.rough) for each in series]),
        spread,
        sum(float(each[1:] @ each[:-1]) for each in clipped) / (squares or 1.0),
        len(every),
    )

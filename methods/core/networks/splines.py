"""Features that are local in time, for a record too long for one network to follow.

The fields then get a sum of quintic B-splines on even knots, beside the network's output:

    u(t) = network(t) + Σⱼ (cⱼ + gⱼ wⱼ) Bⱼ(t).

Only six of the Bⱼ are not zero at any time, so this is a grid of features (Müller et al., 2022)
whose cost at a point does not depend on the record's length. The wⱼ are trained like any weight.
The centres cⱼ and gains gⱼ are fixed: they are about the mean and the standard deviation of each
coefficient given the observations alone, so training starts on the right cycle.
"""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from methods.core.networks.jets import Array, Jet
from methods.core.networks.layers import SPLINES, Weights
from methods.core.networks.settings import NetworkSettings
from methods.core.residuals.scales import Scales, to_unit_box
from problems.arrays import Floats
from problems.model.names import Order
from problems.model.task import Task

# Their keys among the scales of a stored fit. No symbol of a model can have these names.
CENTRES, GAINS = "spline-centres", "spline-gains"
MOST_COEFFICIENTS = 100_000
"""Over all fields. Every draw of a fit holds that many numbers."""
POINTS_PER_SPLINE = 3
"""This many collocation points hold a spline in place."""
DETAIL = 0.003
"""Detail below this share of a field's spread is not worth more knots."""

_DEGREE = 5
_FEWEST = 8
# The gain of a field that is not observed.
_HIDDEN_GAIN = 0.1


class Splines(NamedTuple):
    """The B-splines that are not zero at each of some points. Arrays have shape (points, 6)."""

    places: Array
    basis: Jet


def splines_at(
    unit_times: Floats,
    count: int,
    orders: Sequence[Order] = ((),),
    half_width: float = 1.0,
    is_periodic: bool = False,
) -> Splines:
    """Of `count` B-splines over [-1, 1], differentiated by the problem's own time.

    Along a periodic coordinate the last few are the first ones again, so their sum repeats.
    """
    from scipy.interpolate import BSpline

    cells = count - _DEGREE
    position = (unit_times + 1) * cells / 2
    cell = np.floor(position).clip(0, cells - 1)
    pieces = BSpline(np.arange(-_DEGREE, _DEGREE + 2), np.eye(_DEGREE + 1), _DEGREE)
    rate = cells / (2 * half_width)
    basis = {order: pieces(position - cell, len(order)) * rate ** len(order) for order in orders}
    places = cell.astype(np.int32)[:, None] + np.arange(_DEGREE + 1, dtype=np.int32)
    return Splines(places % cells if is_periodic else places, basis)


def with_splines(
    fields: Jet, weights: Weights, scales: Mapping[str, Array], at: Splines | None, xp: ModuleType
) -> Jet:
    """A network's outputs, of shape ([draws,] points, fields), plus the splines if it has any."""
    if at is None:
        return fields
    near = (scales[CENTRES] + scales[GAINS] * weights[SPLINES])[..., at.places, :]
    sums = xp.stack([at.basis[order] for order in fields], -2) @ near
    return {order: part + sums[..., index, :] for index, (order, part) in enumerate(fields.items())}


class Regression(NamedTuple):
    """Of one standardised field on the splines, whose coefficients have the prior N(0, 1)."""

    centres: Floats
    gains: Floats
    risk: float
    """The squared error to expect, by generalised cross-validation (Craven and Wahba, 1979)."""
    rate: float
    """The RMS of its slope, by the time in [-1, 1]."""

    def refined(self, count: int) -> "Regression":
        """Nearly the same curve, on more splines."""
        times = np.linspace(-1, 1, 2 * count)
        places, basis = splines_at(times, len(self.centres))
        centres = regression(times, (basis[()] * self.centres[places]).sum(1), count).centres
        gains = np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(self.gains)), self.gains)
        return self._replace(centres=centres, gains=gains)


def regression(unit_times: Floats, values: Floats, count: int) -> Regression:
    from scipy.linalg import solveh_banded

    places, basis = splines_at(unit_times, count, [(), (0,)])
    rows, width = basis[()], _DEGREE + 1
    bands = np.array(
        [
            np.bincount(
                places[:, : width - k].ravel(), (rows[:, k:] * rows[:, : width - k]).ravel(), count
            )
            for k in range(width)
        ]
    )
    target = np.bincount(places.ravel(), (rows * values[:, None]).ravel(), count)
    support, variance = bands[0].copy(), 0.1**2
    spare = 1 - np.minimum(1, np.bincount(places.ravel(), rows.ravel())).sum() / len(values)
    for _ in range(2):
        bands[0] = support + variance
        centres = solveh_banded(bands, target, lower=True)
        squares = np.mean(((rows * centres[places]).sum(1) - values) ** 2)
        variance = squares / max(spare, 0.1) + DETAIL**2
    slope = (basis[0,] * centres[places]).sum(1)
    gains = np.sqrt(variance / (variance + support))
    return Regression(centres, gains, variance / max(spare, 0.1), float(np.sqrt(np.mean(slope**2))))


def resolution(task: Task) -> int:
    """How many splines the observations need; 0 unless the task has one coordinate."""
    if len(task.model.coordinates) > 1:
        return 0
    return max((_best_count(*each) for each in _standardised(task).values()), default=_FEWEST)


def _standardised(task: Task) -> dict[str, tuple[Floats, Floats]]:
    """The times in [-1, 1] and the values of each measured quantity, in the networks' units."""
    scales = Scales(task)
    return {
        name: (to_unit_box(task, seen.points)[:, 0], (seen.values - scale[0]) / scale[1])
        for name, seen in task.observations.items()
        if name not in task.model.sources and (scale := scales.of(name))
    }


def _best_count(unit_times: Floats, values: Floats) -> int:
    """Of counts that grow by 30%, the last to lower the risk by a fifth."""
    best, least, count = _FEWEST, np.inf, _FEWEST
    while count < min(len(values), 2 * MOST_COEFFICIENTS):
        if (risk := regression(unit_times, values, count).risk) < 0.8 * least:
            best, least = count, risk
        count = round(1.3 * count)
    return best


def too_long(task: Task, most: int = MOST_COEFFICIENTS) -> str | None:
    """Why a method that can hold `most` coefficients cannot follow the task; None if it can."""
    fields = len(task.model.fields)
    rows = max((len(seen.values) for seen in task.observations.values()), default=0)
    if rows * fields <= most or (needed := resolution(task) * fields) <= most:
        return None
    return (
        f"following this record takes {needed:,} spline coefficients, and it can hold {most:,}; "
        "fit a shorter part of the record, or use gp"
    )


class Start(NamedTuple):
    scales: dict[str, Floats]
    """`CENTRES` and `GAINS`, each of shape (splines, fields); empty if no splines are needed."""
    rates: Floats | None
    """How fast the fields vary, as `Scales` takes it."""
    finest_rates: Floats | None
    """The same of the finest detail that the observations show. An equation is measured in the
    size that it has there: a tighter one would smooth that detail away before it is learned."""


def spline_start(task: Task, settings: NetworkSettings) -> Start:
    if (needed := resolution(task)) < settings.splines_from:
        return Start({}, None, None)
    most = MOST_COEFFICIENTS // len(task.model.fields)
    count = min(round(settings.spline_density * (needed + _FEWEST)), most)
    fits = {
        name: regression(*each, needed).refined(count) for name, each in _standardised(task).items()
    }
    hidden = Regression(np.zeros(count), np.full(count, _HIDDEN_GAIN), 0.0, 0.0)
    columns = [fits.get(name, hidden) for name in task.model.fields]
    scales = {
        CENTRES: np.column_stack([each.centres for each in columns]),
        GAINS: np.column_stack([each.gains for each in columns]),
    }
    # `Scales` takes one wave over the domain if it is told nothing.
    rate = max([np.pi, *(each.rate for each in fits.values())])
    return Start(scales, rate / task.half_widths, max(rate, needed) / task.half_widths)

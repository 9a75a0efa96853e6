"""Scoring a fit by its forecasts of experiments that it has not seen.

Each forecast is that of `harness forecast --using function`, so it tests the method's own
correction, and no formula that was found for it afterwards.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from harness.scoring.metrics import SMALLEST_RELATIVE_STD, assess_band, half_width
from harness.scoring.moments import Moments
from harness.scoring.score import Scores
from harness.solving.posing import evolution_of, forecaster_of
from harness.solving.scenario import Scenario
from harness.storage.opened import OpenRun
from problems.arrays import Floats
from problems.base import FORECAST, HeldOut
from problems.model import Model
from problems.model.expression import Expression, Number
from problems.model.parsing import sides
from problems.model.parts import Condition
from problems.model.roughness import model_free_noise

_DRAWS, _COSTLY_DRAWS, _MANY_POINTS = 100, 60, 1000
_REACH = 100.0
"""A forecast is censored at this many of the truth's standard deviations from the truth's mean."""


class _Series(NamedTuple):
    """One field of one experiment, where it is scored."""

    name: str
    field: str
    band: Floats
    """Its rows are the median and the two ends of the 95% band."""
    truth: Floats
    lost: Floats
    least_widths: Floats | float = 0.0


def scored_forecasts(
    opened: OpenRun, experiments: Sequence[HeldOut], are_measured: bool, fitted: Moments
) -> Scores:
    """The metrics of each forecast's median and 95% band.

    Under `forecast`, each field is centred and divided by its true standard deviation. So its
    `rel_l2` is 1 for a forecast of the field's mean, and 1 − rel_l2² is the fields' mean R².
    Measurements are scored against a band that includes their noise. What is unbounded or unknown
    counts as lying at `_REACH`, so a draw that runs away costs much, and leaves every score finite.
    """
    found = [each for experiment in experiments for each in _forecast(opened, experiment)]
    groups: dict[str, list[_Series]] = {FORECAST: []}
    for field in dict.fromkeys(each.field for each in found):
        own = [each for each in found if each.field == field]
        truth = np.concatenate([each.truth for each in own])
        centre, spread = truth.mean(), truth.std() or 1.0
        noise = half_width(0.95) * _noise(opened, fitted, field) if are_measured else 0.0
        for each in own:
            median, low, high = _censored(each.band, centre, _REACH * spread)
            below, above = np.hypot(median - low, noise), np.hypot(high - median, noise)
            band = np.array([median, median - below, median + above])
            # A band that was cut off may have no width left, but it is anything but sharp.
            is_inside = (np.abs(each.band - centre) < _REACH * spread).all(axis=0)
            least = np.where(is_inside, SMALLEST_RELATIVE_STD, 2 * _REACH)
            groups[FORECAST].append(
                each._replace(
                    band=(band - centre) / spread,
                    truth=(each.truth - centre) / spread,
                    least_widths=least,
                )
            )
            if each.name:
                in_units = each._replace(band=band, least_widths=least * spread)
                has_others = any(e.name == each.name and e.field != field for e in found)
                for name in (each.name, *[f"{field}_{each.name}"] * has_others):
                    groups.setdefault(name, []).append(in_units)
    scores = Scores()
    for name, group in groups.items():
        band, truth, lost, least = (np.hstack([each[i] for each in group]) for i in (2, 3, 4, 5))
        metrics, scores.reliability[name] = assess_band(band[0], band[1], band[2], truth, least)
        if are_measured:
            metrics["coverage95_observed"] = metrics.pop("coverage95")
        scores.metrics[name] = metrics | {"lost_draws": float(lost.max())}
    return scores


def _censored(band: Floats, centre: float, reach: float) -> Floats:
    """Where the median is unknown there is no forecast, which counts as a miss at the bound."""
    is_unknown = np.isnan(band).any(axis=0)
    return np.asarray(np.where(is_unknown, np.inf, band).clip(centre - reach, centre + reach))


def _with_conditions(model: Model, conditions: Sequence[Mapping[str, Any]]) -> Model:
    """A new condition replaces one at the same place that has the same left side."""

    def subject(condition: Condition) -> tuple[dict[str, float], Expression]:
        return condition.at, model.names.read(sides(condition.equation)[0])

    new = [Condition(**each) for each in conditions]
    kept = [each for each in model.conditions if subject(each) not in map(subject, new)]
    return model.replace(conditions=[*kept, *new])


def _forecast(opened: OpenRun, experiment: HeldOut) -> Iterator[_Series]:
    model, first = _with_conditions(opened.model, experiment.conditions), experiment.first_rows
    initial = {
        name: model.argument(each) if isinstance(each, str) else Number(float(each))
        for name, each in experiment.initial.items()
    }
    rows = {name: values[:first] for name, values in experiment.values.items() if first}
    scenario = Scenario(
        experiment.points, initial, {}, experiment.inputs, rows, experiment.schedules
    )
    evolution = evolution_of(model, opened.experiments[0].task.domain)
    is_costly = not evolution or evolution.space or len(experiment.points) > _MANY_POINTS
    draws = _COSTLY_DRAWS if is_costly else _DRAWS
    solved = forecaster_of(opened, evolution, scenario, draws, model).solved(opened)
    for field, values in experiment.values.items():
        kept, summary = np.flatnonzero(~np.isnan(values[first:])) + first, solved.summaries[field]
        band = np.array([summary.median, summary.low95, summary.high95])[:, kept]
        yield _Series(experiment.name, field, band, values[kept], summary.lost[kept])


def _noise(opened: OpenRun, fitted: Moments, field: str) -> float:
    """The method's own level, or else an estimate from the training record that needs no model."""
    if field in fitted.noise:
        return float(np.median(fitted.noise[field]))
    seen = opened.experiments[0].task.observations[field]
    return seen.noise or float(np.nan_to_num(model_free_noise([(seen.points, seen.values)])))

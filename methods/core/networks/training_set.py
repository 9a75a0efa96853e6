"""A task as the terms of a network's loss: their points, targets, noise levels and weights."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import NamedTuple, Self

import numpy as np

from methods.core.networks.batches import Pool
from methods.core.networks.features import features_at
from methods.core.networks.layers import FOURIER_LAYER, fourier_layer
from methods.core.networks.layout import Layout, to_sites
from methods.core.networks.loss import Data, Pass, Term
from methods.core.networks.settings import NetworkSettings
from methods.core.networks.splines import CENTRES, POINTS_PER_SPLINE, spline_start
from methods.core.residuals.scales import Scales
from problems.arrays import Floats
from problems.model.edges import edge_arguments
from problems.model.expression import Expression, symbols
from problems.model.names import Order
from problems.model.roughness import model_free_noise
from problems.model.task import Task

_INTERIOR_POOL = 8192
_FACE_POOL = 512
# The noise assumed, as a share of the data's spread, until it is learned.
_FIRST_GUESS_AT_NOISE = 0.05


class _Misfit(NamedTuple):
    name: str
    expression: Expression
    sigma: float
    weight: float
    huber_delta: float = 0.0


class _Block(NamedTuple):
    """Misfits that share their points."""

    misfits: list[_Misfit]
    points: Floats
    targets: Floats
    batch: int
    is_observed: bool = False


class TrainingSet:
    """A task, ready for an optimiser or a sampler."""

    def __init__(
        self, blocks: Sequence[Sequence[_Block]], layout: Layout, scales: dict[str, Floats]
    ) -> None:
        """`blocks` has those of each pass."""
        self._blocks, self._layout, places = blocks, layout, count()
        self.passes = tuple(Pass(_terms(own, places), _orders(layout, own)) for own in blocks)
        self._scales = scales
        self.pools = tuple(
            tuple(Pool(len(block.points), block.batch) for block in own) for own in blocks
        )

    @cached_property
    def data(self) -> Data:
        """Made when it is first needed, since many sets serve only to derive another."""
        blocks, layout, scales = self._blocks, self._layout, self._scales
        misfits = [misfit for own in blocks for block in own for misfit in block.misfits]
        points = [np.concatenate([block.points for block in own]) for own in blocks]
        return Data(
            points,
            [
                features_at(layout, scales, sites, each.orders)
                for sites, each in zip(points, self.passes, strict=True)
            ],
            [np.concatenate([block.targets for block in own]) for own in blocks],
            np.array([misfit.sigma for misfit in misfits]),
            np.array(
                [
                    each.weight / block.batch
                    for own in blocks
                    for block in own
                    for each in block.misfits
                ]
            ),
            np.array([misfit.huber_delta or np.inf for misfit in misfits]),
            scales,
        )

    @classmethod
    def of(
        cls,
        task: Task,
        layout: Layout,
        settings: NetworkSettings,
        seed: int,
        tolerance: float = 1.0,
    ) -> Self:
        """With noisy data, each misfit is measured in its noise level, and exact relations
        (equations and conditions) tolerate the same share of their size as the fields' noise is of
        theirs. With exact data, each misfit is measured in `tolerance` times its size.
        """
        splines = spline_start(task, settings)
        scales = Scales(task, splines.rates)
        share = tolerance if task.noise_free else _noise_share(task, scales)
        random = np.random.default_rng([seed, 1])
        pool = max(_INTERIOR_POOL, POINTS_PER_SPLINE * len(splines.scales.get(CENTRES, ())))
        blocks = [
            block._replace(points=to_sites(task, block.points))
            for block in (
                *_observation_blocks(task, scales, settings, share),
                *_equation_blocks(
                    task, Scales(task, splines.finest_rates), settings, share, random, pool
                ),
                *_condition_blocks(task, scales, settings, share, random),
            )
        ]
        plain = [block for block in blocks if _orders(layout, [block]) == ((),)]
        differentiated = [block for block in blocks if _orders(layout, [block]) != ((),)]
        fourier = fourier_layer(
            settings.fourier_frequencies, settings.fourier_scale, layout.embedded_size
        )
        return cls(
            [own for own in (plain, differentiated) if own],
            layout,
            _off_edges(task, scales.table(layout.scaled_names))
            | {FOURIER_LAYER: fourier}
            | splines.scales,
        )

    @property
    def term_names(self) -> list[str]:
        return [term.name for each in self.passes for term in each.terms]

    def one_batch(self, random: np.random.Generator, trim: float = 0.0) -> Self:
        """Cut down to one batch, whose loss is the sum over its rows and not their mean.

        Where observations must be left out, the share `trim` with the most extreme values goes
        first. Of other points it keeps the first, which are evenly spread. A batch grows to
        as many points as hold every spline in place.
        """

        splines = len(self._scales.get(CENTRES, ()))

        def cut(block: _Block) -> _Block:
            rows = np.arange(len(block.points))
            size = min(len(rows), max(block.batch, POINTS_PER_SPLINE * splines))
            block = block._replace(batch=size)
            if block.is_observed and block.batch < len(rows):
                low, high = np.quantile(block.targets, [trim / 2, 1 - trim / 2])
                is_extreme = (block.targets < low) | (block.targets > high)
                rows = random.permutation(rows)
                rows = rows[np.argsort(is_extreme[rows], kind="stable")]
            rows = rows[: block.batch]
            misfits = [each._replace(weight=each.weight * block.batch) for each in block.misfits]
            return block._replace(
                misfits=misfits, points=block.points[rows], targets=block.targets[rows]
            )

        return self._with(cut)

    def as_likelihood(self) -> Self:
        """With a loss that estimates a sum over all observations, and over a batch of the rest."""

        def summed(block: _Block) -> _Block:
            rows = len(block.points) if block.is_observed else block.batch
            misfits = [each._replace(weight=each.weight * rows) for each in block.misfits]
            return block._replace(misfits=misfits)

        return self._with(summed)

    def with_smaller_batches(self, share: float) -> Self:
        return self._with(lambda block: block._replace(batch=math.ceil(share * block.batch)))

    def _with(self, change: Callable[[_Block], _Block]) -> Self:
        blocks = [list(map(change, own)) for own in self._blocks]
        return type(self)(blocks, self._layout, self._scales)


def with_noise_levels(task: Task, least: float = 0.0) -> Task:
    """A likelihood needs them, so one that is not stated is estimated, with no model. The
    estimate is no less than the share `least` of the values' spread."""
    observations = dict(task.observations)
    for name, seen in task.observations.items():
        if seen.noise is None and (level := model_free_noise([(seen.points, seen.values)])) > 0:
            observations[name] = replace(seen, noise=max(level, least * seen.values.std()))
    return replace(task, observations=observations)


def _orders(layout: Layout, blocks: Sequence[_Block]) -> tuple[Order, ...]:
    return layout.orders([misfit.expression for block in blocks for misfit in block.misfits])


def _terms(blocks: Sequence[_Block], places: Iterator[int]) -> tuple[Term, ...]:
    terms, start = [], 0
    for block in blocks:
        stop = start + block.batch
        terms += [
            Term(each.name, each.expression, next(places), start, stop, each.huber_delta > 0)
            for each in block.misfits
        ]
        start = stop
    return tuple(terms)


def _off_edges(task: Task, scales: dict[str, Floats]) -> dict[str, Floats]:
    """A hidden field under a root or a logarithm starts above zero, where that has a slope."""
    model = task.model
    inside = set(symbols(*(e for t in model.equations for e in edge_arguments(model.residual(t)))))
    hidden = inside.intersection(model.fields).difference(task.observations)
    return scales | {name: scales[name][[1, 1]] for name in hidden if not scales[name][0]}


def _noise_share(task: Task, scales: Scales) -> float:
    shares = [
        observed.noise / scales.of(name)[1]
        for name, observed in task.observations.items()
        if observed.noise and name not in task.model.sources
    ]
    return float(np.median(shares)) if shares else _FIRST_GUESS_AT_NOISE


def _observation_blocks(
    task: Task, scales: Scales, settings: NetworkSettings, share: float
) -> list[_Block]:
    model, blocks = task.model, []
    quantities = model.quantities()
    for name, observed in task.observations.items():
        if name in model.sources:
            size = scales.of_equation(model.residual(model.equation_of(name)), per=name)
            weight = settings.source_weight
        else:
            size, weight = scales.of(name)[1], 1.0
        misfit = _Misfit(name, quantities[name], observed.noise or share * size, weight)
        batch = min(settings.batch, len(observed.values))
        blocks.append(_Block([misfit], observed.points, observed.values, batch, True))
    return blocks


def _equation_blocks(
    task: Task,
    scales: Scales,
    settings: NetworkSettings,
    share: float,
    random: np.random.Generator,
    pool: int,
) -> list[_Block]:
    """An equation with a source is held where the source is observed; the rest, all over."""
    model, found = task.model, []
    for text in model.equations:
        used = model.bases(model.symbolic(text))
        if not used & set(model.sources):
            residual = model.residual(text)
            has_unknown = bool(used & {*model.corrections, *model.unknowns})
            weight = settings.equation_weight * (settings.corrected_weight if has_unknown else 1.0)
            sigma = share * scales.of_equation(residual)
            found.append(_Misfit(text, residual, sigma, weight, settings.huber_delta))
    return _spread_blocks(task, found, {}, pool, settings.collocation, random)


def _condition_blocks(
    task: Task, scales: Scales, settings: NetworkSettings, share: float, random: np.random.Generator
) -> list[_Block]:
    model = task.model
    faces: dict[tuple[tuple[str, float], ...], list[str]] = {}
    for condition in model.conditions:
        faces.setdefault(tuple(sorted(condition.at.items())), []).append(condition.equation)
    blocks = []
    for face, equations in faces.items():
        found = []
        for text in equations:
            residual = model.residual(text)
            sigma = share * scales.of_condition(residual)
            found.append(_Misfit(text, residual, sigma, settings.condition_weight / len(faces)))
        is_point = len(face) == len(model.coordinates)
        pool, batch = (1, 1) if is_point else (_FACE_POOL, settings.condition_points)
        blocks += _spread_blocks(task, found, dict(face), pool, batch, random)
    return blocks


def _spread_blocks(
    task: Task,
    misfits: list[_Misfit],
    at: dict[str, float],
    pool: int,
    batch: int,
    random: np.random.Generator,
) -> list[_Block]:
    """The misfits at evenly spread points of their regions, with the coordinates in `at` held."""
    from scipy.stats import qmc

    by_region: dict[object, list[_Misfit]] = {}
    for each in misfits:
        by_region.setdefault(task.region_of(each.expression), []).append(each)
    blocks, (low, high) = [], task.bounds
    for own in by_region.values():
        points = low + (high - low) * qmc.Halton(len(low), rng=random).random(max(pool, batch))
        for name, value in at.items():
            points[:, task.model.coordinates.index(name)] = value
        points = points[task.holds(own[0].expression, points)]
        blocks.append(_Block(own, points, np.zeros(len(points)), min(batch, len(points))))
    return blocks

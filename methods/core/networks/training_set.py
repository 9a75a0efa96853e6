"""A task as the terms of a network's loss: their points, targets, noise levels and weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from methods.core.networks.layers import FOURIER_LAYER, fourier_layer
from methods.core.networks.layout import Layout, to_sites
from methods.core.networks.loss import Data, Pass, Term
from methods.core.networks.settings import NetworkSettings
from methods.core.residuals.scales import Scales
from problems.arrays import Floats
from problems.expression import Expression, symbols
from problems.names import Order
from problems.task import Task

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


class TrainingSet:
    """A task, ready for an optimiser or a sampler.

    With noisy data, each misfit is measured in its noise level, and exact relations (equations
    and conditions) tolerate the same share of their size as the fields' noise is of theirs.
    With exact data, each misfit is measured in `tolerance` times its size.
    """

    def __init__(
        self,
        task: Task,
        layout: Layout,
        settings: NetworkSettings,
        seed: int,
        tolerance: float = 1.0,
    ) -> None:
        scales = Scales(task)
        share = tolerance if task.noise_free else _noise_share(task, scales)
        random = np.random.default_rng([seed, 1])
        blocks = [
            *_observation_blocks(task, scales, settings, share),
            *_equation_blocks(task, scales, settings, share, random),
            *_condition_blocks(task, scales, settings, share, random),
        ]

        def orders(members: Sequence[_Block]) -> tuple[Order, ...]:
            return layout.orders(
                [misfit.expression for block in members for misfit in block.misfits]
            )

        plain = [block for block in blocks if orders([block]) == ((),)]
        differentiated = [block for block in blocks if orders([block]) != ((),)]
        self._blocks = [members for members in (plain, differentiated) if members]
        self.passes = tuple(Pass(_terms(members), orders(members)) for members in self._blocks)
        misfits = [
            misfit for members in self._blocks for block in members for misfit in block.misfits
        ]
        self.data = Data(
            [to_sites(task, np.concatenate([b.points for b in each])) for each in self._blocks],
            [np.concatenate([block.targets for block in each]) for each in self._blocks],
            np.array([misfit.sigma for misfit in misfits]),
            np.array([misfit.weight for misfit in misfits]),
            scales.table(layout.scaled_names)
            | {
                FOURIER_LAYER: fourier_layer(
                    settings.fourier_frequencies,
                    settings.fourier_scale,
                    layout.embedded_size,
                )
            },
        )

    @property
    def term_names(self) -> list[str]:
        return [term.name for each in self.passes for term in each.terms]

    def batches(self, random: np.random.Generator, count: int) -> list[NDArray[np.int32]]:
        """For each pass, the rows of its data in each of `count` batches."""
        result = []
        for members in self._blocks:
            columns, offset = [], 0
            for block in members:
                size = len(block.points)
                if block.batch == size:
                    rows = np.broadcast_to(np.arange(size), (count, size))
                else:
                    # Successive slices of one shuffle: no repeats in a batch, even use of the data.
                    rows = np.resize(random.permutation(size), (count, block.batch))
                columns.append(offset + rows)
                offset += size
            result.append(np.concatenate(columns, axis=1).astype(np.int32))
        return result


def _terms(blocks: Sequence[_Block]) -> tuple[Term, ...]:
    terms, start = [], 0
    for block in blocks:
        terms += [
            Term(each.name, each.expression, start, start + block.batch, each.huber_delta)
            for each in block.misfits
        ]
        start += block.batch
    return tuple(terms)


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
        blocks.append(_Block([misfit], observed.points, observed.values, batch))
    return blocks


def _equation_blocks(
    task: Task, scales: Scales, settings: NetworkSettings, share: float, random: np.random.Generator
) -> list[_Block]:
    """An equation with a source is held where the source is observed; the rest, all over."""
    model, found = task.model, []
    for text in model.equations:
        used = {model.derivative(name)[0] for name in symbols(model.symbolic(text))}
        if not used & set(model.sources):
            residual = model.residual(text)
            has_unknown = bool(used & {*model.corrections, *model.unknowns})
            weight = settings.equation_weight * (settings.corrected_weight if has_unknown else 1.0)
            sigma = share * scales.of_equation(residual)
            found.append(_Misfit(text, residual, sigma, weight, settings.huber_delta))
    return _spread_blocks(task, found, {}, _INTERIOR_POOL, settings.collocation, random)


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

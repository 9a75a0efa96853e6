"""A task's residual blocks, linearised in the weights: r(w) ≈ r(w*) + J (w − w*)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from methods.core.linear_gaussian.posterior import NormalEquations
from methods.core.residuals.blocks import OUTLIER, ResidualBlock
from methods.lvm_gp_laplace.linearisation import LinearisedNetwork
from methods.lvm_gp_laplace.subspace import Subspace
from problems.arrays import Floats

# Rows that are held at a time, so that memory does not grow with the observations.
_ROWS = 2048
# A Gaussian's standard deviation, in median absolute deviations.
_STD_PER_MEDIAN = 1.4826
_FEWEST_FOR_OUTLIERS = 9


class LinearisedBlock:
    """One block. A row that the trained network misses by far, as at a corner, counts less."""

    def __init__(
        self,
        block: ResidualBlock,
        network: LinearisedNetwork,
        min_noise: float,
        random: np.random.Generator,
    ) -> None:
        count = len(block.points)
        if count > _ROWS:
            order = random.permutation(count)
            rows = {name: getattr(block, name)[order] for name in ("points", "targets", "weights")}
            block = replace(block, **rows)
        self.block, self._network, self._limit = block, network, np.inf
        first = self._raw(0)
        if count >= _FEWEST_FOR_OUTLIERS:
            usual = _STD_PER_MEDIAN * float(np.median(np.abs(first[0])))
            self._limit = OUTLIER * max(usual, (block.noise or 0.0) / block.size, min_noise)
        self._first = self._weighted(0, *first)

    @property
    def misfit(self) -> float:
        """The trained network's, as a share of the block's size."""
        return float(np.sqrt(np.mean(self._first[0] ** 2)))

    @property
    def sample_jacobian(self) -> Floats:
        return self._first[1]

    def normal_equations(self, space: Subspace) -> NormalEquations:
        # All its parts must have the same columns.
        groups = space.moving(self._first[1])

        def parts() -> Iterator[NormalEquations]:
            for start in range(0, len(self.block.points), _ROWS):
                misfits, jacobian = (
                    self._weighted(start, *self._raw(start)) if start else self._first
                )
                columns, jacobian = space.projected(jacobian, groups)
                yield NormalEquations.of(
                    columns, jacobian, jacobian @ space.trained[columns] - misfits
                )

        return reduce(add, parts())

    def _raw(self, start: int) -> tuple[Floats, Floats]:
        block, rows = self.block, slice(start, start + _ROWS)
        values, jacobian = self._network.linearised(block.expression, block.points[rows])
        return (values - block.targets[rows]) / block.size, jacobian

    def _weighted(self, start: int, misfits: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        weights = self.block.weights[start : start + _ROWS]
        weights = weights / np.maximum(1, np.abs(misfits) / self._limit)
        factors = (weights / self.block.size).astype(np.float32)
        jacobian *= factors[:, None]
        return misfits * weights, jacobian

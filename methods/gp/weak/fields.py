"""The posterior of a field, given its own measurements and no equation.

Its basis is the Karhunen–Loève expansion of its prior, cut where the modes are far too small to be
seen. On a complete grid that basis can be turned so that the posterior is diagonal, however many
modes there are. Elsewhere the leading modes get a dense posterior, and the rest keep their prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.special import roots_legendre

from methods.core.residuals.blocks import OUTLIER
from methods.gp.basis import Basis
from methods.gp.settings import LEAST_PDE_NOISE, GpSettings
from methods.gp.weak.expansion import Axis, Expansion, Layout, along_axes, outer, tested_products
from methods.gp.weak.kernel import Kernel, fitted_kernel
from problems.arrays import Floats
from problems.model.roughness import resolved_ticks
from problems.model.task import Observations

# A mode is left out if its variance is below this share of what the measurements could resolve.
_NEGLIGIBLE = 0.01
# The polynomials' box is this many times as wide as the domain, which makes the prior stationary.
_BOX = 2.0
_MOST_FUNCTIONS = 400
# Off a grid, this many times as many modes are kept as have a dense posterior.
_TAIL = 3
_ROWS = 2000
# The fit is repeated, so many times at most, while replacing the outliers changes the values by
# this share of its squared errors.
_CLEANINGS, _CONTAMINATED = 8, 0.02


class Modes(NamedTuple):
    """A prior's Karhunen–Loève expansion along each coordinate."""

    axes: Sequence[Axis]
    """Their functions are orthonormal."""
    stds: Sequence[Floats]
    resolution: float
    """The variance with which the measurements would fix a coefficient, if they were even."""
    amplitude: float
    """The factor by which the prior is wider than the one that the evidence chose."""

    @property
    def signals(self) -> Floats:
        """The variance of each product of the functions, as a multiple of the resolution."""
        return outer(self.stds) ** 2 / self.resolution

    def above(self, signal: float) -> "Modes":
        """Without the functions that are in no product with this much signal."""
        counts = np.argwhere(self.signals >= signal).max(axis=0) + 1
        axes = [e._replace(mixing=e.mixing[:, :n]) for e, n in zip(self.axes, counts, strict=True)]
        stds = [each[:count] for each, count in zip(self.stds, counts, strict=True)]
        return self._replace(axes=axes, stds=stds)

    @property
    def scaled(self) -> list[Axis]:
        """The products of these have coefficients of unit variance."""
        return [axis.mixed(np.diag(own)) for axis, own in zip(self.axes, self.stds, strict=True)]


@dataclass(frozen=True, eq=False)
class Field:
    """Its coefficients are mean + coloured(w), for a standard normal w."""

    expansion: Expansion
    mean: Floats
    stds: Floats
    lower: Floats
    """The Cholesky factor of the leading coefficients' precision, in place of their `stds`."""
    modes: Modes
    noise: float
    errors: Floats
    """Each measurement less the mean."""
    outliers: int = 0

    @property
    def shrinkage(self) -> Floats:
        """The factors that give the coefficients under the prior that the evidence chose."""
        kept = self.expansion.kept
        signals = self.modes.signals.ravel()[kept] if len(self.lower) else self.stds**-2 - 1
        return np.asarray((signals + 1) / (signals + self.modes.amplitude**2))

    def coloured(self, white: Floats) -> Floats:
        """Along the last axis."""
        found, count = white * self.stds, len(self.lower)
        if count:
            found[..., :count] = solve_triangular(self.lower, white[..., :count].T, 1, True).T
        return found

    def by_white(self, slopes: Floats, columns: slice = slice(None)) -> Floats:
        """From derivatives by some of the coefficients to those by the white variables."""
        found, count = slopes * self.stds[columns], len(self.lower)
        if count:
            leading = slopes[:, :count].T
            found[:, :count] = solve_triangular(self.lower, leading, 0, True, check_finite=False).T
        return found


def quadrature(basis: Basis, count: int) -> tuple[Floats, Floats]:
    """Gauss's points along a coordinate, or even ones around a ring, and weights that sum to 1."""
    (low,), (high,) = basis.bounds
    if basis.periodic:
        return low + (high - low) * np.arange(count) / count, np.full(count, 1 / count)
    points, weights = roots_legendre(count)
    return low + (high - low) * (points + 1) / 2, weights / 2


@dataclass(frozen=True, eq=False)
class Smoother:
    """A field's measurements, with the kernel that suits them."""

    seen: Observations
    """An outlier is replaced by the smooth field's value, which keeps a grid complete."""
    kernel: Kernel
    counts: Sequence[int]
    """The most functions along each coordinate."""
    spread: float
    least_noise: float
    settings: GpSettings
    outliers: int = 0

    @classmethod
    def of(
        cls, seen: Observations, bounds: Floats, rings: Sequence[bool], settings: GpSettings
    ) -> "Smoother":
        # Scattered points may show more along one coordinate than their number suggests.
        distinct = list(map(len, Layout.of(seen.points).ticks))
        shown = np.minimum(3 * resolved_ticks(seen.points), distinct)
        counts = np.minimum(1.25 * shown + 8, _MOST_FUNCTIONS).astype(int).tolist()
        bases, replaced = (
            list(map(_basis, bounds.T, rings, counts)),
            np.zeros(len(seen.values), bool),
        )
        measured = seen.values
        for _ in range(_CLEANINGS):
            values = seen.values
            spread = float(values.std() or abs(values[0]) or 1.0)
            least = max(seen.noise or 0.0, spread * max(settings.min_noise, LEAST_PDE_NOISE))
            limits = least / spread, least / spread if seen.noise else 2.0
            kernel = fitted_kernel(bases, seen.points, (values - values.mean()) / spread, limits)
            found = cls(seen, kernel, counts, spread, least, settings, int(replaced.sum()))
            field = found.field(found.modes())
            fitted = values - field.errors
            is_far = np.abs(measured - fitted) > OUTLIER * field.noise
            cleaned = np.where(is_far, fitted, measured)
            if np.sum((cleaned - values) ** 2) <= _CONTAMINATED * np.sum(field.errors**2):
                break
            seen, replaced = replace(seen, values=cleaned), is_far
        return found

    def modes(self, amplitude: float = 1.0, lengths: Floats | float = 1.0) -> Modes:
        """With these factors on the amplitude and the lengths that the evidence chose."""
        parts = map(_principal, self.kernel.axes(lengths), self.counts)
        axes, (first, *others) = zip(*parts, strict=True)
        resolution = (self.spread * self.kernel.noise) ** 2 / len(self.seen.values)
        return Modes(axes, [first * self.spread * amplitude, *others], resolution, amplitude)

    def field(self, modes: Modes) -> Field:
        points, centre = self.seen.points, float(self.seen.values.mean())
        values, noise = self.seen.values - centre, self.spread * self.kernel.noise
        if (layout := Layout.of(points)).is_grid:
            found = _on_grid(modes, layout, values, noise)
        else:
            found = _off_grid(modes, points, values, noise, self.least_noise, self.settings)
        expansion = replace(found.expansion, centre=centre)
        return replace(found, expansion=expansion, outliers=self.outliers)


def _basis(ends: Floats, is_ring: bool, count: int) -> Basis:
    """One that resolves about `count` half waves."""
    size = count // 2 * 2 + 1 if is_ring else int(_BOX * np.pi / 2 * count)
    return Basis(ends[:, None], np.full(1, _BOX), np.arange(size)[:, None], (0,) * is_ring)


def _principal(axis: Axis, most: int) -> tuple[Axis, Floats]:
    """Orthonormal functions whose coefficients are independent, and their standard deviations."""
    ticks, weights = quadrature(axis.basis, len(axis.basis) + 1)
    _, stds, turn = np.linalg.svd(np.sqrt(weights)[:, None] * axis.at(ticks), full_matrices=False)
    count = min(most, int(np.sum(stds > 1e-9 * stds[0])))
    return axis.mixed(turn[:count].T / stds[:count]), stds[:count]


def _least_signal(modes: Modes) -> float:
    """A field that is all noise keeps a few modes too."""
    return min(_NEGLIGIBLE, 1e-4 * float(modes.signals.max()))


def _on_grid(modes: Modes, layout: Layout, values: Floats, noise: float) -> Field:
    modes = modes.above(least := _least_signal(modes))
    tables = [axis.at(ticks) for axis, ticks in zip(modes.scaled, layout.ticks, strict=True)]
    gains, turns = zip(*(np.linalg.eigh(each.T @ each) for each in tables), strict=True)
    sizes = outer([own**2 @ turn**2 for own, turn in zip(modes.stds, turns, strict=True)])
    kept = np.flatnonzero(sizes >= least * modes.resolution)
    expansion = Expansion(list(map(Axis.mixed, modes.scaled, turns)), kept, 0.0)
    tables = expansion.tables(layout.ticks)
    precisions = 1 + outer([each.clip(0) for each in gains]).ravel()[kept] / noise**2
    pulls = along_axes(layout.as_grid(values), [each.T for each in tables]).ravel()[kept]
    mean = pulls / noise**2 / precisions
    errors = values - along_axes(expansion.whole(mean), tables)[*layout.ranks]
    return Field(expansion, mean, precisions**-0.5, np.zeros((0, 0)), modes, noise, errors)


def _normal_equations(
    expansion: Expansion, points: Floats, values: Floats
) -> tuple[Floats, Floats]:
    kept, ranks = expansion.kept, np.unravel_index(expansion.kept, expansion.shape)
    if (layout := Layout.of(points)).is_lattice:
        tables, counts = expansion.tables(layout.ticks), layout.as_grid(np.ones(len(values)))
        gram = tested_products(
            tables, np.transpose(ranks), {(): counts}, lambda n, _: tables[n], kept
        )
        return gram, along_axes(layout.as_grid(values), [each.T for each in tables]).ravel()[kept]
    gram, pulls = np.zeros((len(kept), len(kept))), np.zeros(len(kept))
    for rows in (slice(first, first + _ROWS) for first in range(0, len(values), _ROWS)):
        columns = zip(expansion.tables(list(points[rows].T)), ranks, strict=True)
        design = reduce(np.multiply, (table.take(own, axis=1) for table, own in columns))
        gram, pulls = gram + design.T @ design, pulls + values[rows] @ design
    return gram, pulls


def _off_grid(
    modes: Modes, points: Floats, values: Floats, noise: float, least: float, settings: GpSettings
) -> Field:
    """`noise` has seen only some patches. The residuals of all the points set it anew, down to
    `least`, if the modes leave most of their degrees of freedom."""
    signal = np.sort(modes.signals, axis=None)[-_TAIL * settings.field_modes :][0]
    signals = (modes := modes.above(signal := max(signal, _least_signal(modes)))).signals
    order = np.argsort(-signals, axis=None, kind="stable")[: np.sum(signals >= signal)]
    expansion, count = Expansion(modes.scaled, order, 0.0), min(len(order), settings.field_modes)
    gram, pulls = _normal_equations(replace(expansion, kept=order[:count]), points, values)

    def posterior(level: float) -> Field:
        lower, mean = cholesky(np.eye(count) + gram / level**2, lower=True), np.zeros(len(order))
        mean[:count] = cho_solve((lower, True), pulls / level**2)
        errors = values - expansion.series(mean[None], points)[0]
        return Field(expansion, mean, np.ones(len(order)), lower, modes, level, errors)

    first = posterior(noise)
    spare = len(values) - count + np.sum(lapack.dtrtri(first.lower, lower=1)[0] ** 2)
    if 2 * spare < len(values):
        return first
    return posterior(max(float(np.sqrt(first.errors @ first.errors / spare)), least))

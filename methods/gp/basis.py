"""Products of Chebyshev polynomials on a box (Trefethen, 2013), or of sines on a circle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, reduce
from types import ModuleType
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander

from methods.core.linear_gaussian.posterior import Indices
from methods.gp.enrichment import Enrichment
from problems.arrays import Floats
from problems.model.names import Order

GRADED, ROUGH, STATIONARY = 1.0, 1.3, 3.0
"""The boundary factors, each of which goes with a kind of prior. In the middle third of a box, the
angle is nearly linear in x. A rough function needs many degrees, so its box has little to spare."""
_FEW_POINTS, _ROUNDING = 400, 1e-9
# At the ends Tₖ has the slope ±k², which for a high degree says nothing of the function's trend.
_STEEPEST = 4
# This share of an input's greatest value is added to it before its logarithm is taken.
_OFFSET = 0.003


@dataclass(frozen=True, eq=False)
class Basis:
    """Tₖ(x) = cos(k arccos x), so a series in it is a Fourier series in the angle arccos x.

    Independent coefficients make a GP that is stationary in that angle: its length scale shrinks
    towards the faces of the box, where boundary layers and corners need it.
    """

    bounds: Floats
    """The range that each input takes, shape (2, inputs)."""
    boundary_factor: Floats
    """How many times wider than that range the box is."""
    modes: Indices
    """Each function's degree in each input, shape (functions, inputs)."""
    periodic: tuple[int, ...] = ()
    """The inputs along which it is a Fourier series: 1, sin πx, cos πx, sin 2πx, and so on."""
    enrichment: Enrichment | None = None
    """Further functions, whose coefficients come last."""
    logarithmic: tuple[int, ...] = ()
    """The inputs, never negative, of which the polynomials read the logarithm."""

    def __len__(self) -> int:
        return len(self.modes) + len(self.extra_stds)

    @property
    def extra_stds(self) -> Floats:
        return self.enrichment.stds if self.enrichment else np.zeros(0)

    @property
    def sizes(self) -> Indices:
        return np.asarray(self.modes.max(axis=0) + 1)

    @property
    def frequencies(self) -> Floats:
        """In radians per half range, at the middle of the box."""
        found = self.modes / self.boundary_factor
        found[:, self.periodic] = np.pi * ((self.modes[:, self.periodic] + 1) // 2)
        return found

    def resized(self, sizes: Floats | Indices, most: int) -> "Basis":
        return replace(self, modes=lowest_modes(sizes, most))

    def shifted(self, axis: int, values: Any, xp: ModuleType = np) -> Any:
        return xp.maximum(values, 0) + _OFFSET * self.bounds[1, axis]

    def warped(self, inputs: Sequence[Any], xp: ModuleType = np) -> list[Any]:
        """What the polynomials read."""
        return [
            xp.log(self.shifted(axis, each, xp)) if axis in self.logarithmic else each
            for axis, each in enumerate(inputs)
        ]

    @property
    def box(self) -> Floats:
        """The `bounds`, as the polynomials read them."""
        return np.transpose(self.warped(list(self.bounds.T))) if self.logarithmic else self.bounds

    def tables(self, inputs: Sequence[Floats]) -> "Tables":
        return Tables(self, inputs)

    def series(self, coefficients: Floats, inputs: Sequence[Any], xp: ModuleType) -> Any:
        """As `Tables.series` for a row of inputs for each draw, on NumPy or on JAX."""
        if xp is np:
            return self.tables(inputs).series(coefficients)
        found, (low, high) = coefficients[:, None], self.box
        inputs = self.warped(inputs, xp)
        centres, half_widths = (low + high) / 2, (high - low) / 2 * self.boundary_factor
        for axis, degrees in enumerate(self.modes.T):
            unit = (inputs[axis][..., None] - centres[axis]) / half_widths[axis]
            inside = xp.clip(unit, -1, 1)
            factor = xp.cos(degrees * xp.arccos(inside)) * (1 + _rises(degrees, unit - inside))
            found = found * factor
        return found.sum(axis=-1)


class Tables:
    """A basis at some inputs. Beyond the box, each polynomial goes on as a straight line."""

    def __init__(self, basis: Basis, inputs: Sequence[Floats]) -> None:
        low, high = basis.box
        self._modes, self._half_widths = basis.modes, (high - low) / 2 * basis.boundary_factor
        self._axes: list[tuple[Floats, Floats]] = []
        for values, centre, half_width, size in zip(
            basis.warped(inputs), (low + high) / 2, self._half_widths, basis.sizes, strict=True
        ):
            unit = (np.asarray(values)[..., None] - centre) / half_width
            inside = unit.clip(-1, 1)
            # A point on a face may miss it by rounding.
            beyond = np.where(np.abs(unit - inside) > _ROUNDING, unit - inside, 0.0)
            self._axes.append((_chebyshev(inside[..., 0], size), beyond))
        self._waves = {
            axis: ((np.asarray(inputs[axis])[..., None] - low[axis]), (high - low)[axis])
            for axis in basis.periodic
        }
        self._shifted = {axis: basis.shifted(axis, inputs[axis]) for axis in basis.logarithmic}
        self._enrichment, self._inputs = basis.enrichment, inputs
        self._designs: dict[Order, Floats] = {}

    def design(self, order: Order) -> Floats:
        """A derivative of each function, shape (..., functions)."""
        if order not in self._designs:
            design = reduce(
                np.multiply,
                (
                    self._factor(axis, order.count(axis)).take(degrees, axis=-1)
                    for axis, degrees in enumerate(self._modes.T)
                ),
            )
            if self._enrichment:
                extra = self._enrichment.design(self._inputs, order)
                design = np.concatenate([design, extra], axis=-1)
            self._designs[order] = design
        return self._designs[order]

    def series(self, coefficients: Floats, order: Order = ()) -> Floats:
        """A derivative of the series, shape (points,), or (draws, points) for a row of each draw.

        Where each draw has inputs of its own, the sum over the first input's degrees comes first,
        which spares a design matrix for every draw.
        """
        if all(table.ndim == 2 for table, _ in self._axes):
            return np.asarray(coefficients @ self.design(order).T)
        first, *others = (self._factor(n, order.count(n)) for n in range(len(self._axes)))
        rest, places = _later_degrees(self._modes.astype(np.intp).tobytes(), self._modes.shape[1])
        grouped = np.zeros((*coefficients.shape[:-1], first.shape[-1], len(rest)))
        grouped[..., self._modes[:, 0], places] = coefficients
        terms = first @ grouped
        for factor, degrees in zip(others, rest.T, strict=True):
            terms = terms * factor.take(degrees, axis=-1)
        return np.asarray(terms.sum(axis=-1))

    def _factor(self, axis: int, times: int) -> Floats:
        if not times or axis not in self._shifted:
            return self._polynomials(axis, times)
        # With z = log x, the derivative xⁿ dⁿ/dxⁿ is D (D − 1) … (D − n + 1) for D = d/dz.
        factors = enumerate(np.poly(np.arange(times))[-2::-1], 1)
        total = sum(factor * self._polynomials(axis, order) for order, factor in factors)
        return np.asarray(total / self._shifted[axis][..., None] ** times)

    def _polynomials(self, axis: int, times: int) -> Floats:
        table, beyond = self._axes[axis]
        size = table.shape[-1]
        if axis in self._waves:
            (offsets, period), degrees = self._waves[axis], np.arange(size)
            rates = 2 * np.pi * ((degrees + 1) // 2) / period
            factor = rates**times * np.cos(rates * offsets + (times - degrees % 2) * np.pi / 2)
        elif times:
            factor = table @ _derivative(size, times) / self._half_widths[axis] ** times
            if beyond.any():
                slopes = table * _rises(np.arange(size), 1.0) * np.sign(beyond) * (times == 1)
                factor = np.where(beyond == 0, factor, slopes / self._half_widths[axis])
        else:
            factor = table * (1 + _rises(np.arange(size), beyond)) if beyond.any() else table
        return np.asarray(factor)


class PinnedTables(Tables):
    """Less what each function is where some inputs have given values, so that it vanishes there."""

    def __init__(
        self, basis: Basis, inputs: Sequence[Floats], zero_at: Mapping[int, float]
    ) -> None:
        self._own, self._pinned = Tables(basis, inputs), Tables(basis, pinned(inputs, zero_at))
        self._fixed = set(zero_at)

    def design(self, order: Order) -> Floats:
        own = self._own.design(order)
        return own if self._fixed & set(order) else own - self._pinned.design(order)

    def series(self, coefficients: Floats, order: Order = ()) -> Floats:
        own = self._own.series(coefficients, order)
        return own if self._fixed & set(order) else own - self._pinned.series(coefficients, order)


def pinned(inputs: Sequence[Any], values: Mapping[int, float]) -> list[Any]:
    """With the inputs at some places set to these values."""
    return [0 * each + values[axis] if axis in values else each for axis, each in enumerate(inputs)]


def _rises(degrees: Indices, beyond: Any) -> Any:
    """By what share each polynomial has grown, at some distance from its box."""
    return np.minimum(degrees**2, _STEEPEST) * abs(beyond)


def _chebyshev(inside: Floats, size: int) -> Floats:
    """The recurrence is the quicker way for many points, and the cosine for few."""
    if inside.size > _FEW_POINTS:
        return np.ascontiguousarray(chebvander(inside, size - 1))
    return np.asarray(np.cos(np.arccos(inside)[..., None] * np.arange(size)))


@lru_cache(maxsize=64)
def _later_degrees(modes: bytes, inputs: int) -> tuple[Indices, Indices]:
    """The distinct degrees in all inputs but the first, and which of them each function has."""
    later = np.frombuffer(modes, np.intp).reshape(-1, inputs)[:, 1:]
    return np.unique(later, axis=0, return_inverse=True)


@cache
def _derivative(size: int, times: int) -> Floats:
    matrix = np.zeros((size, size))
    series = chebder(np.eye(size), times)
    matrix[: len(series)] = series
    return matrix


def lowest_modes(sizes: Floats | Indices, most: int) -> Indices:
    """The degrees inside the ellipsoid with these half-axes, or the `most` nearest its centre."""
    modes, radii = np.zeros((1, 0), np.intp), np.zeros(1)
    for size in sizes:
        degrees = np.arange(min(int(np.ceil(size)), most))
        grown = (radii[:, None] + (degrees / size) ** 2).ravel()
        kept = np.argsort(grown, kind="stable")[: min(most, int((grown < 1).sum()))]
        rows, columns = np.divmod(kept, len(degrees))
        modes, radii = np.column_stack([modes[rows], columns]), grown[kept]
    return modes

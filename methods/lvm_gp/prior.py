"""The latent prior z₀: a Karhunen–Loève expansion of a squared-exponential kernel, or noise."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

from methods.core.networks.jets import Jet
from problems.arrays import Floats
from problems.model.names import Order

_NODES = 96
_VARIANCE_KEPT = 0.999
# Two points of the white noise then have a chance correlation of about 1 / √256.
_WHITE_MODES, _WHITE_FREQUENCY = 256, 1e5


class Prior(NamedTuple):
    """z₀(x) = Σₖ basisₖ(x) ωₖ with ωₖ ~ N(0, 1), on the unit box [-1, 1]^d.

    The kernel is a product over the axes, so each mode is a product of modes of one axis.
    """

    length: Floats
    nodes: Floats
    coefficients: Floats
    """Shape (nodes, modes of one axis): a mode is a sum of kernels centred on the nodes."""
    modes: NDArray[np.int_]
    """Shape (modes, d): the mode that each takes along each axis."""
    periodic: NDArray[np.int_] = np.arange(0)
    """The axes whose modes are waves."""

    def basis(self, unit_points: Floats, orders: Sequence[Order], half_widths: Floats) -> Jet:
        """Each mode and its derivatives by the problem's coordinates, shape (points, modes)."""
        jet = dict.fromkeys(orders, np.ones(()))
        for axis, half_width in enumerate(half_widths):
            highest = max(each.count(axis) for each in orders)
            along = self._waves if axis in self.periodic else self._kernel_sums
            factors = [
                each[:, self.modes[:, axis]] / half_width**order
                for order, each in enumerate(along(unit_points[:, axis, None], highest))
            ]
            jet = {order: part * factors[order.count(axis)] for order, part in jet.items()}
        return jet

    def _kernel_sums(self, points: Floats, highest: int) -> list[Floats]:
        """One axis's modes, and their derivatives up to the order `highest`."""
        gap, length = (points - self.nodes) / self.length, self.length
        derivatives = [np.exp(-(gap**2) / 2)]
        # The recurrence of the Hermite polynomials.
        for n in range(highest):
            derivatives.append(-(gap * derivatives[n] + n * derivatives[n - 1] / length) / length)
        return [each @ self.coefficients for each in derivatives]

    def _waves(self, points: Floats, highest: int) -> list[Floats]:
        """The same along a periodic axis."""
        rates, phases, variances = _spectrum(float(self.length))
        return [
            np.sqrt(variances)
            * rates**n
            * np.cos(rates * points - phases + n * np.pi / 2)
            * np.where(rates, np.sqrt(2), 1)
            for n in range(highest + 1)
        ]


def _spectrum(length: float) -> tuple[Floats, Floats, Floats]:
    """The modes of the kernel wrapped around a circle of length 2, which are a constant and then
    pairs of a cosine and a sine: their rates, their phases and their shares of the variance."""
    index = np.arange(2 * int(2 / length) + 3)
    rates: Any = np.pi * ((index + 1) // 2)
    variances = np.exp(-((rates * length) ** 2) / 2)
    return rates, np.pi / 2 * ((index > 0) & (index % 2 == 0)), variances / variances.sum()


class WhiteNoise(NamedTuple):
    """The ablation of the prior: unrelated at each point, and a constant to every derivative.

    It is a sum of waves far shorter than any gap between points, so a draw is still a function.
    """

    modes: Floats
    """Shape (modes, d + 1): each wave's vector, then its phase."""

    def basis(self, unit_points: Floats, orders: Sequence[Order], half_widths: Floats) -> Jet:
        angles = unit_points[:, : len(half_widths)] @ self.modes[:, :-1].T + self.modes[:, -1]
        value = np.sqrt(2 / len(self.modes)) * np.cos(angles)
        return {order: np.zeros_like(value) if order else value for order in orders}


def white_noise(dimensions: int) -> WhiteNoise:
    shape = (_WHITE_MODES, dimensions + 1)
    return WhiteNoise(np.random.default_rng(0).normal(0, _WHITE_FREQUENCY, shape))


def stored_prior(arrays: Mapping[str, NDArray[Any]]) -> Prior | WhiteNoise:
    return Prior(**arrays) if "length" in arrays else WhiteNoise(**arrays)


def expand(length_scale: float, dimensions: int, periodic: Sequence[int] = ()) -> Prior:
    """The leading Karhunen–Loève modes √λₖ φₖ, where ∫ k(x, x′) φₖ(x′) dx′ = λₖ φₖ(x).

    The integral is taken by Gauss–Legendre quadrature, which is Nyström's method (Rasmussen and
    Williams, 2006, section 4.3). `length_scale` is a share of the domain's width.
    """
    length = 2 * length_scale
    nodes, weights = leggauss(_NODES)
    root = np.sqrt(weights / 2)
    kernel = np.exp(-(((nodes[:, None] - nodes) / length) ** 2) / 2)
    variances, vectors = np.linalg.eigh(root[:, None] * kernel * root)
    usable = np.flatnonzero(variances > 1e-8)[::-1]
    variances, vectors = variances[usable], vectors[:, usable]

    axes = [_spectrum(length)[2] if axis in periodic else variances for axis in range(dimensions)]
    modes = np.array(list(product(*(range(len(each)) for each in axes))))
    shares = np.prod([each[own] for each, own in zip(axes, modes.T, strict=True)], axis=0)
    ranking = np.argsort(-shares, kind="stable")
    count = np.searchsorted(np.cumsum(shares[ranking]), _VARIANCE_KEPT) + 1
    coefficients = root[:, None] * vectors / np.sqrt(variances)
    return Prior(
        np.array(length), nodes, coefficients, modes[ranking[:count]], np.array(periodic, int)
    )

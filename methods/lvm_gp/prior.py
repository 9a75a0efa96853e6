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

    def basis(self, unit_points: Floats, orders: Sequence[Order], half_widths: Floats) -> Jet:
        """Each mode and its derivatives by the problem's coordinates, shape (points, modes)."""
        jet = dict.fromkeys(orders, np.ones(()))
        for axis, half_width in enumerate(half_widths):
            gap = (unit_points[:, axis, None] - self.nodes) / self.length
            kernel = np.exp(-(gap**2) / 2)
            unit = self.length * half_width
            derivatives = [kernel, -gap * kernel / unit, (gap**2 - 1) * kernel / unit**2]
            # The recurrence of the Hermite polynomials.
            for n in range(2, max(each.count(axis) for each in orders)):
                derivatives.append(-(gap * derivatives[n] + n * derivatives[n - 1] / unit) / unit)
            factors = [
                (derivative @ self.coefficients)[:, self.modes[:, axis]]
                for derivative in derivatives
            ]
            jet = {order: part * factors[order.count(axis)] for order, part in jet.items()}
        return jet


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


def expand(length_scale: float, dimensions: int) -> Prior:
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

    modes = np.array(list(product(range(len(usable)), repeat=dimensions)))
    shares = variances[modes].prod(axis=1)
    ranking = np.argsort(-shares, kind="stable")
    count = np.searchsorted(np.cumsum(shares[ranking]), _VARIANCE_KEPT) + 1
    coefficients = root[:, None] * vectors / np.sqrt(variances)
    return Prior(np.array(length), nodes, coefficients, modes[ranking[:count]])

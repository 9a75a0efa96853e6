"""One evolution equation on a periodic box, by Fourier collocation and exponential integration.

The equation is split as û_t = L û + N(û), where L is its linearisation at u = 0. ETDRK4 (Cox and
Matthews, 2002) treats L exactly, and is of fourth order in time. In space the error falls faster
than any power of the number of nodes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from problems.arrays import Floats
from problems.errors import InputError
from problems.model import Model
from problems.model.algebra import solve_for
from problems.model.expression import Expression, compiled, evaluate, symbols
from problems.model.names import Order

Spectrum = NDArray[np.complex128]

_MOST_SNAPSHOTS = 400
# Points times modes that are summed at once.
_CHUNK = 2**21


@dataclass(frozen=True)
class SpectralSolution:
    """Of a model whose last coordinate is time, and whose one equation is of first order in it."""

    model: Model
    start: str
    box: tuple[tuple[float, float], ...]
    """One period along each coordinate in space, and then the span of time."""
    nodes: int
    """Along each coordinate in space."""
    steps: int

    def at(self, points: Floats, orders: Sequence[Order] = ((),)) -> list[Floats]:
        """Some derivatives in space of the field, by summing its Fourier series."""
        found = np.empty((len(orders), len(points)))
        for rows in np.array_split(
            np.arange(len(points)), 1 + len(points) * self.nodes**self._dimensions // _CHUNK
        ):
            times, which = np.unique(points[rows, -1], return_inverse=True)
            terms = self._in_time(times)[which]
            for axis, wavenumbers in enumerate(self._wavenumbers):
                offsets = points[rows, axis] - self.box[axis][0]
                terms *= np.exp(1j * np.multiply.outer(offsets, wavenumbers))
            for index, order in enumerate(orders):
                found[index, rows] = np.tensordot(terms, self._factor(order), self._dimensions).real
        return list(found / self.nodes**self._dimensions)

    @property
    def _dimensions(self) -> int:
        return len(self.box) - 1

    @cached_property
    def _wavenumbers(self) -> Sequence[Floats]:
        axes = [2 * np.pi * np.fft.fftfreq(self.nodes, (b - a) / self.nodes) for a, b in self.box]
        return np.meshgrid(*axes[:-1], indexing="ij", sparse=True)

    def _factor(self, order: Order) -> Spectrum:
        """What a derivative multiplies the spectrum by."""
        found = np.ones((self.nodes,) * self._dimensions, complex)
        for axis in order:
            found *= 1j * self._wavenumbers[axis]
        return found

    @cached_property
    def _places(self) -> dict[str, Floats]:
        axes = [np.linspace(*ends, self.nodes, endpoint=False) for ends in self.box[:-1]]
        return dict(zip(self.model.coordinates, np.meshgrid(*axes, indexing="ij"), strict=False))

    @cached_property
    def _rate(self) -> Expression:
        model = self.model
        subject = model.names.of_derivative(model.fields[0], (self._dimensions,))
        return solve_for(model.residual(model.equations[0]), subject)

    def _split(self) -> tuple[Spectrum, Callable[[Spectrum, float], Spectrum]]:
        """L, and N as a function of the spectrum and the time."""
        model, rate = self.model, compiled(self._rate)
        used = [name for name in symbols(self._rate) if name not in model.coordinates]
        factors = {name: self._factor(model.derivative(name)[1]) for name in used}
        origin = dict.fromkeys(symbols(self._rate), np.complex128(0))
        linear = np.zeros_like(self._factor(()))
        for name, factor in factors.items():
            # A complex step. Any L gives the right solution, so one that is not finite is dropped.
            slope = np.imag(rate(origin | {name: np.complex128(1e-30j)})) * 1e30
            linear += np.nan_to_num(slope, posinf=0.0, neginf=0.0) * factor

        def nonlinear(spectrum: Spectrum, time: float) -> Spectrum:
            values = {name: np.fft.ifftn(each * spectrum).real for name, each in factors.items()}
            values |= self._places | {model.coordinates[-1]: np.array(time)}
            return np.fft.fftn(rate(values)) - linear * spectrum

        return linear, nonlinear

    @cached_property
    def _in_time(self) -> Any:
        """The spectrum, as a spline of degree 7 through some of the steps."""
        from scipy.interpolate import make_interp_spline

        times = np.linspace(*self.box[-1], self.steps + 1)
        kept = np.unique(np.linspace(0, self.steps, _MOST_SNAPSHOTS).round().astype(int))
        zero = np.zeros((self.nodes,) * self._dimensions)
        spectrum = np.fft.fftn(evaluate(self.model.argument(self.start), self._places) + zero)
        snapshots = [spectrum]
        with np.errstate(all="ignore"):
            step = _etdrk4(*self._split(), times[1] - times[0])
            for first, last in pairwise(kept):
                for time in times[first:last]:
                    spectrum = step(spectrum, time)
                snapshots.append(spectrum)
        if not np.isfinite(spectrum).all():
            raise InputError(
                f"The solution of {self.model.equations[0]} from {self.start} is not finite. Raise "
                "the problem's `steps`, or shorten its domain."
            )
        return make_interp_spline(times[kept], np.array(snapshots), 7)


def _etdrk4(
    linear: Spectrum, nonlinear: Callable[[Spectrum, float], Spectrum], length: float
) -> Callable[[Spectrum, float], Spectrum]:
    """One step. Its weights are means over a circle, as in Kassam and Trefethen (2005), since their
    formulas cancel near zero."""
    z = length * linear[..., None] + np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
    whole, half, grown = np.exp(length * linear), np.exp(length * linear / 2), np.exp(z)
    stage, first, middle, last = (
        length * each.mean(axis=-1)
        for each in (
            (np.exp(z / 2) - 1) / z,
            (grown * (4 - 3 * z + z**2) - 4 - z) / z**3,
            (grown * (z - 2) + 2 + z) / z**3,
            (grown * (4 - z) - 4 - 3 * z - z**2) / z**3,
        )
    )

    def step(spectrum: Spectrum, time: float) -> Spectrum:
        at_start = nonlinear(spectrum, time)
        a = half * spectrum + stage * at_start
        at_a = nonlinear(a, time + length / 2)
        at_b = nonlinear(half * spectrum + stage * at_a, time + length / 2)
        at_c = nonlinear(half * a + stage * (2 * at_b - at_start), time + length)
        found = whole * spectrum + first * at_start + 2 * middle * (at_a + at_b) + last * at_c
        # Rounding gives the field an imaginary part, which N cannot see and L may amplify.
        return np.fft.fftn(np.fft.ifftn(found).real)

    return step

"""Evolution equations on a periodic box, by Fourier collocation and exponential integration.

Each is split as û_t = L û + N(û), where L is its linearisation in its own variable at zero. ETDRK4
(Cox and Matthews, 2002) treats L exactly, and is of fourth order in time. In space the error falls
faster than any power of the number of nodes.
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
from problems.model.evolution import Evolution
from problems.model.expression import Expression, Symbol, compiled, evaluate, symbols

Spectrum = NDArray[np.complex128]

_MOST_SNAPSHOTS = 400
# Points times modes that are summed at once.
_CHUNK = 2**21


@dataclass(frozen=True)
class SpectralSolution:
    """Of a model whose last coordinate is time, with one equation for each field in turn."""

    model: Model
    starts: tuple[str, ...]
    """An expression in space for each variable of the state."""
    box: tuple[tuple[float, float], ...]
    """One period along each coordinate in space, and then the span of time."""
    nodes: int
    """Along each coordinate in space."""
    steps: int

    def at(self, points: Floats, names: Sequence[str] = ()) -> list[Floats]:
        """Some variables of the state or their derivatives in space, by summing Fourier series.

        Without `names`, it is the first field.
        """
        names = names or self.model.fields[:1]
        found = np.empty((len(names), len(points)))
        for rows in np.array_split(
            np.arange(len(points)), 1 + len(points) * self.nodes**self._dimensions // _CHUNK
        ):
            times, which = np.unique(points[rows, -1], return_inverse=True)
            terms = self._in_time(times)[which]
            for axis, wavenumbers in enumerate(self._wavenumbers):
                offsets = points[rows, axis] - self.box[axis][0]
                terms *= np.exp(1j * np.multiply.outer(offsets, wavenumbers))[:, None]
            for index, (variable, factor) in enumerate(map(self._source, names)):
                found[index, rows] = np.tensordot(terms[:, variable], factor, self._dimensions).real
        return list(found / self.nodes**self._dimensions)

    @property
    def _dimensions(self) -> int:
        return len(self.box) - 1

    @cached_property
    def _wavenumbers(self) -> Sequence[Floats]:
        axes = [2 * np.pi * np.fft.fftfreq(self.nodes, (b - a) / self.nodes) for a, b in self.box]
        return np.meshgrid(*axes[:-1], indexing="ij", sparse=True)

    @cached_property
    def _evolution(self) -> Evolution:
        return Evolution(self.model)

    def _source(self, name: str) -> tuple[int, Spectrum]:
        """The variable that a symbol is a derivative of, and the factor on its spectrum."""
        evolution, found = self._evolution, np.ones((self.nodes,) * self._dimensions, complex)
        base, in_time, order = evolution.split(name)
        for axis in order:
            found *= 1j * self._wavenumbers[axis]
        return evolution.state.index(evolution.rate(base, in_time)), found

    @cached_property
    def _places(self) -> dict[str, Floats]:
        axes = [np.linspace(*ends, self.nodes, endpoint=False) for ends in self.box[:-1]]
        return dict(zip(self.model.coordinates, np.meshgrid(*axes, indexing="ij"), strict=False))

    @cached_property
    def _rates(self) -> list[Expression]:
        pairs = zip(self._evolution.highest, self.model.equations, strict=True)
        highest = {name: solve_for(self.model.residual(text), name) for name, text in pairs}
        return [highest.get(name, Symbol(name)) for name in self._evolution.rates]

    def _split(self) -> tuple[Spectrum, Callable[[Spectrum, float], Spectrum]]:
        """L, and N as a function of the spectrum and the time."""
        model, rates, used = self.model, list(map(compiled, self._rates)), symbols(*self._rates)
        sources = {name: self._source(name) for name in used if name not in model.coordinates}
        origin = dict.fromkeys(used, np.complex128(0))
        linear = np.zeros((len(rates), *[self.nodes] * self._dimensions), complex)
        for name, (variable, factor) in sources.items():
            # A complex step. Any L gives the right solution, so one that is not finite is dropped.
            slope = np.imag(rates[variable](origin | {name: np.complex128(1e-30j)})) * 1e30
            linear[variable] += np.nan_to_num(slope, posinf=0.0, neginf=0.0) * factor

        def nonlinear(spectrum: Spectrum, time: float) -> Spectrum:
            values = {n: np.fft.ifftn(e * spectrum[own]).real for n, (own, e) in sources.items()}
            values |= self._places | {model.coordinates[-1]: np.array(time)}
            return np.array([np.fft.fftn(each(values)) for each in rates]) - linear * spectrum

        return linear, nonlinear

    @cached_property
    def _in_time(self) -> Any:
        """The spectrum, as a spline of degree 7 through some of the steps."""
        from scipy.interpolate import make_interp_spline

        times = np.linspace(*self.box[-1], self.steps + 1)
        kept = np.unique(np.linspace(0, self.steps, _MOST_SNAPSHOTS).round().astype(int))
        zero = np.zeros((self.nodes,) * self._dimensions)
        starts = (evaluate(self.model.argument(text), self._places) for text in self.starts)
        spectrum = np.array([np.fft.fftn(each + zero) for each in starts])
        snapshots = [spectrum]
        with np.errstate(all="ignore"):
            step = _etdrk4(*self._split(), times[1] - times[0])
            for first, last in pairwise(kept):
                for time in times[first:last]:
                    spectrum = step(spectrum, time)
                snapshots.append(spectrum)
        if not np.isfinite(spectrum).all():
            raise InputError(
                f"The solution of {self.model.equations[0]} from {self.starts[0]} is not finite. "
                "Raise the problem's `steps`, or shorten its domain."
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
        return np.array([np.fft.fftn(np.fft.ifftn(each).real) for each in found])

    return step

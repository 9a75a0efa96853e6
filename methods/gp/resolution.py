"""Whether a basis resolves its function, and moving a solution to a better basis.

A Chebyshev series has converged when its last coefficients are negligible (Trefethen, 2013). Here
they are negligible when Σ (1 + |k|²) E[θₖ²] over the highest fifth of the degrees k is below 3% of
Σ (1 + |k|²) Var θₖ over all of them.
"""

import numpy as np
from numpy.typing import NDArray

from methods.gp.basis import Basis
from methods.gp.mode import Mode
from problems.arrays import Floats

# The last fifth of the degrees along an input may hold this share of the posterior variance.
_TAIL, _TAIL_SHARE = 0.8, 0.03
_GROWTH = 1.5
_VISIBLE = 0.02


def _series(mode: Mode, name: str) -> slice:
    """Where a process's coefficients are, without those of its enrichment."""
    start = mode.space.places[name].start
    return slice(start, start + len(mode.space.processes[name].basis.modes))


def _power(mode: Mode, name: str) -> tuple[Floats, float]:
    """The mean square of each of a process's coefficients, and their total posterior variance."""
    place = _series(mode, name)
    variances = mode.evidence.newton.variances[place]
    # Weighted as for the first derivative, since equations read derivatives.
    weights = 1 + (mode.space.processes[name].basis.modes ** 2).sum(axis=1)
    return weights * (mode.coefficients[place] ** 2 + variances), float(variances @ weights)


def tails(mode: Mode, name: str) -> tuple[Floats, float]:
    """The mean square in the highest degrees along each input, and the most that is allowed."""
    basis, (power, variance) = mode.space.processes[name].basis, _power(mode, name)
    direction = (basis.modes / basis.sizes).argmax(axis=1)
    outer = np.bincount(direction, power * _is_outer(basis), len(basis.sizes))
    return outer.astype(float), _TAIL_SHARE * variance


def refined(mode: Mode, name: str, most: int) -> Basis:
    """A larger basis, or the same one if it is enough or at its limit."""
    basis = mode.space.processes[name].basis
    tail, allowed = tails(mode, name)
    short = tail > allowed
    if not short.any() or len(basis.modes) * 1.1 > most:
        return basis
    larger = basis.resized(np.where(short, _GROWTH, 1.0) * basis.sizes, most)
    return larger if len(larger) > len(basis) else basis


def trimmed(mode: Mode, name: str, most: int) -> Basis:
    """The basis cut to the degrees that matter, with room for what the equations will add."""
    basis, (power, variance) = mode.space.processes[name].basis, _power(mode, name)
    sizes = []
    for degrees in basis.modes.T:
        beyond = np.cumsum(np.bincount(degrees, power)[::-1])
        sizes.append(1.25 * np.sum(beyond > _TAIL_SHARE * variance / 10) + 6)
    return basis.resized(np.array(sizes), most)


def unresolved(mode: Mode, name: str) -> bool:
    """Whether the highest degrees still hold a part of the function that would show in a plot."""
    basis = mode.space.processes[name].basis
    coefficients = mode.coefficients[_series(mode, name)]
    tail, allowed = tails(mode, name)
    visible = np.sum(coefficients[_is_outer(basis)] ** 2) > _VISIBLE**2 * np.sum(coefficients**2)
    return bool(visible and (tail > allowed).any())


def _is_outer(basis: Basis) -> NDArray[np.bool_]:
    return np.asarray(((basis.modes / basis.sizes) ** 2).sum(axis=1) >= _TAIL**2)


def transferred(coefficients: Floats, old: Basis, new: Basis) -> Floats:
    """The same series in another basis on the same box, as far as that holds it."""
    series, extra = np.split(coefficients, [len(old.modes)])
    known = dict(zip(map(tuple, old.modes.tolist()), series, strict=True))
    return np.append([known.get(tuple(mode), 0.0) for mode in new.modes.tolist()], extra)

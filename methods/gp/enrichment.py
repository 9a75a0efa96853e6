"""Functions that are added to a field's basis, for what polynomials follow only slowly.

These are the kinks where an input jumps, and the singularities inside holes. Adding them is the
idea of the extended finite element method.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from methods.gp.settings import GpSettings
from problems.arrays import Floats
from problems.model import Model
from problems.model.expression import symbols
from problems.model.names import Order
from problems.model.region import Region
from problems.model.task import Task

MOST_BREAKS = 40
# How many derivatives may jump at a break, and the highest order of a pole.
_JUMPS, _POLES = 3, 3
_MOST_HOLES = 12
# The prior standard deviation of a coefficient, relative to the field's size.
_STD = 3.0


class Kinks(NamedTuple):
    """zᵐ e⁻ᶻ / m! for z = (t − start) / width > 0, and 0 before. Its m-th derivative jumps."""

    starts: Floats
    widths: Floats
    powers: Floats
    stds: Floats

    def design(self, inputs: Sequence[Floats], order: Order) -> Floats:
        from scipy.special import rgamma

        z, times = (np.asarray(inputs[0])[..., None] - self.starts) / self.widths, len(order)
        after = np.maximum(z, 0)
        terms = (
            math.comb(times, k)
            * (-1) ** (times - k)
            * rgamma(self.powers - k + 1)
            * after ** np.maximum(self.powers - k, 0)
            for k in range(times + 1)
        )
        return np.asarray(sum(terms) * np.exp(-after) * (z >= 0) / self.widths**times)


class Poles(NamedTuple):
    """Re(phase · log z) and Re(phase · z⁻ᵐ), for z = (x + iy − centre) / radius in each hole."""

    centres: Floats
    radii: Floats
    """Both have the shape (functions, 2)."""
    powers: Floats
    turns: Floats
    """The phase is i to this power."""
    stds: Floats

    def design(self, inputs: Sequence[Floats], order: Order) -> Floats:
        x, y = (
            (np.asarray(inputs[n])[..., None] - self.centres[:, n]) / self.radii[:, n]
            for n in (0, 1)
        )
        # Deep inside a hole, where nothing is asked of them, they are kept finite.
        z = np.maximum(np.hypot(x, y), 0.5) * np.exp(1j * np.arctan2(y, x))
        times, is_log = len(order), self.powers == 0
        factors = [np.where(is_log & (k == 0), 1, -self.powers - k) for k in range(times)]
        value = np.prod(factors, axis=0) * z ** (-self.powers - times)
        value = value if times else np.where(is_log, np.log(z), value)
        scale = np.prod(self.radii[:, list(order)], axis=1)
        return np.asarray((1j ** (self.turns + order.count(1)) * value).real / scale)


Enrichment = Kinks | Poles


def stored_enrichment(arrays: Mapping[str, NDArray[Any]]) -> Enrichment | None:
    return Kinks(**arrays) if "starts" in arrays else Poles(**arrays) if arrays else None


def enrichment_of(task: Task, name: str, settings: GpSettings) -> Enrichment | None:
    """For a field, or for a measured output."""
    model = task.model
    fields = [n for n in model.fields if n in model.bases(model.quantities()[name])]
    if len(model.coordinates) == 1:
        return _kinks(task, fields, name, settings.switches == "between")
    region = task.regions.get(fields[0]) if fields else None
    return (
        _poles(region)
        if region and len(model.coordinates) == 2 and not (model.time or model.periodic)
        else None
    )


def breaks_of(task: Task, inputs: Collection[str]) -> Floats:
    """Where the inputs of an ODE jump or bend, inside the domain."""
    low, high = task.bounds[:, 0]
    own = [task.inputs[n].breaks(0) for n in inputs if task.model.inputs[n] != "smooth"]
    found = np.unique(np.concatenate([[], *own]))
    return np.asarray(found[(found > low) & (found < high)])


def _coupled(model: Model, fields: Sequence[str]) -> set[str]:
    """The symbols of all the equations that are linked to the fields, however indirectly."""
    equations = [
        {each for name in symbols(model.residual(text)) for each in model.needs(name)}
        for text in model.equations
    ]
    found: set[str] = set(fields)
    for _ in equations:
        linked = {model.derivative(name)[0] for name in found} & set(model.fields)
        for used in equations:
            found |= used if linked & {model.derivative(name)[0] for name in used} else set()
    return found


def _kinks(task: Task, fields: Sequence[str], name: str, is_between: bool) -> Kinks | None:
    model = task.model
    if not model.inputs:
        return None
    used = [model.derivative(each) for each in _coupled(model, fields)]
    inputs = {base for base, _ in used if base in model.inputs}
    if not 0 < len(starts := breaks_of(task, inputs)) <= MOST_BREAKS:
        return None
    # A lower derivative must not jump: that would put an impulse into the equation.
    lowest = max((len(order) for base, order in used if base == name), default=0)
    gaps = np.diff([task.bounds[0, 0], *starts, task.bounds[1, 0]])
    width = float(np.sum(gaps**2) / gaps.sum()) / 4
    # The two ends of a short pulse nearly cancel, so each has to be large.
    sizes = np.maximum(1, width / np.minimum(gaps[:-1], gaps[1:]))
    rows = [
        (t, lowest + n, size) for t, size in zip(starts, sizes, strict=True) for n in range(_JUMPS)
    ]
    for each in sorted(inputs) if is_between and lowest else ():
        if model.inputs[each] == "steps":
            # A switch that came before its sample acts, to first order, as just such an impulse.
            ticks, jumps = task.inputs[each].points.ravel(), breaks_of(task, [each])
            leads = jumps - ticks[np.searchsorted(ticks, jumps) - 1]
            rows += [(t, lowest - 1, lead / width) for t, lead in zip(jumps, leads, strict=True)]
    times, powers, stds = np.array(rows).T
    return Kinks(times, np.full(len(rows), width), powers, _STD * stds)


def _poles(region: Region) -> Poles | None:
    if not (gaps := region.gaps()[:_MOST_HOLES]):
        return None
    kinds = [(0, 0), *((power, turn) for power in range(1, _POLES + 1) for turn in (0, 1))]
    centres, radii = (np.repeat(each, len(kinds), axis=0) for each in zip(*gaps, strict=True))
    # Lengths of like size are taken to be in one unit, in which the functions are harmonic.
    if radii.max() < 20 * radii.min():
        nearest = np.linalg.norm(region.points - centres[:, None], axis=-1).min(axis=1)
        radii = np.column_stack([nearest, nearest])
    powers, turns = np.tile(kinds, (len(gaps), 1)).T.astype(float)
    return Poles(centres, radii, powers, turns, _STD / 3.0**powers)

"""The times at which formulas of time turn or change sign, which a solver must not step over.

A system at rest lets the steps grow without bound, so they would pass over a later pulse. A step
that ends inside the pulse sees it. However narrow a pulse is, some part of its formula turns or
changes sign there, as t − 20 does in exp(−((t − 20)/w)²) and in sign(t − 20).
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from harness.solving.lines import MethodOfLines
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.expression import Call, Expression, evaluate, symbols

# The spacing of the samples, as a share of the fitted duration or of the time that has passed.
_SPACING = 1e-5
# A relative change below this is rounding.
_ROUNDING = 1e-12
_MOST = 20_000


def turning_times(
    lines: MethodOfLines, forcing: Iterable[Expression], begin: float, end: float
) -> tuple[float, ...]:
    """The times at which a part of the forcing, an equation or a condition turns or changes sign.

    A later `end` only adds to them. Space, constants and unknown parameters are taken at their
    medians.
    """
    evolution, duration = lines.evolution, lines.fitted.duration
    model, time = evolution.model, evolution.time
    fixed = {*model.coordinates, *model.constants, *model.unknowns} - {time}
    written = [*model.equations, *(each.equation for each in model.conditions)]
    parts = set(_timed_parts([*forcing, *map(model.residual, written)], time, fixed))
    if not parts:
        return ()
    count = np.arcsinh((end - begin) / duration) / _SPACING
    times = begin + duration * np.sinh(_SPACING * np.arange(count + 3))
    values = lines.values(begin, lines.fitted_start)
    at = {name: np.asarray(np.median(values[name])) for name in fixed & set(symbols(*parts))}
    with np.errstate(all="ignore"):
        found = np.sort(np.concatenate([_turns(each, at | {time: times}, times) for each in parts]))
    found = found[(np.diff(found, prepend=begin) > _SPACING**2 * duration) & (found <= end)]
    if len(found) > _MOST:
        raise InputError(
            f"The formulas of {time} turn or change sign more than {_MOST:,} times, which is the "
            f"most that a forecast follows. End it before {time} = {found[_MOST]:g}."
        )
    return tuple(found.tolist())


def _timed_parts(whole: Iterable[Expression], time: str, fixed: set[str]) -> Iterator[Expression]:
    """Every part that reads the time, and otherwise only what is fixed."""
    for each in whole:
        if isinstance(each, Call) and time in (read := symbols(each)):
            yield from [each] * (set(read) <= {time, *fixed})
            yield from _timed_parts(each.arguments, time, fixed)


def _turns(part: Expression, at: Mapping[str, Floats], times: Floats) -> Floats:
    values = evaluate(part, at)
    changes = np.diff(values)
    slopes = np.where(np.abs(changes) > _ROUNDING * np.abs(values[1:]), changes / np.diff(times), 0)
    return np.append(_zeros(times, values), _zeros((times[1:] + times[:-1]) / 2, slopes))


def _zeros(times: Floats, values: Floats) -> Floats:
    """By linear interpolation between the nearest values of opposite sign."""
    is_signed = np.isfinite(values) & (values != 0)
    times, values = times[is_signed], values[is_signed]
    before = np.flatnonzero(np.diff(values > 0))
    share = values[before] / (values[before] - values[before + 1])
    return np.asarray(times[before] + share * (times[before + 1] - times[before]))

"""Where a new experiment would tell two formulas apart."""

from itertools import product

import numpy as np

from harness.analysis.discovery.answers import Separation
from harness.analysis.discovery.weighed import Finding, Weighed
from methods.gp.formulas.library import NOISE, named
from problems.arrays import Floats
from problems.model import Model
from problems.model.expression import to_text
from problems.model.parts import Range

_TRIED = 4000
# How far beyond the data the search goes, in widths of each argument's range.
_REACHES = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0)
# Two formulas differ clearly where their gap is this many of their standard deviations, and this
# share of their size. If no point meets one such pair, the next is tried.
_CLEAR = ((4.0, 0.15), (2.0, 0.15), (2.0, 0.05), (0.0, 0.05))


def separation(finding: Finding, rival: Weighed, model: Model) -> Separation | None:
    """The point nearest the data, and within the fields' bounds, at which the two differ clearly.

    It is None if there is none.
    """
    seen = np.array(list(finding.arguments.values()))
    low, high = seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True)
    width, random = high - low, np.random.default_rng(0)
    # An argument that was never negative is taken for an amount, which cannot be.
    floor = np.where(low >= -NOISE * width, low.clip(0, 0.02 * width), -np.inf)
    ends = [model.bounds.get(to_text(model.argument(t)), Range()).ends for t in finding.arguments]
    least, most = np.transpose(ends)[..., None]
    floor, limits = np.maximum(floor, least), model.corrections.get(finding.name, Range()).ends
    for (stds, share), reach in product(_CLEAR, _REACHES):
        bottom, top = np.maximum(low - reach * width, floor), np.minimum(high + reach * width, most)
        points = _in_two_digits(random.uniform(bottom, top, (len(seen), _TRIED)), width).clip(
            least, most
        )
        (ours, one), (theirs, other) = (
            _band(each, points) for each in (finding.formulas[0], rival)
        )
        ours, theirs = (each.clip(*limits) for each in (ours, theirs))
        size = np.maximum(np.maximum(abs(ours), abs(theirs)), np.sqrt(np.mean(finding.values**2)))
        needed = np.maximum(stds * np.hypot(one, other), share * size)
        clarity = np.nan_to_num(np.abs(ours - theirs) / needed, posinf=0.0)
        if clarity[best := int(clarity.argmax())] > 1:
            place = dict(zip(finding.arguments, points[:, best].tolist(), strict=True))
            return Separation(place, (float(ours[best]), float(theirs[best])))
    return None


def _in_two_digits(points: Floats, widths: Floats) -> Floats:
    steps = 10.0 ** (np.floor(np.log10(np.where(widths > 0, widths, 1.0))) - 1)
    return np.asarray(np.round(points / steps) * steps)


def _band(formula: Weighed, points: Floats) -> tuple[Floats, Floats]:
    arguments, candidate = named(list(points)), formula.candidate
    slopes = candidate.jacobian(arguments)
    variances = np.sum(slopes @ formula.covariance * slopes, axis=1)
    return candidate.at(arguments), np.sqrt(variances.clip(0))

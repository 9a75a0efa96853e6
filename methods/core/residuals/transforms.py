"""Bounded parameters as functions of unbounded ones."""

from types import ModuleType
from typing import Any

import numpy as np

from problems.arrays import Floats
from problems.model.parts import Unknown


def constrain(raw: Any, unknown: Unknown, xp: ModuleType) -> Any:
    """Map the real line into an unknown's bounds, and zero to its guess.

    The map is a + (g − a) eʳ above a lower bound a, its mirror image below an upper bound, a
    logistic curve between two bounds, and g + |g| r without any, for the guess g.
    """
    guess, low, high = unknown.guess, unknown.min, unknown.max
    if low is not None and high is not None:
        return low + (high - low) / (1 + (high - guess) / (guess - low) * xp.exp(-raw))
    if low is not None:
        return low + (guess - low) * xp.exp(raw)
    if high is not None:
        return high - (high - guess) * xp.exp(-raw)
    return guess + (abs(guess) or 1.0) * raw


def unconstrain(value: Floats, unknown: Unknown) -> Floats:
    """The inverse of `constrain`."""
    guess, low, high = unknown.guess, unknown.min, unknown.max
    if low is None and high is None:
        return (value - guess) / (abs(guess) or 1.0)
    above = 1.0 if low is None else (value - low) / (guess - low)
    below = 1.0 if high is None else (high - value) / (high - guess)
    return np.asarray(np.log(above / below))


def slope_of(raw: Floats, unknown: Unknown) -> Floats:
    """The derivative of `constrain`. A complex step gives it to rounding (Martins et al., 2003)."""
    return np.asarray(constrain(raw + 1e-20j, unknown, np).imag * 1e20)

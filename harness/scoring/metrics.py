"""Accuracy and calibration of a prediction, read as a Gaussian at each point.

Methods give between a few and thousands of draws. Their mean and standard deviation can be
compared across all of them, where the quantiles of five members cannot.
"""

import math
from statistics import NormalDist

import numpy as np

from problems.arrays import Floats

LEVELS = tuple(level / 20 for level in range(1, 20))
"""The nominal levels of the reliability curve."""

# Single-precision networks resolve no less, and a band of no width would have an infinite nll.
SMALLEST_RELATIVE_STD = 1e-7


def half_width(level: float) -> float:
    """Of the central interval that holds this share of a standard normal."""
    return NormalDist().inv_cdf((1 + level) / 2)


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def coverage(error: Floats, std: Floats, level: float = 0.95) -> float:
    """The share of points at which |error| ≤ σ Φ⁻¹((1 + level) / 2)."""
    return float(np.mean(np.abs(error) <= half_width(level) * std))


def negative_log_likelihood(error: Floats, std: Floats) -> float:
    """½ [log 2πσ² + (error / σ)²], averaged over the points."""
    return float(np.mean(np.log(2 * np.pi * std**2) + (error / std) ** 2) / 2)


def crps(error: Floats, std: Floats) -> float:
    """The continuous ranked probability score of a Gaussian (Gneiting and Raftery, 2007).

    It is σ [z (2Φ(z) − 1) + 2φ(z) − 1/√π] for z = error / σ, averaged over the points.
    """
    from scipy.special import erf

    z = error / std
    expected_distance = z * erf(z / math.sqrt(2)) + math.sqrt(2 / math.pi) * np.exp(-(z**2) / 2)
    return float(np.mean(std * (expected_distance - 1 / math.sqrt(math.pi))))


def assess(mean: Floats, std: Floats, truth: Floats) -> tuple[dict[str, float], list[float]]:
    """The metrics by name, and the coverage at each of `LEVELS`.

    A truth that is zero everywhere has no relative error, so it gets no `rel_l2`.
    """
    error, size = mean - truth, rms(truth)
    std = np.maximum(std, SMALLEST_RELATIVE_STD * (size or rms(mean) or 1.0))
    reliability = [coverage(error, std, level) for level in LEVELS]
    relative = {"rel_l2": rms(error) / size} if size else {}
    return relative | {
        "rmse": rms(error),
        "coverage95": coverage(error, std),
        "error_over_std": rms(error) / rms(std),
        "width95": 2 * half_width(0.95) * float(std.mean()),
        "calibration_error": float(np.abs(np.subtract(reliability, LEVELS)).mean()),
        "nll": negative_log_likelihood(error, std),
        "crps": crps(error, std),
    }, reliability


def assess_band(
    median: Floats, low: Floats, high: Floats, truth: Floats, least_widths: Floats | float = 0.0
) -> tuple[dict[str, float], list[float]]:
    """As `assess`, for a median and a 95% band that may be lopsided.

    They are read as two half-Gaussians that meet at the median, each with half of the probability.
    The interval score is the band's width, plus 40 times the distance by which the truth lies
    outside it (Gneiting and Raftery, 2007). That is a mean over the points, so it shows a band that
    runs away anywhere. `width95` is a median, and so shows the band's usual width. In that median,
    no point counts as narrower than its entry in `least_widths`.
    """
    below, above = (median - low) / half_width(0.95), (high - median) / half_width(0.95)
    near, far = np.where(truth < median, (below, above), (above, below))
    metrics, reliability = assess(median, near, truth)
    outside = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    # The far half adds ∫ Φ² over the negative axis, times its width, in place of the near one's.
    halves = (math.sqrt(2) - 1) / (2 * math.sqrt(math.pi)) * float(np.mean(far - near))
    return metrics | {
        "error_over_std": assess(median, (below + above) / 2, truth)[0]["error_over_std"],
        "width95": float(np.median(np.maximum(high - low, least_widths))),
        "crps": metrics["crps"] + halves,
        "interval_score95": float(np.mean(high - low + 40 * outside)),
    }, reliability

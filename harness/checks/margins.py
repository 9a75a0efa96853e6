"""Thresholds from the spread of results over seeds."""

import json
import math
import statistics
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from pathlib import Path

from harness.results import Series, load
from harness.runs.arguments import Seeds, format_seeds, parse_seeds
from problems.errors import InputError

FEWEST_SEEDS = 3
DEVIATIONS = 2.5
# A few seeds can agree by chance, and another processor's rounding moves a fit as a seed does.
SMALLEST_LOG_SPREAD = 0.15
SMALLEST_COVERAGE_SPREAD = 0.05


def ceiling(errors: Sequence[float]) -> float:
    """Errors spread by factors, so the margin is set on their logarithms; rounded up."""
    logs = [math.log(error) for error in errors]
    spread = max(statistics.stdev(logs), SMALLEST_LOG_SPREAD)
    limit = math.exp(statistics.median(logs) + DEVIATIONS * spread)
    return float(Context(prec=2, rounding=ROUND_CEILING).create_decimal_from_float(limit))


def floor(coverages: Sequence[float]) -> float:
    """Rounded down, and never under a third of the mean, where it would guard nothing."""
    mean = statistics.fmean(coverages)
    spread = max(statistics.stdev(coverages), SMALLEST_COVERAGE_SPREAD)
    return math.floor(100 * max(mean - DEVIATIONS * spread, mean / 3)) / 100


def propose_thresholds(folder: str | Path, seeds: Seeds = "0-2") -> str:
    """A thresholds file for each case and method that a folder has at its preset's settings."""
    to_run = format_seeds(parse_seeds(seeds))
    entries = [
        _entry(series, to_run)
        for all_series in load(folder).by_case().values()
        for series in all_series
        if len(series.succeeded) >= FEWEST_SEEDS and not series.first.changes
    ]
    if not entries:
        raise InputError(
            f"No case in {folder} has {FEWEST_SEEDS} finished seeds; run it with --seeds 0-9."
        )
    return "\n".join(entries)


def _entry(series: Series, seeds: str) -> str:
    keys = series.first.case._asdict() | {"method": series.first.method, "seeds": seeds}
    lines = [
        "[[case]]",
        *(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()),
    ]
    # A constant is one point: its error is near zero on lucky seeds, and its coverage 0 or 1.
    functions = [name for name in series.quantities if not series.values(name, "mean")]
    for metric, rule in (("rel_l2", ceiling), ("coverage95", floor)):
        limits = {
            name: rule(values)
            for name in functions
            if (values := list(series.values(name, metric).values()))
        }
        # Predicting zero has an error of 1, so a ceiling above that would guard nothing.
        pairs = (
            f"{name if name.isascii() else json.dumps(name)} = {limit:g}"
            for name, limit in limits.items()
            if 0 < limit < 1
        )
        lines.append(f"{metric} = {{ {', '.join(pairs)} }}")
    return "\n".join(lines) + "\n"

"""Thresholds from the spread of results over seeds."""

import json
import math
import statistics
import sys
from collections.abc import Iterator, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path

from harness.formatting import number
from harness.registry import catalogue
from harness.results import Series, load
from harness.runs.arguments import Seeds, format_seeds, parse_seeds
from problems.errors import InputError

FEWEST_SEEDS = 3
DEVIATIONS = 2.5
# A few seeds can agree by chance, and another processor's rounding moves a fit as a seed does.
SMALLEST_LOG_SPREAD = 0.15
SMALLEST_COVERAGE_SPREAD = 0.05
SHARE_OF_TRIVIAL = 0.5
"""No ceiling on an error lies above this share of the trivial answer's error."""
WIDEST = 5.0
"""No ceiling on a width lies above this multiple of the median width."""


def _rounded(value: float, rounding: str) -> float:
    return float(Context(prec=2, rounding=rounding).create_decimal_from_float(value))


def ceiling(errors: Sequence[float]) -> float:
    """Errors spread by factors, so the margin is set on their logarithms; rounded up."""
    logs = [math.log(error) for error in errors]
    spread = max(statistics.stdev(logs), SMALLEST_LOG_SPREAD)
    return _rounded(math.exp(statistics.median(logs) + DEVIATIONS * spread), ROUND_CEILING)


def error_ceiling(errors: Sequence[float], trivial: float) -> float | None:
    """None if the errors leave no margin below a ceiling that the trivial answer clearly fails."""
    highest = _rounded(SHARE_OF_TRIVIAL * trivial * (1 + 1e-9), ROUND_FLOOR)
    if statistics.median(errors) * math.exp(DEVIATIONS * SMALLEST_LOG_SPREAD) > highest:
        return None
    return min(ceiling(errors), highest)


def width_ceiling(widths: Sequence[float]) -> float:
    return min(ceiling(widths), _rounded(WIDEST * statistics.median(widths), ROUND_FLOOR))


def floor(coverages: Sequence[float]) -> float:
    """Rounded down, and never under a third of the mean, where it would guard nothing."""
    mean = statistics.fmean(coverages)
    spread = max(statistics.stdev(coverages), SMALLEST_COVERAGE_SPREAD)
    lowest = max(mean - DEVIATIONS * spread, mean / 3)
    return math.floor(100 * lowest) / 100 or math.floor(1000 * lowest) / 1000


def propose_thresholds(folder: str | Path, seeds: Seeds = "0-2", *, variants: bool = False) -> str:
    """A thresholds file for each case and method that a folder has at its preset's settings.

    With `variants`, runs with changed settings get limits of their own too.
    `seeds` are those that the thresholds will judge. Their runs do not set the limits, unless the
    folder has too few others. That, and each limit that is refused, is said on stderr and in a
    comment.
    """
    judged = parse_seeds(seeds)
    usable = [
        _without(series, judged)
        for all_series in load(folder).by_case().values()
        for series in all_series
        if len(series.succeeded) >= FEWEST_SEEDS
        and all(
            variants and isinstance(each, int | float | str)
            for each in series.first.changes.values()
        )
    ]
    if not usable:
        raise InputError(
            f"No case in {folder} has {FEWEST_SEEDS} finished seeds; run it with --seeds 100-109."
        )
    entries = [_entry(series, judged) for series in usable]
    if not any("[[case]]" in entry.splitlines() for entry in entries):
        raise InputError(
            f"No result in {folder} is clearly better than the trivial answer, so no limit could "
            "tell them apart. Lengthen the fits."
        )
    return "\n".join(entries)


def _without(series: Series, seeds: Sequence[int]) -> Series:
    others = Series(tuple(run for run in series.succeeded if run.seed not in seeds))
    return others if len(others.runs) >= FEWEST_SEEDS else Series(tuple(series.succeeded))


def _samples(series: Series, metric: str) -> Iterator[tuple[str, list[float]]]:
    # A constant is one point: its error is near zero on lucky seeds, and its coverage 0 or 1.
    for name in (name for name in series.quantities if not series.values(name, "mean")):
        values = list(series.values(name, metric).values())
        is_usable = all(0 < each < math.inf or metric == "coverage95" for each in values)
        if len(values) >= FEWEST_SEEDS and is_usable and not any(map(math.isnan, values)):
            yield name, values


def _entry(series: Series, judged: Sequence[int]) -> str:
    from harness.checks.trivial import ZERO_PREDICTION, trivial_errors

    first, used, remarks = series.first, [run.seed for run in series.runs], []
    if not (problem := catalogue().problems.get(first.problem)):
        remarks.append(
            "its problem is not loaded, so the trivial answer is taken to be zero; give --plugin"
        )
    if set(used) & set(judged):
        remarks.append(
            "the limits come from seeds that they will judge, so a pass shows little; run it with "
            "--seeds 100-109"
        )
    trivial, errors, refused = trivial_errors(problem) if problem else {}, {}, False
    for name, values in _samples(series, "rel_l2"):
        if limit := error_ceiling(values, bar := trivial.get(name, ZERO_PREDICTION)):
            errors[name] = limit
        else:
            refused = True
            remarks.append(
                f"no ceiling on {name}, whose error of {number(statistics.median(values), 2)} is "
                f"too near the trivial answer's {number(bar)}"
            )
    texts = [" ".join(f"{series.label} on {first.case}: {each}.".split()) for each in remarks]
    for text in texts:
        print(f"Warning: {text}", file=sys.stderr)
    lines = [f"# {''.join(filter(str.isprintable, text))}" for text in texts]
    if errors or not refused:
        keys = first.case._asdict() | {"method": first.method, "seeds": format_seeds(judged)}
        keys["from_seeds"] = format_seeds(used)
        lines += [
            "[[case]]",
            *(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()),
            *([_table("changes", _as_toml(first.changes))] if first.changes else []),
            _line("rel_l2", errors),
            _line("coverage95", {n: floor(each) for n, each in _samples(series, "coverage95")}),
            _line("width95", {n: width_ceiling(each) for n, each in _samples(series, "width95")}),
        ]
    return "\n".join(lines) + "\n"


def _as_toml(changes: Mapping[str, object]) -> dict[str, str]:
    return {name: json.dumps(value, ensure_ascii=False) for name, value in changes.items()}


def _line(metric: str, limits: Mapping[str, float]) -> str:
    return _table(metric, {name: f"{limit:g}" for name, limit in limits.items() if limit > 0})


def _table(key: str, values: Mapping[str, str]) -> str:
    pairs = (
        f"{name if name.isascii() else json.dumps(name)} = {text}" for name, text in values.items()
    )
    return f"{key} = {{ {', '.join(pairs)} }}"

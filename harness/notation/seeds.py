"""Lists of seeds, as people type them and as tables show them."""

import re
from collections.abc import Iterable
from itertools import groupby, islice
from numbers import Integral
from typing import Any

from problems.errors import InputError

MAX_SEEDS = 100_000
MAX_SEED = 2**32 - 1

Seeds = int | str | Iterable[int]


def parse_seeds(seeds: Seeds) -> list[int]:
    """Each seed once, from `3`, `"0-9"`, `"0,2,5-7"` or any iterable of integers."""
    listed: Iterable[Any] = [seeds] if not isinstance(seeds, Iterable) else seeds
    if isinstance(seeds, str):
        listed = (seed for part in seeds.split(",") for seed in _seed_range(part))
    found = list(islice(listed, MAX_SEEDS + 1))
    if not 0 < len(found) <= MAX_SEEDS:
        raise InputError(f"Give between 1 and {MAX_SEEDS} seeds.")
    for seed in found:
        if not isinstance(seed, Integral) or not 0 <= int(seed) <= MAX_SEED:
            raise InputError(f"A seed must be a whole number from 0 to {MAX_SEED}, not {seed!r}.")
    return list(dict.fromkeys(map(int, found)))


def _seed_range(text: str) -> range:
    match = re.fullmatch(r"\s*([0-9]{1,20})\s*(?:[-–]\s*([0-9]{1,20})\s*)?", text)
    if not match or int(match[1]) > int(match[2] or match[1]):
        raise InputError(f"Cannot read the seeds {text!r}. Write them as 3, 0-9 or 0,2,5-7.")
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def format_seeds(seeds: Iterable[int]) -> str:
    """The shortest text that `parse_seeds` reads as these seeds."""
    parts = []
    for _, members in groupby(enumerate(sorted(set(seeds))), lambda pair: pair[1] - pair[0]):
        first, *rest = (seed for _, seed in members)
        parts.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ",".join(parts)


def seeds_text(seeds: Iterable[int]) -> str:
    distinct = set(seeds)
    return f"{'seed' if len(distinct) == 1 else 'seeds'} {format_seeds(distinct)}"

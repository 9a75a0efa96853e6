"""Seeds and settings as people type them."""

import re
from collections.abc import Iterable, Mapping
from itertools import groupby, islice
from numbers import Integral
from typing import Any

from problems.errors import InputError, unknown_name

MAX_SEEDS = 100_000
MAX_SEED = 2**32 - 1

Seeds = int | str | Iterable[int]
Changes = Mapping[str, Any] | Iterable[str]
"""`{"lvm-gp.beta": 0.1}`, or `["lvm-gp.beta=0.1"]`."""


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


def parse_changes(changes: Changes, methods: list[str]) -> dict[str, dict[str, Any]]:
    """The changed settings of each of the methods being run."""
    if isinstance(changes, Mapping):
        pairs = list(changes.items())
    else:
        pairs = [_assignment(text) for text in ([changes] if isinstance(changes, str) else changes)]
    by_method: dict[str, dict[str, Any]] = {name: {} for name in methods}
    for key, value in pairs:
        method, _, setting = key.rpartition(".")
        if not method:
            raise InputError(f"Name the method of the setting {key!r}, as in {methods[0]}.{key}.")
        if method not in by_method:
            raise InputError(
                f"The setting {key!r} is for no method of this run. "
                f"{unknown_name('method', method, methods)}"
            )
        by_method[method][setting] = value
    return by_method


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(
            f"Write the setting {text!r} as METHOD.NAME=VALUE, such as lvm-gp.beta=0.1."
        )
    return key.strip(), value.strip()

"""Varying a method's setting, the noise level or the number of observations over a list."""

import copy
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from harness.reading.changes import parse_changes
from methods.base import Method
from problems.base import Problem, Sampling
from problems.errors import InputError, unknown_name

NOISE, OBSERVATIONS = "noise", "observations"
_MOST_OBSERVATIONS = 100_000

Variations = Mapping[str, Iterable[Any]] | Iterable[str]
"""`{"noise": [0.01, 0.02]}`, or `["noise=0.01,0.02"]`."""
Chosen = Sequence[tuple[Method[Any], dict[str, Any]]]


class Point(NamedTuple):
    """One value of a sweep. A run's regime names it, so metrics.csv alone describes the sweep."""

    name: str
    value: str

    def regime(self, base: str) -> str:
        return f"{base}/{self.name}={self.value}"

    def applied_to(self, problem: Problem, regime: str) -> Problem:
        """The value is that of the first observed quantity; the others keep their proportion."""
        if self.name not in (NOISE, OBSERVATIONS):
            return problem
        if type(problem).observe is not Problem.observe:
            raise InputError(f"{problem.name} makes its own data, so its {self.name} cannot vary.")
        usual = problem.regimes[regime]
        first = next(iter(usual.values()))
        size = first.noise if self.name == NOISE else _count(first)
        if not size:
            raise InputError(
                f"{problem.name} {regime} has no noise to vary; name a noisy --regime."
            )
        factor, changed = float(self.value) / size, copy.copy(problem)
        scaled = {
            name: replace(each, noise=each.noise * factor)
            if self.name == NOISE
            else _resized(each, factor)
            for name, each in usual.items()
        }
        vars(changed)["regimes"] = {regime: scaled}
        return changed


def _count(sampling: Sampling) -> int:
    return sampling.points if isinstance(sampling.points, int) else math.prod(sampling.points)


def _resized(sampling: Sampling, factor: float) -> Sampling:
    if isinstance(sampling.points, int):
        return replace(sampling, points=max(2, round(factor * sampling.points)))
    along = factor ** (1 / len(sampling.points))
    return replace(sampling, points=tuple(max(2, round(along * n)) for n in sampling.points))


def split_regime(regime: str) -> tuple[str, Point | None]:
    """The inverse of `Point.regime`."""
    found = re.fullmatch(r"([^/]+)/([^=]+)=(.*)", regime, re.DOTALL)
    return (found[1], Point(found[2], found[3])) if found else (regime, None)


def sweep_points(
    vary: Variations, chosen: Chosen, preset: str
) -> list[tuple[Point | None, Chosen]]:
    """Each point with the methods that run at it. One that nothing varies runs once, as usual."""
    points: dict[Point | None, Chosen] = {}
    for name, values in _lists(vary):
        for value in values:
            point, own = _point(name, str(value).strip(), chosen, preset)
            points[point] = own
    varied = {method for own in points.values() for method, _ in own}
    if rest := [each for each in chosen if each[0] not in varied]:
        points[None] = rest
    return list(points.items())


def _lists(vary: Variations) -> Iterator[tuple[str, list[Any]]]:
    if isinstance(vary, Mapping):
        pairs = list(vary.items())
    else:
        pairs = [text.partition("=")[::2] for text in ([vary] if isinstance(vary, str) else vary)]
    for name, given in pairs:
        if isinstance(given, str):
            given = filter(str.strip, given.split(","))
        if not (values := list(given) if isinstance(given, Iterable) else [given]):
            raise InputError(
                f"Give {name!r} values to vary over, as in --vary noise=0.01,0.02,0.04."
            )
        yield name.strip(), values


def _point(name: str, value: str, chosen: Chosen, preset: str) -> tuple[Point, Chosen]:
    if name in (NOISE, OBSERVATIONS):
        return Point(name, _amount(name, value)), chosen
    if "." not in name:
        raise unknown_name("thing to vary:", name, [NOISE, OBSERVATIONS, "METHOD.SETTING"])
    changed = parse_changes({name: value}, [method.name for method, _ in chosen])
    method, changes = next(each for each in chosen if changed[each[0].name])
    changes = changes | changed[method.name]
    # As the setting reads it, so that 0.10 and 1e-1 are one point.
    read = getattr(method.settings(preset, **changes), name.rpartition(".")[2])
    return Point(name, str(read)), [(method, changes)]


def _amount(name: str, text: str) -> str:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if name == NOISE and 0 < value < math.inf:
        return repr(value)
    if name == OBSERVATIONS and value.is_integer() and 2 <= value <= _MOST_OBSERVATIONS:
        return str(int(value))
    allowed = (
        "numbers above 0" if name == NOISE else f"whole numbers from 2 to {_MOST_OBSERVATIONS:,}"
    )
    raise InputError(f"Vary {name} over {allowed}, with commas between them; not {text!r}.")

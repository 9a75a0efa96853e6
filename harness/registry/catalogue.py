"""The problems and methods that can be asked for by name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from harness.registry.plugins import plugins
from methods import METHODS
from methods.base import PRESETS, Method
from problems import PROBLEMS
from problems.base import Problem
from problems.errors import InputError, unknown_name

T = TypeVar("T")
Names = str | Iterable[str]
"""A name, a comma-separated list of names, `all`, or several of these."""


@dataclass(frozen=True)
class Catalogue:
    """The problems, methods and presets that can be asked for."""

    problems: Mapping[str, Problem]
    """By name, plugins included."""
    methods: Mapping[str, Method[Any]]
    """By name, plugins included."""
    presets: tuple[str, ...]


def catalogue() -> Catalogue:
    """All that can be run. This is behind `harness list`."""
    others = plugins()
    problems = {each.name: each for each in others if isinstance(each, Problem)}
    methods = {each.name: each for each in others if isinstance(each, Method)}
    return Catalogue(PROBLEMS | problems, METHODS | methods, PRESETS)


def select(kind: str, wanted: str | T | Iterable[str | T], known: Mapping[str, T]) -> list[T]:
    """The entries of `known` that are named, each once. Objects stand for themselves."""
    chosen: list[T] = []
    for item in [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else wanted:
        if not isinstance(item, str):
            chosen.append(item)
            continue
        for name in filter(None, map(str.strip, item.split(","))):
            if name != "all" and name not in known:
                raise unknown_name(kind, name, known)
            chosen += known.values() if name == "all" else [known[name]]
    if not chosen:
        raise InputError(f"Name a {kind}. Valid: {', '.join(known)}.")
    return list(dict.fromkeys(chosen))


def select_names(kind: str, wanted: Names, valid: Iterable[str]) -> list[str]:
    return select(kind, wanted, {name: name for name in valid})


def select_one(kind: str, wanted: str | T, known: Mapping[str, T]) -> T:
    if not isinstance(wanted, str):
        return wanted
    if wanted not in known:
        raise unknown_name(kind, wanted, known)
    return known[wanted]

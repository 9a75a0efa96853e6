"""Generated systems whose question is which model is right, each with its answer."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from problems.generated import terms
from problems.generated.case import Case, Recipe, draw_case
from problems.generated.systems import ORDINARY, System
from problems.generated.units import Units
from problems.missing_term import TERM
from problems.model import Model
from problems.model.expression import evaluate, symbols
from problems.model.parsing import parse
from problems.model.variants import with_formulas

_GUESS_ERROR = 2.0


class Question(NamedTuple):
    models: list[Model]
    columns: dict[str, list[float]]
    """The measurements, as a table."""
    answer: int | None


def mechanisms(seed: int) -> Question:
    """Two to four models with another term each. The answer is the place of the true one.

    Every term's size is guessed from what matches the true term best, so none starts ahead.
    """
    random = np.random.default_rng([seed, 1])
    case = draw_case(Recipe(term=terms.single), random)
    dynamics, units, (experiment,) = case.dynamics, Units.drawn(case, random), case.experiments
    values = experiment.values(np.linspace(0, experiment.duration, 400), None)
    arguments = {name: values[name] for name in dynamics.system.arguments}
    inner = {name: dynamics.constants[name] for name in case.term_constants[1:]}
    rivals, count = {dynamics.term: inner}, int(random.integers(2, 5))
    while len(rivals) < count:
        term = terms.single(random, arguments)
        rivals.setdefault(f"c0*({term.text})", term.constants)
    corrected, models = units.models(dynamics.system.arguments)["corrected"], []
    for text, constants in rivals.items():
        shape = evaluate(parse(text), {**values, **constants, "c0": 1.0})
        best = {"c0": shape @ values[TERM] / (shape @ shape), **constants}
        guesses = {
            name: {"guess": float(each * _GUESS_ERROR ** random.uniform(-1, 1))}
            for name, each in best.items()
        }
        formula = units.translated(parse(text), TERM, kept=best)
        models.append(with_formulas(corrected, {TERM: formula}, guesses))
    order = random.permutation(count).tolist()
    return Question([models[each] for each in order], _columns(case, units), order.index(0))


def wrong_equation(seed: int) -> Question:
    """A model of two or three equations. The answer is the one that lacks a term, counted from 1,
    or None for each third seed, whose model is right."""
    random = np.random.default_rng([seed, 2])
    kinds = [kind for kind in ORDINARY if len(kind(random).fields) > 1]
    moved = [lambda own, kind=kind: _moved(kind(own), own) for kind in kinds]
    case = draw_case(Recipe(moved), random)
    system, units = case.dynamics.system, Units.drawn(case, random)
    models, host = units.models(system.arguments), [TERM in e for e in system.rates.values()]
    if seed % 3:
        return Question([models["misspecified"]], _columns(case, units), host.index(True) + 1)
    return Question([models["known"]], _columns(case, units), None)


def _moved(system: System, random: Generator) -> System:
    """With its term in any equation, whose constants are then known, lest they take it up."""
    host = str(random.choice(system.fields))
    rates = {
        name: text.removesuffix(f" + {TERM}") + f" + {TERM}" * (name == host)
        for name, text in system.rates.items()
    }
    others = tuple(name for name in system.identifiable if name not in symbols(parse(rates[host])))
    return replace(system, rates=rates, identifiable=others)


def _columns(case: Case, units: Units) -> dict[str, list[float]]:
    columns = {"t": case.readings[0].times} | {each.field: each.values for each in case.readings}
    return {name: units[name].shown(each).tolist() for name, each in columns.items()}

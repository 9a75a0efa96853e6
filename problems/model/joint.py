"""The flat view of a task's experiments, for the methods that fit them as one model.

The joint model has a numbered copy of each field, `h_1` and `h_2`, and shares its parameters and
corrections. Each experiment's box is stretched onto the first one's, so that no copy is solved
where it has no data. Only this module makes those names and coordinates, or undoes them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from problems.arrays import Floats
from problems.errors import InputError
from problems.model.calculus import call
from problems.model.expression import Call, Expression, Number, Symbol, to_text
from problems.model.model import Model
from problems.model.region import Region
from problems.model.task import MANY_EXPERIMENTS, Domain, Task
from problems.model.timing import Delay, Schedule
from problems.model.variants import Rename, renamed_equation, replaced


def is_shared(model: Model, name: str) -> bool:
    """Whether all the experiments have the name in common, rather than a copy each."""
    if name in model.unknowns:
        return not model.unknowns[name].per_experiment
    return name in model.parameters or name in model.coordinates


def joint_name(model: Model, name: str, index: int, count: int) -> str:
    """The joint model's name for a quantity of the experiment at `index`, among `count` of them."""
    return name if count == 1 or is_shared(model, name) else _numbered(name, index)


@lru_cache(maxsize=8)
def owners(model: Model, count: int) -> Mapping[str, tuple[str, int]]:
    """For each numbered name of the joint model, its name in `model` and its experiment's index."""
    copied = [name for name in model.declared if count > 1 and not is_shared(model, name)]
    return {_numbered(name, index): (name, index) for index in range(count) for name in copied}


def _numbered(name: str, index: int) -> str:
    return f"{name}_{index + 1}"


def stretched(points: Floats, source: Floats, target: Floats) -> Floats:
    """Points of the box `source`, moved to the same relative places in the box `target`."""
    widths = target[1] - target[0], source[1] - source[0]
    return np.asarray(target[0] + (points - source[0]) * widths[0] / widths[1])


def joint_task(experiments: Sequence[Task]) -> Task:
    """The task that is made of some experiments, all of which have the same model."""
    first, model = experiments[0], experiments[0].model
    if len(experiments) == 1:
        return first
    observations, inputs, schedules = {}, {}, dict[str, Schedule]()
    regions: dict[str, Region] = {}
    for index, task in enumerate(experiments):
        move = partial(stretched, source=task.bounds, target=first.bounds)
        for name, seen in task.observations.items():
            observations[_numbered(name, index)] = replace(seen, points=move(seen.points))
        for name, given in task.inputs.items():
            inputs[_numbered(name, index)] = given.moved(move, len(model.coordinates))
        schedules |= {_numbered(n, index): each.moved(move) for n, each in task.schedules.items()}
        if own := task.regions.get(model.fields[0]):
            region = Region(move(own.points), first.bounds)
            regions |= {_numbered(name, index): region for name in model.fields}
    together = _joint_model(model, [task.bounds for task in experiments])
    flat = Task(
        together, first.domain, observations, inputs=inputs, regions=regions, schedules=schedules
    )
    return flat.made_of(experiments)


def restored(flat: Task, model: Model, domains: Sequence[Domain]) -> Task:
    """A joint task with its experiments, from the flat view that a run stores."""
    experiments = []
    for index, domain in enumerate(domains):
        box = np.array([domain[name] for name in model.coordinates]).T
        move = partial(stretched, source=flat.bounds, target=box)
        observations = {
            name: replace(seen, points=move(seen.points))
            for name in model.measurable
            if (seen := flat.observations.get(_numbered(name, index)))
        }
        inputs = {
            name: flat.inputs[_numbered(name, index)].moved(move, len(model.coordinates))
            for name in model.given
        }
        schedules = {
            name: own.moved(move)
            for name in (*model.triggers, *model.changes)
            if (own := flat.schedules.get(_numbered(name, index)))
        }
        experiments.append(Task(model, domain, observations, inputs=inputs, schedules=schedules))
    return flat.made_of(experiments)


def subset(task: Task, rows: Mapping[str, NDArray[np.bool_]]) -> Task:
    """The task with only some `rows` of each of its observations, in its experiments too."""
    count = len(task.experiments)
    flat = replace(task, observations={n: e.take(rows[n]) for n, e in task.observations.items()})
    if count == 1:
        return flat
    return flat.made_of(
        [
            subset(each, {name: rows[_numbered(name, index)] for name in each.observations})
            for index, each in enumerate(task.experiments)
        ]
    )


def leading_quantities(task: Task) -> list[str] | None:
    """The first experiments' quantities, if there are too many to predict them all; else None."""
    model, count = task.experiments[0].model, len(task.experiments)
    if count <= MANY_EXPERIMENTS:
        return None
    shown = range(MANY_EXPERIMENTS)
    names = (
        joint_name(model, name, index, count) for name in model.quantities() for index in shown
    )
    return list(dict.fromkeys(names))


def _joint_model(model: Model, boxes: Sequence[Floats]) -> Model:
    """A model with a copy of the fields for each box, and shared parameters and corrections."""
    parts: dict[str, Any] = {
        "fields": [],
        "sources": [],
        "equations": [],
        "conditions": [],
        "corrections": {},
        "outputs": {},
        "inputs": {},
        "constants": [],
        "bounds": {},
        "events": [],
        "parameters": {
            name: each for name, each in model.parameters.items() if is_shared(model, name)
        },
    }
    for index, box in enumerate(boxes):
        rename = _renamer(model, index, box, boxes[0])
        for kind in ("fields", "sources", "constants"):
            parts[kind] += [_numbered(name, index) for name in getattr(model, kind)]
        parts["inputs"] |= {_numbered(name, index): hold for name, hold in model.inputs.items()}
        parts["parameters"] |= {
            _numbered(name, index): each.model_copy(update={"per_experiment": False})
            for name, each in model.unknowns.items()
            if each.per_experiment
        }
        parts["equations"] += [renamed_equation(model, text, rename) for text in model.equations]
        parts["bounds"] |= {_numbered(name, index): each for name, each in model.bounds.items()}
        parts["conditions"] += [
            {
                "at": _moved(model, each.at, box, boxes[0]),
                "equation": renamed_equation(model, each.equation, rename),
            }
            for each in model.conditions
        ]
        parts["events"] += [
            {
                "column": each.column and _numbered(each.column, index),
                "at": _moved(model, each.at, box, boxes[0]),
                "set": dict(
                    _assigned(rename(n), replaced(value, rename))
                    for n, value in model.assignments(each).items()
                ),
            }
            for each in model.events
        ]
        for name, correction in model.corrections.items():
            owner = _numbered(model.function_of(name), 0)
            texts = [to_text(replaced(model.names.read(t), rename)) for t in correction.arguments]
            parts["corrections"][_numbered(name, index)] = correction.with_arguments(texts) | {
                "same_as": None if owner == _numbered(name, index) else owner,
            }
        parts["outputs"] |= {
            _numbered(name, index): to_text(replaced(each, rename))
            for name, each in model.formulas.items()
        }
    for name, (base, index) in owners(model, len(boxes)).items():
        if name in model.declared and is_shared(model, name):
            raise InputError(
                f"Rename {name!r}: with several experiments, that is the name of {base!r} in "
                f"experiment {index + 1}."
            )
    return model.replace(**parts)


def _moved(model: Model, at: Mapping[str, float], own: Floats, common: Floats) -> dict[str, float]:
    place = stretched(np.array([at.get(name, 0.0) for name in model.coordinates]), own, common)
    return {name: float(place[model.coordinates.index(name)]) for name in at}


def _assigned(variable: Expression, value: Expression) -> tuple[str, str]:
    """An entry of an event's `set`. A derivative has been renamed to a quotient."""
    if isinstance(variable, Call):
        return to_text(variable.arguments[0]), to_text(call("*", variable.arguments[1], value))
    return to_text(variable), to_text(value)


def _renamer(model: Model, index: int, own: Floats, common: Floats) -> Rename:
    stretches = ((own[1] - own[0]) / (common[1] - common[0])).tolist()
    shifts = (own[0] - stretches * common[0]).tolist()

    def rename(name: str) -> Expression:
        if delay := model.names.delay(name):
            lag = call("/", replaced(delay.lag, rename), Number(stretches[0]))
            return Delay(_numbered(delay.input, index), lag).symbol
        base, order = model.derivative(name)
        if not is_shared(model, base):
            new = Symbol(model.names.of_derivative(_numbered(base, index), order))
            factor = float(np.prod([stretches[axis] for axis in order]))
            return new if factor == 1 else call("/", new, Number(factor))
        if (
            name in model.coordinates
            and (own != common)[:, axis := model.coordinates.index(name)].any()
        ):
            return call("+", Number(shifts[axis]), call("*", Number(stretches[axis]), Symbol(name)))
        return Symbol(name)

    return rename

"""Models made from a model: without its corrections, and for several experiments at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from problems.arrays import Floats
from problems.errors import InputError
from problems.model.algebra import substitute
from problems.model.calculus import ZERO, call
from problems.model.expression import Expression, Number, Symbol, symbols, to_text
from problems.model.model import Model
from problems.model.parsing import sides
from problems.model.region import Region
from problems.model.task import MANY_EXPERIMENTS, Copies, Task

Rename = Callable[[str], Expression]


def replaced(expression: Expression, rename: Rename) -> Expression:
    return substitute(expression, {name: rename(name) for name in symbols(expression)})


def _rewritten(model: Model, equation: str, rename: Rename) -> str:
    return " = ".join(to_text(replaced(model.names.read(each), rename)) for each in sides(equation))


def uncorrected(model: Model) -> Model:
    """Each correction is zero; a positive one, such as a viscosity, is an unknown constant."""
    constants = {
        name: {"guess": each.positive_near, "min": 0.0}
        for name, each in model.corrections.items()
        if each.positive_near and not each.same_as
    }

    def rename(name: str) -> Expression:
        base, order = model.derivative(name)
        if base not in model.corrections:
            return Symbol(name)
        owner = model.function_of(base)
        return Symbol(owner) if owner in constants and not order else ZERO

    return model.replace(
        equations=[_rewritten(model, text, rename) for text in model.equations],
        conditions=[
            {"at": each.at, "equation": _rewritten(model, each.equation, rename)}
            for each in model.conditions
        ],
        outputs={name: to_text(replaced(each, rename)) for name, each in model.formulas.items()},
        parameters=model.model_dump()["parameters"] | constants,
        corrections={},
    )


def with_formulas(
    model: Model, formulas: Mapping[str, Expression], parameters: Mapping[str, Any]
) -> Model:
    """With an expression in place of each of some corrections, which become outputs."""

    def rename(name: str) -> Expression:
        base, order = model.derivative(name)
        return extended.along(formulas[base], order) if base in formulas else Symbol(name)

    def rewritten(equation: str) -> str:
        used = model.bases(model.symbolic(equation))
        return _rewritten(model, equation, rename) if used & set(formulas) else equation

    extended = model.replace(parameters=model.model_dump()["parameters"] | dict(parameters))
    outputs = {name: to_text(replaced(each, rename)) for name, each in model.formulas.items()}
    return extended.replace(
        equations=list(map(rewritten, model.equations)),
        conditions=[{"at": c.at, "equation": rewritten(c.equation)} for c in model.conditions],
        outputs={name: to_text(each) for name, each in formulas.items()} | outputs,
        corrections={n: each for n, each in model.corrections.items() if n not in formulas},
    )


def numbered(name: str, experiment: int) -> str:
    """A quantity's name in a joint model. Experiments count from 0, and their names from 1."""
    return f"{name}_{experiment + 1}"


def is_shared(model: Model, name: str) -> bool:
    """Whether all the experiments have one name in common, and not a copy each."""
    if name in model.unknowns:
        return not model.unknowns[name].per_experiment
    return name in model.parameters or name in model.coordinates


def to_common(points: Floats, own: Floats, common: Floats) -> Floats:
    """Points of an experiment's box, in the box of the joint model."""
    return np.asarray(common[0] + (points - own[0]) * (common[1] - common[0]) / (own[1] - own[0]))


def joint(model: Model, boxes: Sequence[Floats]) -> Model:
    """One copy of the fields for each experiment, with the parameters and corrections shared.

    Each experiment's box is stretched onto the first one's, so that no copy has to be solved
    where it has no data, and any method can fit the result as one model.
    """
    parts: dict[str, Any] = {
        "fields": [],
        "sources": [],
        "equations": [],
        "conditions": [],
        "corrections": {},
        "outputs": {},
        "inputs": {},
        "constants": [],
        "parameters": {
            name: each for name, each in model.parameters.items() if is_shared(model, name)
        },
    }
    for index, box in enumerate(boxes):
        rename = _renamer(model, index, box, boxes[0])
        for kind in ("fields", "sources", "constants"):
            parts[kind] += [numbered(name, index) for name in getattr(model, kind)]
        parts["inputs"] |= {numbered(name, index): hold for name, hold in model.inputs.items()}
        parts["parameters"] |= {
            numbered(name, index): each.model_copy(update={"per_experiment": False})
            for name, each in model.unknowns.items()
            if each.per_experiment
        }
        parts["equations"] += [_rewritten(model, text, rename) for text in model.equations]
        for condition in model.conditions:
            place = np.array([condition.at.get(name, 0.0) for name in model.coordinates])
            moved = dict(
                zip(model.coordinates, to_common(place, box, boxes[0]).tolist(), strict=True)
            )
            parts["conditions"].append(
                {
                    "at": {name: moved[name] for name in condition.at},
                    "equation": _rewritten(model, condition.equation, rename),
                }
            )
        for name, correction in model.corrections.items():
            owner = numbered(model.function_of(name), 0)
            parts["corrections"][numbered(name, index)] = {
                "arguments": [
                    to_text(replaced(model.names.read(text), rename))
                    for text in correction.arguments
                ],
                "positive_near": correction.positive_near,
                "same_as": None if owner == numbered(name, index) else owner,
            }
        parts["outputs"] |= {
            numbered(name, index): to_text(replaced(each, rename))
            for name, each in model.formulas.items()
        }
    for name in (name for name in model.declared if is_shared(model, name)):
        base, _, number = name.rpartition("_")
        is_copy = base in model.declared and not is_shared(model, base) and number.isdecimal()
        if is_copy and 0 < int(number) <= len(boxes):
            raise InputError(
                f"Rename {name!r}: with several experiments, that is the name of {base!r} in "
                f"experiment {number}."
            )
    return model.replace(**parts)


def _renamer(model: Model, index: int, own: Floats, common: Floats) -> Rename:
    stretches = ((own[1] - own[0]) / (common[1] - common[0])).tolist()
    shifts = (own[0] - stretches * common[0]).tolist()

    def rename(name: str) -> Expression:
        base, order = model.derivative(name)
        if not is_shared(model, base):
            new = Symbol(model.names.of_derivative(numbered(base, index), order))
            factor = float(np.prod([stretches[axis] for axis in order]))
            return new if factor == 1 else call("/", new, Number(factor))
        if (
            name in model.coordinates
            and (own != common)[:, axis := model.coordinates.index(name)].any()
        ):
            return call("+", Number(shifts[axis]), call("*", Number(stretches[axis]), Symbol(name)))
        return Symbol(name)

    return rename


def joint_task(experiments: Sequence[Task]) -> Task:
    """The data of several experiments under their `joint` model."""
    first, model = experiments[0], experiments[0].model
    if len(experiments) == 1:
        return first
    observations, inputs = {}, {}
    regions: dict[str, Region] = {}
    for index, task in enumerate(experiments):
        move = partial(to_common, own=task.bounds, common=first.bounds)
        for name, seen in task.observations.items():
            observations[numbered(name, index)] = replace(seen, points=move(seen.points))
        for name, given in task.inputs.items():
            inputs[numbered(name, index)] = given.moved(move, len(model.coordinates))
        if own := task.regions.get(model.fields[0]):
            region = Region(move(own.points), first.bounds)
            regions |= {numbered(name, index): region for name in model.fields}
    copies = Copies(model, np.array([task.bounds for task in experiments]))
    together = joint(model, list(copies.boxes))
    return Task(together, first.domain, observations, inputs=inputs, regions=regions, copies=copies)


def experiment_of(task: Task, copies: Copies, index: int) -> Task:
    """One experiment of a joint task, in its own names and coordinates."""
    model, box = copies.model, copies.boxes[index]
    move = partial(to_common, own=task.bounds, common=box)
    observations = {
        name: replace(seen, points=move(seen.points))
        for name in model.measurable
        if (seen := task.observations.get(numbered(name, index)))
    }
    inputs = {
        name: task.inputs[numbered(name, index)].moved(move, len(model.coordinates))
        for name in model.given
    }
    domain = dict(zip(model.coordinates, map(tuple, box.T.tolist()), strict=True))
    return Task(model, domain, observations, inputs=inputs)


def experiments_of(task: Task) -> list[Task]:
    """The inverse of `joint_task`, for a method that treats the experiments as separate blocks."""
    copies = task.copies
    return [experiment_of(task, copies, i) for i in range(len(copies.boxes))] if copies else [task]


def leading_quantities(task: Task) -> list[str] | None:
    """Those of the first experiments, where there are too many to go through; or else None."""
    if not task.copies or len(task.copies.boxes) <= MANY_EXPERIMENTS:
        return None
    model = task.copies.model
    return [
        name if is_shared(model, name) else numbered(name, index)
        for name in model.quantities()
        for index in range(1 if is_shared(model, name) else MANY_EXPERIMENTS)
    ]

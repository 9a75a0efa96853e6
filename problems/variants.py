"""Models made from a model: without its corrections, and for several experiments at once."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from problems.model import Model
from problems.task import Floats, Task

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


def _rewritten(text: str, rename: Callable[[str], str]) -> str:
    return _NAME.sub(lambda found: rename(found[0]), text)


def uncorrected(model: Model) -> Model:
    """Each correction is zero; a positive one, such as a viscosity, is an unknown constant."""
    constants = {
        name: {"guess": each.positive_near, "min": 0.0}
        for name, each in model.corrections.items()
        if each.positive_near and not each.same_as
    }

    def rename(name: str) -> str:
        base, order = model.derivative(name)
        if base not in model.corrections:
            return name
        return (
            model.function_of(base) if model.function_of(base) in constants and not order else "0"
        )

    return model.replace(
        equations=[_rewritten(text, rename) for text in model.equations],
        conditions=[
            {"at": each.at, "equation": _rewritten(each.equation, rename)}
            for each in model.conditions
        ],
        outputs={name: _rewritten(text, rename) for name, text in model.outputs.items()},
        parameters=model.model_dump()["parameters"] | constants,
        corrections={},
    )


def numbered(name: str, experiment: int) -> str:
    """A quantity's name in a joint model. Experiments count from 0, and their names from 1."""
    return f"{name}_{experiment + 1}"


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
    }
    for index, box in enumerate(boxes):
        rename = _renamer(model, index, box, boxes[0])
        for kind in ("fields", "sources"):
            parts[kind] += [numbered(name, index) for name in getattr(model, kind)]
        parts["equations"] += [_rewritten(text, rename) for text in model.equations]
        for condition in model.conditions:
            place = np.array([condition.at.get(name, 0.0) for name in model.coordinates])
            moved = dict(
                zip(model.coordinates, to_common(place, box, boxes[0]).tolist(), strict=True)
            )
            parts["conditions"].append(
                {
                    "at": {name: moved[name] for name in condition.at},
                    "equation": _rewritten(condition.equation, rename),
                }
            )
        for name, correction in model.corrections.items():
            owner = numbered(model.function_of(name), 0)
            parts["corrections"][numbered(name, index)] = {
                "arguments": [_rewritten(text, rename) for text in correction.arguments],
                "positive_near": correction.positive_near,
                "same_as": None if owner == numbered(name, index) else owner,
            }
        parts["outputs"] |= {
            numbered(name, index): _rewritten(text, rename) for name, text in model.outputs.items()
        }
    return model.replace(**parts)


def _renamer(model: Model, index: int, own: Floats, common: Floats) -> Callable[[str], str]:
    stretches = ((own[1] - own[0]) / (common[1] - common[0])).tolist()
    shifts = (own[0] - stretches * common[0]).tolist()
    copied = {*model.fields, *model.sources, *model.corrections, *model.outputs}

    def rename(name: str) -> str:
        base, order = model.derivative(name)
        if base in copied:
            new = numbered(base, index) + name[len(base) :]
            factor = float(np.prod([stretches[axis] for axis in order]))
            return new if factor == 1 else f"({new}/{factor!r})"
        if (
            name in model.coordinates
            and (own != common)[:, axis := model.coordinates.index(name)].any()
        ):
            return f"({shifts[axis]!r} + {stretches[axis]!r}*{name})"
        return name

    return rename


def joint_task(model: Model, experiments: Sequence[Task]) -> Task:
    """The observations of several experiments under their `joint` model."""
    first = experiments[0]
    if len(experiments) == 1:
        return replace(first, model=model)
    observations = {
        numbered(name, index): replace(
            seen, points=to_common(seen.points, task.bounds, first.bounds)
        )
        for index, task in enumerate(experiments)
        for name, seen in task.observations.items()
    }
    return Task(joint(model, [task.bounds for task in experiments]), first.domain, observations)

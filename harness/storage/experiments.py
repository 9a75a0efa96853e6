"""A joint fit of several experiments, taken apart into one view for each."""

from dataclasses import dataclass, replace
from typing import Any

from methods.base import Draws, Fit, Function, Learned, Method, noise_key
from problems.model import Model
from problems.task import Floats, Observations, Task
from problems.variants import numbered, to_common


@dataclass(frozen=True, eq=False)
class Experiment:
    """One experiment of a fit, in the user's own names and coordinates."""

    label: str
    task: Task
    method: Method[Any]


def separate(
    method: Method[Any],
    task: Task,
    model: Model,
    domains: dict[str, dict[str, tuple[float, float]]],
) -> list[Experiment]:
    """The inverse of `joint_task`."""
    if len(domains) == 1:
        return [Experiment(next(iter(domains)), task, method)]
    found = []
    for index, (label, domain) in enumerate(domains.items()):
        bounds = replace(task, domain=domain).bounds
        observations = {
            name: Observations(to_common(seen.points, task.bounds, bounds), seen.values, seen.noise)
            for name in (*model.fields, *model.sources)
            if (seen := task.observations.get(numbered(name, index)))
        }
        found.append(
            Experiment(label, Task(model, domain, observations), _View(method, task, index))
        )
    return found


class _View(Method[Any]):
    """A method's joint fit, as if it were a fit of one of the experiments."""

    def __init__(self, method: Method[Any], whole: Task, index: int) -> None:
        self._method, self._whole, self._index = method, whole, index
        self.name = method.name  # type: ignore[misc]
        self.uses_equations = method.uses_equations  # type: ignore[misc]

    def fit(self, task: Task, settings: Any, seed: int) -> Fit:
        return self._method.fit(self._whole, settings, seed)

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        moved = to_common(points, task.bounds, self._whole.bounds)
        found, model = self._method.sample(self._whole, fit, moved, draws, seed), task.model
        names = {
            name: name if name in model.unknowns else numbered(name, self._index)
            for name in model.quantities()
        }
        names |= {noise_key(name): noise_key(names[name]) for name in task.observations}
        return {name: found[other] for name, other in names.items() if other in found}

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        def renamed(name: str, function: Function) -> Function:
            theirs = self._whole.model.corrections[numbered(name, 0)].arguments
            ours = dict(zip(theirs, task.model.corrections[name].arguments, strict=True))
            return function._replace(arguments=tuple(ours[text] for text in function.arguments))

        return [
            Learned(
                rows,
                {
                    n: renamed(n, found[numbered(n, 0)])
                    for n in task.model.corrections
                    if numbered(n, 0) in found
                },
            )
            for rows, found in self._method.learned(self._whole, fit, draws, seed)
        ]

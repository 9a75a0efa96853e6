"""A fit, taken apart into a view of each experiment in the user's own terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.storage.record import Study
from methods.base import Draws, Fit, Function, Learned, Method, noise_key
from problems.arrays import Floats
from problems.model import Model
from problems.model.expression import to_text
from problems.model.joint import joint_name, stretched
from problems.model.logarithms import Logarithms
from problems.model.task import Task

# Stands in for a state that a solver's trial step has taken to zero or below.
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Experiment:
    """One experiment of a fit, in the user's own names and coordinates."""

    label: str
    task: Task
    method: Method[Any]


def separate(method: Method[Any], task: Task, study: Study | None) -> list[Experiment]:
    """A view of the fit for each experiment, with the logarithms of relative noise undone."""
    count, logarithms = len(task.experiments), study.logarithms if study else Logarithms()
    labels = list(study.experiments) if study else [str(n + 1) * (count > 1) for n in range(count)]
    if count == 1 and not logarithms.of:
        return [Experiment(labels[0], task, method)]
    model = Model(**study.model) if study else task.experiments[0].model
    logged, found = logarithms.of, []
    for index, (label, own) in enumerate(zip(labels, task.experiments, strict=True)):
        observations = {
            name: replace(seen, values=np.exp(seen.values)) if name in logged else seen
            for name in model.measurable
            if (seen := own.observations.get(logged.get(name, name)))
        }
        view = _View(method, task, model, logarithms, index)
        found.append(Experiment(label, replace(own, model=model, observations=observations), view))
    return found


class _View(Method[Any]):
    """A method's fit of the whole task, as if it were a fit of one of the experiments."""

    def __init__(
        self, method: Method[Any], whole: Task, model: Model, logarithms: Logarithms, index: int
    ) -> None:
        self._method, self._whole, self._model, self._index = method, whole, model, index
        self._logarithms = logarithms
        self.name = method.name  # type: ignore[misc]
        self.uses_equations = method.uses_equations  # type: ignore[misc]

    def copy_of(self, name: str, index: int | None = None) -> str:
        """The whole task's name for a quantity of this experiment, or of the one at `index`."""
        index = self._index if index is None else index
        return joint_name(self._model, name, index, len(self._whole.experiments))

    def fit(self, task: Task, settings: Any, seed: int) -> Fit:
        return self._method.fit(self._whole, settings, seed)

    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        moved = stretched(points, task.bounds, self._whole.bounds)
        logged, quantities = self._logarithms.of, task.model.quantities()
        names = {self.copy_of(name) for name in (*quantities, *logged.values())}
        found = self._method.sample_of(names, self._whole, fit, moved, draws, seed)
        own = {}
        for name in quantities:
            if self.copy_of(name) in found and name not in self._logarithms.fields:
                own[name] = found[self.copy_of(name)]
            elif name in logged and self.copy_of(logged[name]) in found:
                own[name] = np.exp(found[self.copy_of(logged[name])])
        keys = {noise_key(n): noise_key(self.copy_of(logged.get(n, n))) for n in task.observations}
        return own | {key: found[other] for key, other in keys.items() if other in found}

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        rates = self._logarithms.rates
        inner = {
            n: self.copy_of(rates[n][0] if n in rates else n, 0) for n in task.model.corrections
        }
        logged = {name: self._logarithms.of[name] for name in self._logarithms.fields}
        fields = {name: self.copy_of(logged.get(name, name)) for name in task.model.fields}
        return [
            Learned(
                rows,
                {
                    name: function
                    for name, other in inner.items()
                    if other in found and (function := self._function(name, other, found[other]))
                },
                {
                    name: own._replace(is_relative=name in self._logarithms.fields)
                    for name, other in fields.items()
                    if (own := disturbances.get(other))
                },
            )
            for rows, found, disturbances in self._method.learned(self._whole, fit, draws, seed)
        ]

    def _function(self, name: str, other: str, function: Function) -> Function | None:
        """The whole task's function has the user's arguments, and then the logarithms of some."""
        model, logarithms, texts = (
            self._model,
            self._logarithms,
            self._model.corrections[name].arguments,
        )
        plain = {to_text(model.argument(text)): text for text in texts}
        logged = {
            self.copy_of(logarithms.of[n], 0): plain[n] for n in logarithms.wide if n in plain
        }
        ours = logged | dict(
            zip(self._whole.model.corrections[other].arguments, texts, strict=False)
        )
        arguments = tuple(dict.fromkeys(ours[text] for text in function.arguments))
        factor = plain[logarithms.rates[name][1]] if name in logarithms.rates else None
        if factor and factor not in arguments:
            return None

        def evaluate(given: Sequence[Floats]) -> Floats:
            values = dict(zip(arguments, given, strict=True))
            inputs = [
                np.log(np.maximum(values[ours[text]], _TINY))
                if text in logged
                else values[ours[text]]
                for text in function.arguments
            ]
            return function.evaluate(inputs) * (values[factor] if factor else 1.0)

        is_plain = not factor and len(arguments) == len(function.arguments) and not logged
        return Function(arguments, evaluate, function.traced if is_plain else None)

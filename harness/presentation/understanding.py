"""What was understood of a model file and its data."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from rich.console import Group
from rich.text import Text

from harness.presentation.tables.markup import PlainTable
from harness.presentation.terminal import as_text, plain_table
from problems.model import Model
from problems.model.expression import to_text
from problems.model.parsing import sides
from problems.model.task import Task

_MOST_EXPERIMENTS = 30


def understanding(
    model: Model,
    experiments: Mapping[str, Task],
    columns: Mapping[str, str],
    relative: Collection[str],
    notes: Sequence[str],
) -> str:
    tasks = list(experiments.values())
    names = [
        [
            name,
            _role(model, name),
            columns.get(name, ""),
            _noise(tasks, name, relative),
            *_extent(tasks, name),
        ]
        for name in model.declared
    ]
    header = ["name", "what it is", "column", "noise", "values", "from", "to"]
    tables = [PlainTable("Names", header, names, 4), _experiments(model, experiments)]
    equations = Text("\n".join(["Equations", "", *_equations(model), ""]))
    return "\n\n".join([as_text(Group(equations, *map(plain_table, tables))), "\n".join(notes)])


def _equations(model: Model) -> list[str]:
    def written_out(equation: str) -> str:
        return " = ".join(to_text(model.names.read(side)) for side in sides(equation))

    lines = list(map(written_out, model.equations))
    for each in model.conditions:
        place = ", ".join(f"{name} = {value:g}" for name, value in each.at.items())
        lines.append(f"{written_out(each.equation)}, at {place}")
    for event in model.events:
        when = (
            f"where {event.column} is not 0"
            if event.column
            else f"at {model.time} = {event.at[str(model.time)]:g}"
        )
        new = ", ".join(f"{n} becomes {to_text(e)}" for n, e in model.assignments(event).items())
        lines.append(f"{new}, {when}")
    for name, bounds in {**model.bounds, **model.corrections}.items():
        ends = zip(("at least", "at most"), (bounds.min, bounds.max), strict=True)
        lines += [f"{name} is {word} {end:g}" for word, end in ends if end is not None]
    for name, correction in model.corrections.items():
        place = ", ".join(f"{text} = {value:g}" for text, value in correction.zero_at.items())
        lines += [f"{name} is 0 at {place}"] * bool(place)
    return lines + [f"{name} = {to_text(each)}" for name, each in model.formulas.items()]


def _role(model: Model, name: str) -> str:
    if name in model.corrections:
        return f"correction of {', '.join(model.corrections[name].arguments)}"
    if unknown := model.unknowns.get(name):
        own = " for each experiment" * unknown.per_experiment
        return f"fitted{own}, from {unknown.guess:g}"
    if name in model.parameters:
        return f"known, {model.parameters[name]:g}"
    if name in model.inputs:
        return f"input, {model.inputs[name]}"
    kinds = {
        "periodic coordinate": model.periodic,
        "coordinate": model.coordinates,
        "field": model.fields,
        "source": model.sources,
        "constant": model.constants,
        "column of events": model.triggers,
    }
    return next((kind for kind, names in kinds.items() if name in names), "output")


def _noise(tasks: Sequence[Task], name: str, relative: Collection[str]) -> str:
    for seen in (task.observations[name] for task in tasks if name in task.observations):
        if seen.are_counts or seen.stds is not None:
            return (
                "counts" if seen.are_counts else "relative, " * (name in relative) + "in each row"
            )
        if name in relative:
            return "relative, estimated" if seen.noise is None else f"{100 * seen.noise:g}%"
        return "estimated" if seen.noise is None else f"{seen.noise:g}"
    return ""


def _extent(tasks: Sequence[Task], name: str) -> list[str]:
    """How many values it has, and the least and the greatest."""
    if name in tasks[0].domain:
        ends = [end for task in tasks for end in task.domain[name]]
        return ["", f"{min(ends):g}", f"{max(ends):g}"]
    own = [
        each.values
        for task in tasks
        if (
            each := task.observations.get(name) or task.inputs.get(name) or task.schedules.get(name)
        )
    ]
    if not sum(map(len, own)):
        return [""] * 3
    values = np.concatenate(own)
    return [f"{len(values):,}", f"{values.min():g}", f"{values.max():g}"]


def _experiments(model: Model, experiments: Mapping[str, Task]) -> PlainTable:
    rows = [
        [
            label or "(the only one)",
            f"{sum(len(each.values) for each in task.observations.values()):,}",
            *(f"{low:g} to {high:g}" for low, high in task.domain.values()),
            *(f"{task.inputs[name].values[0]:g}" for name in model.constants),
        ]
        for label, task in list(experiments.items())[:_MOST_EXPERIMENTS]
    ]
    count, header = (
        len(experiments),
        ["label", "measurements", *model.coordinates, *model.constants],
    )
    note = f"The first {len(rows)} are shown." * (count > len(rows))
    return PlainTable(f"{count:,} experiment{'s' * (count > 1)}", header, rows, 1, note)

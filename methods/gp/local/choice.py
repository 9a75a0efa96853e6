"""Which tasks the local representation can fit, and which it fits better than a global series."""

from methods.gp.local.records import subjects_of
from problems.model.expression import symbols
from problems.model.task import Task

# For more, a global series is too slow, whatever the corrections read.
_MOST_EXPERIMENTS = 8


def why_not_local(task: Task) -> str | None:
    model = task.experiments[0].model
    if len(model.coordinates) > 2 or not model.time or model.time in model.periodic:
        return "it needs equations in time, and in at most one more coordinate"
    if model.region == "data":
        return "it needs the equations to hold in the whole domain"
    if model.sources:
        return "it needs the sources to be given as inputs"
    if not subjects_of(model):
        return "it needs one equation for the highest derivative of each field"
    return None if task.observations else "it needs observations"


def prefers_local(task: Task) -> bool:
    """A correction of a coordinate is as rough as the fields, and a global series suits that."""
    if why_not_local(task):
        return False
    model, count = task.experiments[0].model, len(task.experiments)
    arguments = [text for each in model.corrections.values() for text in each.arguments]
    is_large = task.is_long or count > _MOST_EXPERIMENTS
    return is_large or set(model.coordinates).isdisjoint(symbols(*map(model.argument, arguments)))

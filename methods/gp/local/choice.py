"""Which tasks the local representation can fit."""

from methods.gp.local.records import subjects_of
from problems.model.task import Task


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

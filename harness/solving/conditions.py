"""Which of a model's conditions a forecast can meet. It refuses the others, and drops none."""

from problems.errors import InputError
from problems.model import Model
from problems.model.parts import Condition
from problems.model.task import Domain


def described(condition: Condition) -> str:
    place = ", ".join(f"{name} = {value:g}" for name, value in condition.at.items())
    return f"the condition {condition.equation!r} at {place}"


def refuse_later_conditions(model: Model, domain: Domain, time: str) -> None:
    """A forecast steps forward from one start, so it cannot aim at anything that comes later."""
    begin = domain[time][0]
    for condition in (each for each in model.conditions if each.at.get(time, begin) != begin):
        raise InputError(
            f"A forecast steps forward from {time} = {begin:g}, so it cannot meet "
            f"{described(condition)}. It does not solve boundary value problems. Use 'harness "
            "predict' for the fitted experiments, or, if that condition is not to hold in the "
            "forecast, remove it and fit again."
        )

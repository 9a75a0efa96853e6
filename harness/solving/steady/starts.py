"""A model in time that cannot be stepped forward, posed as a boundary value problem.

Time is then one more coordinate, and the start is one more condition. That suits a flow with a
pressure, an algebraic equation, and an equation that is implicit in its rates.
"""

from collections.abc import Mapping

from harness.solving.steady.posedness import fields_used
from problems.model import Model
from problems.model.evolution import has_later_condition
from problems.model.expression import Expression, Symbol, symbols
from problems.model.parts import Condition
from problems.model.task import Domain


def state_of(model: Model, domain: Domain) -> list[str]:
    """The variables that a start gives. There are none if the model has no start."""
    time = model.time
    if not time or time in model.periodic or has_later_condition(model, time, domain):
        return []
    axis = model.coordinates.index(time)
    used = [each for text in model.equations for each in fields_used(model, model.residual(text))]
    orders = {f: max([0, *(e.count(axis) for n, e in used if n == f)]) for f in model.fields}
    return [
        model.names.of_derivative(field, (axis,) * k) if k else field
        for field, order in orders.items()
        for k in range(order)
    ]


def with_start(
    model: Model, domain: Domain, given: Mapping[str, Expression]
) -> tuple[Model, dict[str, Expression]]:
    """The model with a condition for each variable of the start, and the inputs that those read.

    What is neither `given` nor stated starts as it was fitted, so its input is its own symbol.
    """
    if not (state := state_of(model, domain)):
        return model, {}
    assert model.time
    at = {model.time: domain[model.time][0]}
    reads = {e.equation: set(symbols(model.residual(e.equation))) for e in model.conditions}
    kept, settled = [], set(given)
    # As in a forecast by steps, a stated condition decides a variable that is still free.
    for condition in model.conditions:
        free = [name for name in state if name in reads[condition.equation] - settled]
        if condition.at != at or free or not given:
            kept.append(condition)
            settled.update(free[:1] if condition.at == at else ())
    values = {n: given.get(n, Symbol(n)) for n in state if n in given or n not in settled}
    # These names are longer than any that the model has.
    longest = max(map(len, (*model.used, *model.quantities(), *model.parameters, *model.given)))
    names = {n: f"start{index}".ljust(longest + 1, "x") for index, n in enumerate(values)}
    added = [Condition(at=at, equation=f"{name} = {own}") for name, own in names.items()]
    inputs = model.inputs | dict.fromkeys(names.values(), "smooth")
    return (
        model.replace(conditions=[*kept, *added], inputs=inputs),
        {names[name]: each for name, each in values.items()},
    )

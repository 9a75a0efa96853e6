"""Whether a model's conditions decide the solution of its boundary value problem."""

import numpy as np

from problems.model import Model
from problems.model.expression import Expression, symbols
from problems.model.singular import denominators, vanishing_sides
from problems.model.task import Domain


def fields_used(model: Model, expression: Expression) -> list[tuple[str, tuple[int, ...]]]:
    return [model.derivative(n) for name in symbols(expression) for n in model.needs(name)]


def why_open(model: Model, domain: Domain) -> str | None:
    """What the model lacks for a solution to be unique, or None.

    A coordinate needs as many conditions as the order of the system along it. That is the most
    derivatives that the equations can have if each is given a field of its own. The axis of radial
    coordinates needs none, since the solution is smooth there.
    """
    from scipy.optimize import linear_sum_assignment

    if model.region == "data":
        return "Its equations hold only where there are data, and no condition holds at that edge"
    if len(model.equations) < len(model.fields):
        return "It has fewer equations than fields"
    residuals = list(map(model.residual, model.equations))
    for axis, name in enumerate(model.coordinates):
        orders = np.array(
            [
                [
                    max((own.count(axis) for base, own in used if base == field), default=-100)
                    for field in model.fields
                ]
                for used in (fields_used(model, each) for each in residuals)
            ]
        )
        order = int(orders[linear_sum_assignment(orders, maximize=True)].sum())
        places = [each.at[name] for each in model.conditions if list(each.at) == [name]]
        axes = {
            domain[name][side]
            for residual in residuals
            for factor in denominators(residual)
            for side in vanishing_sides(factor, name, domain)
        }
        count = len(places) + len(axes - set(places)) * (order // 2)
        if name not in model.periodic and count < order:
            return f"Its equations need {order} conditions along {name}, and it has {count}"
    return None


def floating_fields(model: Model) -> list[str]:
    """Those that appear in derivatives alone, so that nothing decides their level."""
    texts = [*model.equations, *(each.equation for each in model.conditions)]
    used = {each for text in texts for each in fields_used(model, model.residual(text))}
    return [name for name in model.fields if (name, ()) not in used]

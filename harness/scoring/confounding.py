"""Parameters that the data cannot tell apart from a correction."""

from collections.abc import Iterator, Sequence

import numpy as np

from methods.base import Draws
from problems.arrays import Floats
from problems.model import Model
from problems.model.calculus import partial_derivative
from problems.model.expression import symbols, to_text

# Two move together if they are this closely correlated at more than this share of the points.
_CORRELATION, _SHARE_OF_POINTS = 0.98, 0.25
_FEWEST_DRAWS, _NARROW = 30, 0.05


def confounded(model: Model, experiments: int, draws: Draws) -> Iterator[tuple[str, str]]:
    """Each with a warning: by the form of the equations, or by how the draws move together."""
    for parameter in model.unknowns:
        rivals = _absorbers(model, parameter, experiments) or _correlated(model, parameter, draws)
        if rivals:
            noun = "corrections" if len(rivals) > 1 else "correction"
            yield (
                parameter,
                (
                    f"{parameter} cannot be told apart from the {noun} {' and '.join(rivals)}, "
                    "which can make up for a change in it; its estimate rests on the priors. Give "
                    "it a known value, or read only their sum"
                ),
            )


def unidentified(names: Sequence[str]) -> Iterator[str]:
    """A warning about the parameters that a method has found the data to leave open."""
    if names:
        them = "it" if len(names) == 1 else "one of them"
        yield (
            f"the data do not fix {' and '.join(names)}, since a change can be made up for by "
            "another parameter or by a correction, or has no effect; the estimate rests on the "
            f"priors. Give {them} a known value, or measure more"
        )


def is_sure(draws: Floats) -> bool:
    """Whether a parameter's interval is narrow."""
    return bool(draws[:, 0].std() < _NARROW * abs(draws[:, 0].mean()))


def _absorbers(model: Model, parameter: str, experiments: int) -> list[str]:
    """In each equation with the parameter, a correction that may read all that multiplies it."""
    if any(parameter in symbols(model.residual(each.equation)) for each in model.conditions):
        return []
    found = []
    for residual in map(model.residual, model.equations):
        if parameter not in symbols(residual):
            continue
        for name in (name for name in symbols(residual) if name in model.corrections):
            arguments = {
                to_text(model.argument(text)) for text in model.corrections[name].arguments
            }
            factors = symbols(
                partial_derivative(residual, parameter), partial_derivative(residual, name)
            )
            needed = set(factors) - {*model.unknowns, name}
            # Along one solution, a function of the coordinates can be anything.
            if needed <= arguments or (experiments == 1 and set(model.coordinates) == arguments):
                found.append(name)
                break
        else:
            return []
    return list(dict.fromkeys(found))


def _correlated(model: Model, parameter: str, draws: Draws) -> list[str]:
    if parameter not in draws or len(draws[parameter]) < _FEWEST_DRAWS or is_sure(draws[parameter]):
        return []
    own = draws[parameter][:, 0] - draws[parameter][:, 0].mean()
    found = []
    for name in (name for name in model.corrections if name in draws):
        other = draws[name] - draws[name].mean(axis=0)
        largest = np.linalg.norm(own) * np.linalg.norm(other, axis=0)
        if np.mean(np.abs(own @ other) > _CORRELATION * largest) > _SHARE_OF_POINTS:
            found.append(name)
    return found

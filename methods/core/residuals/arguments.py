"""Which of its declared arguments a correction reads."""

from typing import Literal, get_args

from problems.model import Model
from problems.model.calculus import call

CorrectionInputs = Literal["coordinates", "state", "all"]
Reads = CorrectionInputs | Literal["no-logarithms"]
"""The last leaves out each argument that is the logarithm of another."""
READS: tuple[Reads, ...] = (*get_args(CorrectionInputs), "no-logarithms")


def chosen_arguments(model: Model, correction: str, reads: Reads) -> tuple[str, ...]:
    """Those of a correction's arguments that it reads."""
    declared = model.corrections[model.function_of(correction)].arguments
    own = dict(zip(declared, model.corrections[correction].arguments, strict=True))
    state = [text for text in declared if text not in model.coordinates]
    if model.corrections[correction].zero_at:
        return tuple(own.values())
    if reads == "no-logarithms":
        trees = list(map(model.argument, declared))
        return tuple(own[t] for t in declared if call("exp", model.argument(t)) not in trees)
    # Only all coordinates together can stand in for the state.
    if reads == "coordinates" and set(model.coordinates) <= set(declared):
        return tuple(own[name] for name in model.coordinates)
    return tuple(own[text] for text in (state if reads == "state" and state else declared))

"""The initial values and the forcing of a forecast, as people type them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import accumulate, pairwise

from problems.errors import InputError, unknown_name
from problems.model import Model
from problems.model.expression import Expression, symbols, to_text
from problems.model.parsing import check_size

Assignments = str | Sequence[str] | Mapping[str, float | str] | None
"""Values by name, as in `"h=47,h_t=0"`, several such texts, or `{"h": 47, "h_t": 0}`."""


def items_of(text: str) -> list[str]:
    """The parts between commas or semicolons. One inside brackets belongs to a call, as of min."""
    depths = list(accumulate((each == "(") - (each == ")") for each in text))
    cuts = [place for place, each in enumerate(text) if each in ",;" and depths[place] <= 0]
    parts = (text[first + 1 : last] for first, last in pairwise([-1, *cuts, len(text)]))
    return [each for each in parts if each.strip()]


def read_assignments(
    option: str, given: Assignments, model: Model, names: Sequence[str], variables: Sequence[str]
) -> dict[str, Expression]:
    if isinstance(given, Mapping):
        given = [f"{name}={value}" for name, value in given.items()]
    found: dict[str, Expression] = {}
    joined = given if isinstance(given, str) else ",".join(given or ())
    for text in items_of(joined):
        name, equals, value = map(str.strip, text.partition("="))
        if not names:
            raise InputError(
                f"The model has no source or input for {option}. Declare one, and fit again."
            )
        if equals and name not in names:
            with suppress(InputError):
                name = to_text(model.names.read(name))
        if not equals or name in found:
            raise InputError(
                f"Write {option} as NAME=VALUE,NAME=VALUE, with decimal points and each name "
                f"once; not {text!r}."
            )
        if name not in names:
            raise unknown_name(f"name in {option}:", name, names)
        check_size(value)
        found[name] = model.names.read(value)
        if stray := set(symbols(found[name])) - set(variables):
            allowed = f"numbers and {', '.join(variables)}" if variables else "a number"
            raise InputError(f"In {option}, {name!r} uses {min(stray)!r}; give it as {allowed}.")
    return found

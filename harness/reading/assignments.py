"""The initial values and the forcing of a forecast, as people type them."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from problems.errors import InputError, unknown_name
from problems.model import Model
from problems.model.expression import Expression, symbols, to_text
from problems.model.parsing import check_size

Assignments = str | Sequence[str] | Mapping[str, float | str] | None
"""Values by name, as in `"h=47,h_t=0"`, several such texts, or `{"h": 47, "h_t": 0}`."""


def read_assignments(
    option: str, given: Assignments, model: Model, names: Sequence[str], variables: Sequence[str]
) -> dict[str, Expression]:
    if isinstance(given, Mapping):
        given = [f"{name}={value}" for name, value in given.items()]
    found: dict[str, Expression] = {}
    joined = given if isinstance(given, str) else ",".join(given or ())
    # A comma inside brackets belongs to a call of diff.
    for text in filter(str.strip, re.split(r"[,;](?![^(]*\))", joined)):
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

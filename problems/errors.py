"""The error for input that its author can mend."""

import re
import reprlib
from collections.abc import Iterable
from difflib import get_close_matches
from typing import TYPE_CHECKING

from pydantic import ValidationError

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails


class InputError(ValueError):
    """Bad input. The message names the cause and the fix, and is shown without a traceback."""


NO_DATA = "its data is not on this machine"
"""How the message of a `MissingDataError` begins."""


class MissingDataError(InputError):
    """A problem's measurements are not on this machine. The message says where to get them."""


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """The error for a name that is not among the valid ones, with the nearest as a hint."""
    choices = list(valid)
    nearest = get_close_matches(name.lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Valid: {', '.join(choices)}.")


# What each kind of pydantic's errors asks for. The fields in braces are from the error's context.
_DEMANDS = {
    "missing": "is missing; add it",
    "extra_forbidden": "is not an entry here; check its spelling, or remove it",
    "greater_than": "must be above {gt:,}",
    "greater_than_equal": "must be at least {ge:,}",
    "less_than": "must be below {lt:,}",
    "less_than_equal": "must be at most {le:,}",
    "finite": "must be a finite number",
    "literal": "must be {expected}",
    "too_short": "needs at least {min_length} in its list",
    "too_long": "may have at most {max_length} in its list",
    "string_too_long": "may have at most {max_length} characters",
    "string_pattern": "must be a single character other than a quote",
    "string": "must be text in quotes",
    "int": "must be a whole number",
    "float": "must be a number",
    "bool": "must be true or false",
    **dict.fromkeys(("tuple", "list"), "must be a list in square brackets"),
    **dict.fromkeys(("dict", "model"), "must be a table, as in {{ name = value }}"),
}
# Where a value may have several types, pydantic adds the name of each type to its place.
_TYPE_NAME = re.compile(
    r"(constrained-)?(str|int|float|bool)|Unknown|Relative|NoiseColumn|.*[\[(].*"
)


def invalid_values(subject: str, error: ValidationError) -> InputError:
    """Pydantic's findings about `subject`, as one message in the terms of a TOML file."""
    findings = error.errors()
    # A list whose only entry is wrong is also reported as too short.
    findings = [each for each in findings if each["type"] != "too_short" or not each["input"]]
    demands: dict[tuple[str, str], list[str]] = {}
    for finding in findings:
        parts = finding["loc"]
        place = "".join(
            f"[{part + 1}]" if isinstance(part, int) else f".{part}"
            for index, part in enumerate(parts)
            if isinstance(part, int) or not (index and _TYPE_NAME.fullmatch(part))
        ).lstrip(".")
        value = "" if finding["type"] == "missing" else f" = {reprlib.repr(finding['input'])}"
        demands.setdefault((place, value), []).append(_demand(finding))
    # A table that is wrong inside is not also blamed for being no number.
    places = [place for place, _ in demands]
    sentences = []
    for (place, value), own in demands.items():
        if not any(other.startswith(f"{place}.") for other in places):
            # A value of one of the right types is not told of the others.
            is_bound = re.compile(r":| must be (at|above|below) ").match
            specific = list(filter(is_bound, own))[:1] or list(dict.fromkeys(own))
            text = " or ".join([specific[0], *(e.removeprefix(" must be ") for e in specific[1:])])
            sentences.append(f"{place}{value}{text}" if place else text.lstrip(": "))
    return InputError(f"Invalid {subject}: {'; '.join(sentences)}.")


def _demand(finding: "ErrorDetails") -> str:
    kind, context = finding["type"], finding.get("ctx", {})
    if kind == "value_error":
        return f": {str(context['error']).rstrip('.')}"
    kinds = (kind, "_".join(kind.split("_")[:2]), kind.split("_")[0])
    text = next((_DEMANDS[each] for each in kinds if each in _DEMANDS), "is not allowed here")
    whole = {n: int(v) for n, v in context.items() if isinstance(v, float) and v.is_integer()}
    return f" {text.format(**context | whole)}"

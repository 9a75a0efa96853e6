"""Changes to the settings of methods, as people type them."""

from collections.abc import Iterable, Mapping
from typing import Any

from problems.errors import InputError, unknown_name

Changes = Mapping[str, Any] | Iterable[str]
"""Changed settings, as in `{"lvm-gp.beta": 0.1}` or `["lvm-gp.beta=0.1"]`."""


def parse_changes(changes: Changes, methods: list[str]) -> dict[str, dict[str, Any]]:
    """The changed settings of each of the methods being run."""
    if isinstance(changes, Mapping):
        pairs = list(changes.items())
    else:
        pairs = [_assignment(text) for text in ([changes] if isinstance(changes, str) else changes)]
    by_method: dict[str, dict[str, Any]] = {name: {} for name in methods}
    for key, value in pairs:
        method, _, setting = key.rpartition(".")
        if not method:
            raise InputError(f"Name the method of the setting {key!r}, as in {methods[0]}.{key}.")
        if method not in by_method:
            raise InputError(
                f"The setting {key!r} is for no method of this run. "
                f"{unknown_name('method', method, methods)}"
            )
        by_method[method][setting] = value
    return by_method


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(
            f"Write the setting {text!r} as METHOD.NAME=VALUE, such as lvm-gp.beta=0.1."
        )
    return key.strip(), value.strip()

"""What a PEtab problem gives beside a model file. This module needs neither of its libraries."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple


class Nominal(NamedTuple):
    """The values that a problem's table lists for what is to be estimated."""

    parameters: Mapping[str, float]
    noise: Mapping[tuple[str, str], float]
    """By the experiment's label and the quantity."""


def is_petab(source: Any) -> bool:
    return isinstance(source, str | Path) and Path(source).suffix.lower() in (".yaml", ".yml")

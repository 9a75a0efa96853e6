"""The thresholds file."""

import tomllib
from pathlib import Path
from typing import Annotated, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from harness.notation.seeds import parse_seeds
from harness.reading.tables.text import read_text
from harness.registry.catalogue import select_one
from harness.storage.record import Case
from methods.base import PRESETS
from problems.errors import InputError, invalid_values

# A wheel carries a copy of the checkout's file.
_PACKAGED = Path(__file__).with_name("thresholds.toml")
PUBLISHED = (
    _PACKAGED if _PACKAGED.exists() else Path(__file__).parents[2] / "results/thresholds.toml"
)


class Threshold(BaseModel):
    """The limits of one method on one case, by quantity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)

    problem: str = ""
    """One name, or a comma-separated list of a suite's problems, whose runs are then pooled."""
    suite: str = ""
    """In place of `problem`, to pool all of a suite's problems."""
    regime: str
    physics: str = "corrected"
    preset: str = "standard"
    method: str
    changes: dict[str, bool | int | float | str] = {}
    """Settings that differ from the preset's. Runs with just these changes get these limits."""
    seeds: str | int = "0-2"
    """Those that are run when no folder is given."""
    from_seeds: str | int | None = None
    """Those of the runs that set the limits."""
    rel_l2: dict[str, Annotated[float, Field(gt=0)]] = {}
    """Ceilings on the median over seeds."""
    coverage95: dict[str, Annotated[float, Field(gt=0, le=1)]] = {}
    coverage95_observed: dict[str, Annotated[float, Field(gt=0, le=1)]] = {}
    """Floors on the mean over seeds."""
    width95: dict[str, Annotated[float, Field(gt=0)]] = {}
    crps: dict[str, Annotated[float, Field(gt=0)]] = {}
    """Ceilings on the median over seeds, which keep a wide band from passing on its coverage."""

    @model_validator(mode="after")
    def _can_fail(self) -> Self:
        if bool(self.problem) == bool(self.suite):
            raise ValueError("give either a problem or a suite")
        parse_seeds(self.seeds)
        if self.from_seeds is not None:
            parse_seeds(self.from_seeds)
        select_one("preset", self.preset, dict.fromkeys(PRESETS))
        if not any(self.limits.values()):
            raise ValueError(f"give a limit under one of {', '.join(self.limits)}")
        return self

    @property
    def limits(self) -> dict[str, dict[str, float]]:
        """By metric, then by quantity."""
        metrics = ("rel_l2", "coverage95", "coverage95_observed", "width95", "crps")
        return {name: getattr(self, name) for name in metrics}

    @property
    def is_pooled(self) -> bool:
        return bool(self.suite) or "," in self.problem

    @property
    def key(self) -> tuple[Case, str]:
        return Case(self.suite or self.problem, self.regime, self.physics, self.preset), self.method


def read_thresholds(path: Path) -> list[Threshold]:
    try:
        content = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    entries = content.get("case")
    if set(content) != {"case"} or not isinstance(entries, list) or not entries:
        raise InputError(f"{path} must hold only [[case]] tables; see docs/how-to/checks.md.")
    found: list[Threshold] = []
    for number, entry in enumerate(entries, 1):
        try:
            threshold = Threshold.model_validate(entry)
        except ValidationError as error:
            raise invalid_values(f"case {number} of {path}", error) from None
        if any((each.key, each.changes) == (threshold.key, threshold.changes) for each in found):
            raise InputError(f"Case {number} of {path} repeats an earlier one; merge them.")
        found.append(threshold)
    return found

"""The thresholds file."""

import tomllib
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from harness.files.text_table import read_text
from harness.registry import select_one
from harness.runs.arguments import parse_seeds
from harness.runs.record import Case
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

    problem: str
    regime: str
    physics: str = "corrected"
    preset: str = "standard"
    method: str
    seeds: str | int = "0-2"
    """Those that are run when no folder is given."""
    rel_l2: dict[str, Annotated[float, Field(gt=0)]] = {}
    """Ceilings on the median over seeds."""
    coverage95: dict[str, Annotated[float, Field(gt=0, le=1)]] = {}
    """Floors on the mean over seeds."""

    @model_validator(mode="after")
    def _can_fail(self) -> Self:
        parse_seeds(self.seeds)
        select_one("preset", self.preset, dict.fromkeys(PRESETS))
        if not self.rel_l2 and not self.coverage95:
            raise ValueError("give a limit under rel_l2 or coverage95")
        return self

    @property
    def key(self) -> tuple[Case, str]:
        return Case(self.problem, self.regime, self.physics, self.preset), self.method


def read_thresholds(path: Path) -> list[Threshold]:
    try:
        content = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    entries = content.get("case")
    if set(content) != {"case"} or not isinstance(entries, list) or not entries:
        raise InputError(f"{path} must hold [[case]] tables and nothing else; see docs/checks.md.")
    found: dict[tuple[Case, str], Threshold] = {}
    for number, entry in enumerate(entries, 1):
        try:
            threshold = Threshold.model_validate(entry)
        except ValidationError as error:
            raise invalid_values(f"case {number} of {path}", error) from None
        if found.setdefault(threshold.key, threshold) is not threshold:
            raise InputError(f"Case {number} of {path} repeats an earlier one; merge them.")
    return list(found.values())

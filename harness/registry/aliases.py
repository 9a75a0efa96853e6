"""Settings under their former names, in stored runs and in the programs that read them."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from pydantic import AfterValidator, ValidationInfo

from methods import METHODS
from methods.base import aliases_of


class SettingValues(dict[str, Any]):
    """Values by the current name of each setting, which answer to its former names too."""

    def __init__(self, values: Any = (), aliases: Mapping[str, str] | None = None) -> None:
        self._aliases = aliases or {}
        super().__init__(self._renamed(dict(values)))

    def _renamed(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {self._aliases.get(name, name): value for name, value in values.items()}

    def __getitem__(self, name: str) -> Any:
        return super().__getitem__(self._aliases.get(name, name))

    def __contains__(self, name: object) -> bool:
        return super().__contains__(self._aliases.get(str(name), name))

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(self._aliases.get(name, name), default)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, dict) and super().__eq__(self._renamed(other))

    def __ne__(self, other: object) -> bool:
        return not self == other


@cache
def setting_aliases(method: str) -> Mapping[str, str]:
    """Those of a built-in method. A stored run never loads a plugin, and keeps its names."""
    known = METHODS.get(method)
    return aliases_of(known.settings_type) if known else {}


def _with_current_names(values: Mapping[str, Any], info: ValidationInfo) -> SettingValues:
    return SettingValues(values, setting_aliases(info.data.get("method", "")))


CURRENT_NAMES = AfterValidator(_with_current_names)
"""For a field of settings, in a record whose `method` comes before it."""

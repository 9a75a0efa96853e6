"""Several dictionaries of arrays inside the one that a Fit holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


def pack(**groups: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
    return {
        f"{group}.{name}": np.asarray(array)
        for group, arrays in groups.items()
        for name, array in arrays.items()
    }


def unpack(arrays: Mapping[str, NDArray[Any]], group: str) -> dict[str, NDArray[Any]]:
    prefix = f"{group}."
    return {
        name.removeprefix(prefix): array
        for name, array in arrays.items()
        if name.startswith(prefix)
    }

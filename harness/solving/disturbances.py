"""Random forces in a forecast, as smooth functions of time that any solver can take.

Each draw's force is a sum of waves with random phases and frequencies. Its spectrum is flat up to
the bandwidth, so the system responds to it as to white noise (Shinozuka and Jan, 1972).
"""

import zlib
from types import ModuleType
from typing import Any

import numpy as np

from methods.base import Disturbance

_WAVES = 48


class Force:
    def __init__(self, field: str, disturbance: Disturbance) -> None:
        """The draws have opposite forces in pairs, so that their median is not moved by chance."""
        levels, bandwidth, self._is_relative = disturbance
        random, rows = np.random.default_rng(zlib.crc32(field.encode())), np.arange(len(levels))
        within, phases = random.random((len(levels), 2, _WAVES))[rows // 2].transpose(1, 0, 2)
        self._frequencies = bandwidth * (np.arange(_WAVES) + within) / _WAVES
        self._phases = 2 * np.pi * phases + np.pi * rows[:, None]
        self._amplitudes = levels[:, None] * np.sqrt(2 * bandwidth / (np.pi * _WAVES))

    def at(self, time: Any, field: Any, xp: ModuleType = np) -> Any:
        """With a row for each draw, as the `field` has."""
        waves = xp.cos(self._frequencies * time + self._phases)
        found = self._amplitudes * waves.sum(axis=1, keepdims=True)
        return found * field if self._is_relative else found

"""Saving a long fit's state, so that an interrupted command carries on from it."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.storage.writing import replacing
from methods.monitor import Monitor
from methods.packing import pack, unpack
from problems.cache import UNREADABLE_ARRAYS, read_arrays, write_arrays

_log = logging.getLogger(__name__)

INTERVAL_SECONDS = 30.0


class Checkpoints(Monitor):
    """Passes progress on, and keeps the last state of each stage of a fit in one file."""

    def __init__(
        self, path: Path, on_progress: Callable[[float], None], interval: float = INTERVAL_SECONDS
    ) -> None:
        self._path, self._on_progress, self._interval = path, on_progress, interval
        self._arrays: dict[str, NDArray[Any]] = {}
        try:
            self._arrays = read_arrays(path) if path.exists() else {}
        except UNREADABLE_ARRAYS:
            _log.warning("The checkpoint %s is damaged, so its fit starts afresh.", path)
        self.earlier_seconds = float(self._arrays.get("seconds", 0.0))
        self._first: float | None = None
        self._saved = 0.0

    def progress(self, share: float) -> None:
        self._on_progress(share)

    def resume(self, stage: str) -> Sequence[NDArray[Any]] | None:
        return list(unpack(self._arrays, stage).values()) or None

    def checkpoint(self, stage: str, arrays: Sequence[NDArray[Any]]) -> None:
        self._arrays |= pack(**{stage: {str(index): array for index, array in enumerate(arrays)}})
        # The clock starts at the first checkpoint, by when the engine has compiled.
        if self._first is None:
            self._first = time.perf_counter()
        elapsed = time.perf_counter() - self._first
        if elapsed - self._saved >= self._interval:
            self._saved = elapsed
            self._arrays["seconds"] = np.array(self.earlier_seconds + elapsed)
            try:
                with replacing(self._path) as partial:
                    write_arrays(partial, self._arrays)
            except OSError as error:
                self._interval = math.inf
                _log.warning(
                    "Cannot write the checkpoint %s: %s. The fit goes on, but an interruption "
                    "would lose its progress.",
                    self._path,
                    error.strerror,
                )

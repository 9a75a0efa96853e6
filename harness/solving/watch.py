"""What a forecast's draws show, as time goes on, of how far it can be trusted."""

from collections.abc import Mapping

import numpy as np

from harness.solving.summaries import summarised
from problems.arrays import Floats

# A forecast says nothing once its band covers this share of all that a field is known to do.
_WIDE = 0.7
# A field's range counts as at least this share of its size.
_LEAST_RANGE = 0.1
# The first look is after this share of the fitted record's duration. Each is later by this factor.
_FIRST, _RATIO = 1e-4, 1.03


def watched_times(begin: float, end: float, duration: float) -> Floats:
    """The times at which a forecast is looked at. A later `end` only adds to them."""
    count = np.log(max((end - begin) / (_FIRST * duration), 1)) / np.log(_RATIO)
    times = begin + _FIRST * duration * _RATIO ** np.arange(int(count) + 1)
    return np.unique([begin, *times[times <= end]])


class Watch:
    def __init__(self, ranges: Mapping[str, tuple[float, float]]) -> None:
        """`ranges` has the least and the most that each field was in the fit."""
        self._ranges = dict(ranges)
        self.horizon: tuple[float, str] | None = None
        """The first time at which a field's band is too wide to say anything, and that field."""

    def see(self, time: float, fields: Mapping[str, Floats]) -> None:
        """Each field has the shape (draws, nodes). The times rise."""
        for name, values in fields.items():
            if self.horizon:
                return
            summary, (low, high) = summarised(values), self._ranges[name]
            # The range grows by where nearly all the draws go.
            low, high = min(low, summary.high95.min()), max(high, summary.low95.max())
            self._ranges[name] = low, high
            width = max(high - low, _LEAST_RANGE * (max(-low, high) or 1.0))
            if not np.sqrt(np.mean((summary.high95 - summary.low95) ** 2)) / width <= _WIDE:
                self.horizon = time, name

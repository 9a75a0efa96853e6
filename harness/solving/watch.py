"""What a forecast's draws show, as time goes on, of how far it can be trusted."""

from collections.abc import Mapping

import numpy as np

from problems.arrays import Floats

# A forecast says nothing once its band covers this share of all that a field is known to do. At the
# second multiple, the median itself may be a draw that has run away.
_WIDE, _WILD = 0.7, 3.0
# A draw is tame while it keeps within this many widths of that range.
_TAME = 1.0
# A field's range counts as at least this share of its size.
_LEAST_RANGE = 0.1


class Watch:
    def __init__(self, ranges: Mapping[str, tuple[float, float]], count: int) -> None:
        """`ranges` has the least and the most that each field was in the fit."""
        self._ranges = dict(ranges)
        self._times: list[float] = []
        self._widths: dict[str, list[float]] = {name: [] for name in ranges}
        self.tame_until = np.full(count, np.inf)
        """For each draw, the last time at which it was seen to be tame."""
        self.wild_after = np.inf

    def see(self, time: float, fields: Mapping[str, Floats]) -> None:
        """Each field has the shape (draws, nodes). The times rise."""
        before = self._times[-1] if self._times else time
        self._times.append(time)
        for name, values in fields.items():
            bottom, top = np.quantile(np.nan_to_num(values), [0.025, 0.975], axis=0)
            # The range grows by where nearly all the draws go.
            low, high = self._ranges[name]
            if self.wild_after == np.inf:
                low, high = self._ranges[name] = min(low, top.min()), max(high, bottom.max())
            width = max(high - low, _LEAST_RANGE * (max(-low, high) or 1.0))
            self._widths[name].append(float(np.sqrt(np.mean((top - bottom) ** 2)) / width))
            is_tame = np.abs(values - (low + high) / 2).max(axis=1) <= (_TAME + 0.5) * width
            self.tame_until[~is_tame] = np.minimum(self.tame_until[~is_tame], before)
            if not self._widths[name][-1] <= _WILD:
                self.wild_after = min(self.wild_after, before)

    def horizon(self) -> tuple[float, str] | None:
        """The time from which the band of a field is mostly too wide to say anything; the field."""
        found = []
        for name, widths in self._widths.items():
            is_wide = ~(np.array(widths) <= _WIDE)
            later = np.cumsum(is_wide[::-1])[::-1] / np.arange(len(widths), 0, -1)
            is_lasting = is_wide & (later >= 0.5) | ~(np.array(widths) <= _WILD)
            found += [(self._times[index], name) for index in np.flatnonzero(is_lasting)[:1]]
        return min(found, default=None)

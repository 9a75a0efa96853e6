"""Errors that are normal but for a few, which come from a wide Cauchy distribution.

The fit sees a normal error for each measurement, with the weight that expectation–maximisation
gives it (Aitkin and Tunnicliffe Wilson, 1980). The share of the outliers is estimated too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from problems.arrays import Floats

# The outliers' scale, in noise levels.
_SCALE = 10.0
# Their share has the prior of this many outliers in this many measurements. With none in the data,
# an error of 4.5 noise levels is then as likely to be one as not.
_PRIOR_OUTLIERS, _PRIOR_COUNT = 0.1, 50
# Any more would let a wrong model give up whole stretches of the record.
_LARGEST_SHARE = 0.1
_ITERATIONS = 5


@dataclass(frozen=True, eq=False)
class Contamination:
    errors: Floats
    """Of one quantity's measurements, in units of their noise level."""

    @cached_property
    def _log_densities(self) -> tuple[Floats, Floats]:
        """Of each error together with its being normal, and with its being an outlier."""
        normal = -(self.errors**2) / 2
        wide = np.log(np.sqrt(2 / np.pi) * _SCALE / (_SCALE**2 + self.errors**2))
        count = 0.0
        for _ in range(_ITERATIONS):
            share = min((count + _PRIOR_OUTLIERS) / (len(wide) + _PRIOR_COUNT), _LARGEST_SHARE)
            found = normal + np.log1p(-share), wide + np.log(share)
            count = expit(found[1] - found[0]).sum()
        return found

    @property
    def weights(self) -> Floats:
        """The factor on each error."""
        normal, wide = self._log_densities
        precisions = 2 / (_SCALE**2 + self.errors**2)
        return np.asarray(np.sqrt(expit(normal - wide) + expit(wide - normal) * precisions))

    def log_ratio(self, weights: Floats) -> float:
        """Of the errors' density to the normal density that a fit with these weights gave them."""
        assumed = np.log(weights) - (weights * self.errors) ** 2 / 2
        return float(np.sum(np.logaddexp(*self._log_densities) - assumed))

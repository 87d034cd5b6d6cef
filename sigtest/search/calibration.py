"""Share the level among families of rules, and calibrate the best of them by the draws.

A family's largest z becomes a p-value, which is divided by the family's share. The smallest of
these ratios is the statistic, and its own distribution over the draws gives the adjusted p-value
(the min-p method of Westfall and Young 1993, with weights).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from sigtest.arrays import Array

_LARGEST_Z = 1e3  # stands for an infinite one, of a draw without any variance
_FITTED_TAIL = 0.05  # where a family's p-value is matched to its draws


@dataclass(frozen=True)
class Calibration:
    """Each family's handicap, and the sorted draws of the best evidence, for each kind of draw.

    A family behaves like K independent rules, so its p-value is about K times the normal tail of
    its largest z. The handicap is log(K / share).
    """

    handicaps: Array
    best: Array

    @classmethod
    def of(cls, maxima: list[Array], shares: Array) -> Calibration:
        """Calibrate by one or more kinds of draw, each a table of families by draws."""
        maxima = [np.minimum(x, _LARGEST_Z) for x in maxima]
        is_searched = np.isfinite(maxima[0]).all(axis=1)
        quantiles = np.full(len(shares), np.inf)  # so that a family without rules never wins
        upper = [np.quantile(x[is_searched], 1 - _FITTED_TAIL, axis=1) for x in maxima]
        quantiles[is_searched] = np.max(upper, axis=0)
        handicaps = np.log(_FITTED_TAIL / shares) - log_ndtr(-quantiles)
        best = [np.sort((-log_ndtr(-x) - handicaps[:, None]).max(axis=0)) for x in maxima]
        return cls(handicaps, np.max(best, axis=0))  # so that the larger p-value counts

    def evidence(self, z: Array, families: Array) -> Array:
        """Return minus the log of p over share. It keeps growing beyond the largest draw."""
        return np.asarray(-log_ndtr(-z) - self.handicaps[families])

    def draws(self, family: int) -> Array:
        """Return the draws as the z that a rule of this family needs to match each of them."""
        log_tail = np.minimum(-self.best - self.handicaps[family], -1e-12)
        return np.asarray(-ndtri_exp(log_tail))

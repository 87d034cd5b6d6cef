"""Share the level among families of rules, and calibrate the best of them by the draws.

A family's largest z becomes a p-value, which is divided by the family's share. The smallest of
these ratios is the statistic, and its own distribution over the draws gives the adjusted p-value
(the min-p method of Westfall and Young 1993, with weights).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from sigtest.arrays import Array

_LARGEST_Z = 1e3  # stands for an infinite one, of a draw without any variance
_FITTED_TAIL = 0.05  # where the normal tail is matched to a family's draws
_OF_THE_RANK = 0.5  # a family's p-value is at least this part of the share of larger draws


@dataclass(frozen=True)
class Calibration:
    """Each family's largest z in each kind of draw (kinds by families by draws), and its share.

    A family's p-value is the share of its own draws that are larger. Beyond their 95th percentile
    they are too few for that: it would change with the seed, and end at the largest. There the
    family is taken as K independent rules, with the p-value K Phi(-z), but at least half of that
    by rank. So a family with a long tail takes at most twice its share of the level.
    """

    maxima: Array
    shares: Array

    @classmethod
    def of(cls, maxima: list[Array], shares: Array) -> Calibration:
        """Calibrate by one or more kinds of draw, each a table of families by draws."""
        return cls(np.minimum(maxima, _LARGEST_Z), shares)

    def evidence(self, z: Array, family: int) -> Array:
        """Return minus the log of p over share. It keeps growing beyond the largest draw."""
        ordered = self._ordered[family]
        larger = (len(ordered) - 1 - ordered.searchsorted(z)).clip(min=0)
        with np.errstate(divide="ignore"):
            by_rank = np.log(larger / len(ordered))
        by_tail = np.maximum(self._log_rules[family] + log_ndtr(-z), by_rank + np.log(_OF_THE_RANK))
        log_p = np.where(
            by_rank > np.log(_FITTED_TAIL), by_rank, by_tail.clip(max=np.log(_FITTED_TAIL))
        )
        return np.where(z > -np.inf, np.log(self.shares[family]) - log_p, -np.inf)

    def log_levels(self, family: int) -> Array:
        """Return the log of the p-value that this family needs to match each of the draws."""
        return np.asarray(np.log(self.shares[family]) - self._best)

    def draws(self, family: int) -> Array:
        """Return the draws as the z that a rule of this family needs to match each of them."""
        ordered, log_p = self._ordered[family], self.log_levels(family)
        if np.isinf(self._log_rules[family]):
            return np.full(len(ordered), np.inf)
        is_in_tail = log_p <= np.log(_FITTED_TAIL)
        larger = np.exp(log_p.clip(max=0)) * len(ordered) / np.where(is_in_tail, _OF_THE_RANK, 1)
        by_rank = ordered[::-1][larger.round(6).astype(int).clip(max=len(ordered) - 1)]
        by_tail = -ndtri_exp(np.minimum(log_p - self._log_rules[family], -1e-12))
        return np.where(is_in_tail, np.maximum(by_rank, by_tail), by_rank)

    @cached_property
    def _ordered(self) -> Array:
        """Each family's draws in order, by the kind that reaches further."""
        return np.asarray(np.sort(self.maxima).max(axis=0))

    @cached_property
    def _log_rules(self) -> Array:
        """Each family's log K. It is infinite if there are no rules."""
        upper = self._ordered[:, int((1 - _FITTED_TAIL) * self._ordered.shape[1])]
        return np.where(np.isfinite(upper), np.log(_FITTED_TAIL) - log_ndtr(-upper), np.inf)

    @cached_property
    def _best(self) -> Array:
        """The sorted draws of the best evidence, by the kind that gives the larger p-value."""
        best = [self.evidence(self.maxima[:, k], k) for k in range(len(self.shares))]
        return np.asarray(np.sort(np.max(best, axis=0)).max(axis=0))

"""What a budget changes in the list of rules: smaller ones, and cuts that just fit."""

from __future__ import annotations

import math

import numpy as np

from sigtest.arrays import Array
from sigtest.rules.thresholds import threshold_between
from sigtest.tables.columns import CATEGORY, NUMBER
from sigtest.tables.features import Features

_UNSPENT = 0.02  # of the budget, which a cut may give up for a rounder number
_LEAST_SHARE = 1 / 3  # of the budget, above which the smallest rule never lies


def smallest_within(fewest: int, rows: int, budget: float) -> int:
    """Lower the default size of the smallest rule, so that a small budget leaves a choice."""
    return min(fewest, max(math.ceil(_LEAST_SHARE * budget * rows), 10))


def cuts_that_fit(features: Features, weights: Array, budget: float) -> list[list[float]]:
    """For each ordered covariate, cut off as much of either end as the budget allows."""
    found = []
    for j, feature in enumerate(features.columns):
        values, cuts = features.column(j), []
        if budget < 1 and feature.kind != CATEGORY:
            is_present = ~np.isnan(values)
            levels, codes = np.unique(values[is_present], return_inverse=True)
            shares = np.bincount(codes, weights[is_present]) / weights.sum()
            for direction in (1, -1):
                ordered, taken = levels[::direction], np.cumsum(shares[::direction])
                most = int(taken.searchsorted(budget + 1e-12, "right"))
                least = int(taken.searchsorted((1 - _UNSPENT) * budget)) + 1
                if 0 < most < len(levels):
                    ends = sorted([ordered[min(least, most) - 1], ordered[most]])
                    kind = NUMBER if feature.categorical else feature.kind
                    cuts.append(threshold_between(float(ends[0]), float(ends[1]), kind))
        found.append(cuts)
    return found

"""Adjust several p-values for each other, by Romano and Wolf's step-down (2005, 2010).

Each statistic is put on the scale of its own p-value, so that a skewed outcome takes no more of
the level than another. Resampling then only has to show how the outcomes move together.
"""

from __future__ import annotations

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.draws import DRAWS, draw_count
from sigtest.inference.reference import bootstrap_statistics
from sigtest.inference.sample import Sample

_MOST_RESAMPLED = 5_000  # groups; the sums of more are drawn as normal, with their correlations


def step_down(pvalues: Array, errors: Array, sample: Sample) -> Array:
    """Adjust two-sided p-values. `errors` is laid out as for `bootstrap_statistics`."""
    if len(pvalues) == 1:
        return pvalues
    statistics = _draw_together(errors / np.linalg.norm(errors, axis=0), sample)
    count = len(statistics)
    ranks = statistics.argsort(axis=0, kind="stable").argsort(axis=0) + 1
    drawn = 2 * np.minimum(ranks, count + 1 - ranks) / (count + 1)

    order, adjusted = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
    for step, k in enumerate(order):
        remaining = order[step:]
        beaten = (1 + np.sum(drawn[:, remaining].min(axis=1) <= pvalues[k])) / (1 + count)
        # The chance lies between p and Holm's bound, which decide where the draws are too few.
        holm = min(len(remaining) * pvalues[k], 1.0)
        adjusted[k] = holm if pvalues[k] < drawn.min() else np.clip(beaten, pvalues[k], holm)
    adjusted[order] = np.maximum.accumulate(adjusted[order])
    return adjusted


def _draw_together(errors: Array, sample: Sample) -> Array:
    groups = int(errors.any(axis=1).sum())
    if groups <= _MOST_RESAMPLED:
        return bootstrap_statistics(errors, sample, draw_count(sample.alpha, DRAWS, groups)).T
    factor = np.linalg.qr(errors, mode="r")
    return np.asarray(sample.context.rng.normal(size=(DRAWS, len(factor))) @ factor)

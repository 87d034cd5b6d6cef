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
    return step_down_with(pvalues, _draw_together(errors / np.linalg.norm(errors, axis=0), sample))


def step_down_with(pvalues: Array, statistics: Array) -> Array:
    """Adjust two-sided p-values, given a row of statistics for each draw under the hypotheses."""
    count = len(statistics)
    ranks = statistics.argsort(axis=0, kind="stable").argsort(axis=0) + 1
    return step_down_by(pvalues, 2 * np.minimum(ranks, count + 1 - ranks) / (count + 1))


def step_down_by(pvalues: Array, drawn: Array) -> Array:
    """Adjust p-values, given a row of them for each draw under the hypotheses."""
    order, adjusted = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
    # At each step, the smallest drawn p-value of the tests that remain.
    smallest = np.minimum.accumulate(drawn[:, order[::-1]], axis=1)[:, ::-1]
    rising = pvalues[order]
    beaten = (1 + np.sum(smallest <= rising, axis=0)) / (1 + len(drawn))
    # The chance lies between p and Holm's bound, which decide where the draws are too few.
    holm = np.minimum(np.arange(len(rising), 0, -1) * rising, 1.0)
    steps = np.where(rising < drawn.min(), holm, np.clip(beaten, rising, holm))
    adjusted[order] = np.maximum.accumulate(steps)
    return adjusted


def normal_draws(errors: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw normal sums with the covariance of the columns' sums: draws by columns."""
    factor = np.linalg.qr(errors, mode="r")
    return np.asarray(rng.normal(size=(count, len(factor))) @ factor)


def _draw_together(errors: Array, sample: Sample) -> Array:
    groups = int(errors.any(axis=1).sum())
    if groups <= _MOST_RESAMPLED:
        return bootstrap_statistics(errors, sample, draw_count(sample.alpha, DRAWS, groups)).T
    return normal_draws(errors, DRAWS, sample.context.rng)

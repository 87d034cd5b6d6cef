"""Find where the outcome is least noisy, without looking at the arms.

A subgroup with little noise can be significant with a modest effect, which is the paper's point.
The sizes of arm-blind residuals say nothing of the effect's sign, so this search costs no level.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.statistic import z_statistic
from sigtest.inference.tails import average_ranks
from sigtest.rules.boxes import Condition
from sigtest.rules.thresholds import threshold_between
from sigtest.search.axes import Axis
from sigtest.search.candidates import ONE, Candidates
from sigtest.search.rules import ShortRule
from sigtest.tables.features import Features
from sigtest.workers import Workers

# A region that only dodges a few outliers would inflate the level where one arm has a long tail.
# So the ranks of its residuals must be lower by this many standard errors.
_CLEARLY = 4
_WORTHWHILE = 1.03  # times the z of the simpler choice, under a constant effect
_RANKED_ROWS = 50_000


def quiet_region(
    candidates: Candidates,
    features: Features,
    noise: tuple[Array, Array],
    fewest: int,
    workers: Workers,
) -> Axis | None:
    """Return the candidate with the largest z under a constant effect, if it is clearly quieter.

    `noise` holds each row's absolute residual, and the variance that a model expects there.
    """
    sizes, variances = noise
    some = slice(None, None, math.ceil(len(sizes) / _RANKED_ROWS))
    if not variances.max() > _WORTHWHILE**2 * variances.min():
        return None
    rows, totals = candidates.sums([1.0, variances], workers)
    merit = z_statistic(rows, totals) * (rows >= fewest)
    merit /= _WORTHWHILE ** np.minimum(candidates.families / ONE, 2)
    if not (best := int(np.argmax(merit))):
        return None
    conditions = list(candidates.conditions(best))
    for k in range(len(conditions)):
        others = ShortRule((*conditions[:k], *conditions[k + 1 :])).holds(features)
        conditions[k] = _sharpened(conditions[k], features, others, variances, fewest)
    inside = ShortRule(tuple(conditions)).holds(features)
    ranks, within = average_ranks(sizes[some]), inside[some]
    if not 0 < within.sum() < len(within):
        return None
    variance = ranks.var() * (1 / within.sum() + 1 / (~within).sum())
    if z_statistic(ranks[~within].mean() - ranks[within].mean(), variance) < _CLEARLY:
        return None
    return Axis.of_region(inside, tuple(conditions))


def is_uneven(variances: Array, residuals: Array) -> bool:
    """Tell whether a model's variances clearly rank the residuals' sizes, out of fold."""
    some = slice(None, None, math.ceil(len(residuals) / _RANKED_ROWS))
    expected, found = average_ranks(variances[some]), average_ranks(np.abs(residuals[some]))
    terms = (expected - expected.mean()) * (found - found.mean())
    return bool(z_statistic(terms.sum(), np.sum(terms**2)) > _CLEARLY)


def _sharpened(
    condition: Condition, features: Features, others: Array, variances: Array, fewest: int
) -> Condition:
    """Move a cut to the best place of all. Next to a loud region, a few rows too many matter."""
    if condition.levels is not None or math.isfinite(condition.low) == math.isfinite(
        condition.high
    ):
        return condition
    is_upper, values = math.isfinite(condition.low), features.column(condition.feature)
    missing = others & np.isnan(values) & condition.missing
    rows = np.flatnonzero(others & ~np.isnan(values))
    rows = rows[np.argsort(-values[rows] if is_upper else values[rows], kind="stable")]
    counts = missing.sum() + np.arange(1, len(rows))
    totals = variances[missing].sum() + np.cumsum(variances[rows])[:-1]
    merit = z_statistic(counts, totals) * (counts >= fewest) * (np.diff(values[rows]) != 0)
    if not merit.any():
        return condition
    last = int(np.argmax(merit))
    below, above = sorted(values[rows[last : last + 2]].tolist())
    cut = threshold_between(below, above, features.columns[condition.feature].kind)
    return replace(condition, low=cut) if is_upper else replace(condition, high=cut)

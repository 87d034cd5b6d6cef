"""Sets of a category's levels.

The set with the largest z is among the first few levels in order of their sum over its variance
(the paper's Algorithm 2). So the levels are sorted in the data, and again in each draw.
"""

from __future__ import annotations

import numpy as np

from sigtest.arrays import Array
from sigtest.search.axes import Axis, Bins
from sigtest.search.candidates import SETS, Candidates
from sigtest.search.maxima import BinDraws
from sigtest.search.statistics import Observed


def with_sets(candidates: Candidates, terms: Array, squares: Array) -> Candidates:
    """Add each category's promising sets, given what the rows add to a sum and to its variance."""
    axes = [sorted_levels(bins, terms, squares) for bins in candidates.categories]
    pairs = [(len(candidates.axes) + k, 0, SETS + k) for k in range(len(axes))]
    return candidates.adding(axes, pairs, [bins.position for bins in candidates.categories])


def sorted_levels(bins: Bins, terms: Array, squares: Array) -> Axis:
    """Make the axis of the first few levels. One without rows comes last, and is in no set."""
    sums, variances = (np.bincount(bins.codes, x, bins.n_bins) for x in (terms, squares))
    ratios = np.divide(sums, variances, out=np.full(len(sums), -np.inf), where=variances > 0)
    return bins.prefixes(np.argsort(-ratios, kind="stable"))


def largest_of_sets(draws: BinDraws, bins: Bins, observed: Observed, weights: Array) -> Array:
    """Return the largest statistic in each draw, among the sets of an allowed size."""
    tiny, heterogeneity = 1e-6 * draws.expected.sum() + 1e-300, observed.heterogeneity
    shares = heterogeneity * draws.masses[:, None] / draws.masses.sum()
    sums = draws.sums - shares * draws.sums.sum(axis=0)
    order = np.argsort(-sums / np.maximum(draws.variances, tiny), axis=0)
    share = np.cumsum(shares[order, 0], axis=0)

    def of_sets(variances: Array) -> Array:
        inside = np.cumsum(variances, axis=0)
        return np.maximum((1 - 2 * share) * inside + share**2 * inside[-1], tiny)

    variances = of_sets(np.take_along_axis(draws.variances, order, 0))
    expected = of_sets(draws.expected[order])
    variances = np.maximum(variances, of_sets(draws.floors[order]))
    if draws.covariance is not None:
        variances = variances / expected * _variances_of_sets(draws.covariance, order, share)
    z = np.cumsum(np.take_along_axis(sums, order, 0), axis=0) / np.sqrt(np.maximum(variances, tiny))
    rows, masses = (
        np.cumsum(np.bincount(bins.codes, x, bins.n_bins)[order], axis=0) for x in (None, weights)
    )
    is_listed = (rows >= observed.fewest) & (masses <= (observed.budget + 1e-12) * masses[-1])
    if heterogeneity:
        z, is_listed = np.abs(z), is_listed & (rows[-1] - rows >= observed.fewest)
    return np.asarray(z.max(axis=0, where=is_listed, initial=-np.inf))


def _variances_of_sets(covariance: Array, order: Array, share: Array) -> Array:
    """Return the variance of (a set's sum) - share (the whole sum), adding one level at a time."""
    with_set, inside = np.zeros(order.shape[::-1]), np.zeros(order.shape)
    every = np.arange(order.shape[1])
    for k, levels in enumerate(order):
        inside[k] = 2 * with_set[every, levels] + covariance[levels, levels]
        with_set += covariance[levels]
    with_whole = np.cumsum(covariance.sum(axis=1)[order], axis=0)
    return np.asarray(
        np.cumsum(inside, axis=0) - 2 * share * with_whole + share**2 * covariance.sum()
    )

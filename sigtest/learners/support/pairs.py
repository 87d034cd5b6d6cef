"""The best pair of conditions, for a subgroup that neither condition reveals by itself."""

from __future__ import annotations

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.statistic import variance_of_sum
from sigtest.kernels.criteria import COUNT, SQUARE, TOTAL, TREATED, Growth
from sigtest.learners.training import TrainingSet
from sigtest.models.binned import Binned
from sigtest.models.trees import Forest

_FIFTHS = np.arange(1, 5) / 5  # a coarse grid, since finer cuts would mostly fit noise
_MOST_CONDITIONS = 64  # only the most promising are paired, which bounds the work
_BLOCK_ROWS = 20_000


def best_pair(training: TrainingSet, growth: Growth) -> Forest | None:
    """Return the tree that selects the best pair, or None if no pair is large enough and gains."""
    binned, stats = training.binned, training.stats
    conditions = _promising(binned, stats, growth.min_leaf)
    if not conditions:
        return None
    sums = np.zeros((4, len(conditions), len(conditions)))
    for start in range(0, len(training), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        meets = np.array([bins[binned.codes[j, rows]] for j, bins in conditions], dtype=float)
        sums += [(meets * column) @ meets.T for column in stats[rows].T]
    variances = variance_of_sum(sums[TOTAL], sums[SQUARE], len(training))
    merits = training.goal.merit(sums[TOTAL], variances, len(training))
    smaller_arm = np.minimum(sums[TREATED], sums[COUNT] - sums[TREATED])
    merits = merits * (sums[COUNT] >= growth.min_leaf) * (smaller_arm >= growth.min_arm)
    if not merits.max() > 0:
        return None
    tree, node = Forest.empty(5, int(binned.n_bins.max())), 0
    for step, i in enumerate(np.unravel_index(np.argmax(merits), merits.shape)):
        j, bins = conditions[i]
        goes_left = bins if bins[0] else ~bins  # low values go left
        tree.set_split(node, 2 * step + 1, binned, j, goes_left)
        node = 2 * step + (1 if bins[0] else 2)
    tree.value[node] = 1.0
    return tree


def _promising(binned: Binned, stats: Array, fewest: int) -> list[tuple[int, Array]]:
    """List the conditions whose rows most exceed the mean, each as a feature and its bins."""
    centered = stats[:, TOTAL] - stats[:, TOTAL].mean()
    found = []
    for j, codes in enumerate(binned.codes):
        counts = np.bincount(codes, minlength=binned.n_bins[j])
        totals, every = np.bincount(codes, centered, len(counts)), np.arange(len(counts))
        if binned.unordered[j]:
            sides = [every == level for level in np.flatnonzero(counts >= fewest)]
        else:
            below = np.searchsorted(np.cumsum(counts), _FIFTHS * len(codes))
            # A heavily tied value is cut off on both sides, or a rare 0 would have no cut.
            tied = below[counts[below] > _FIFTHS[0] * len(codes)]
            sides = [every <= cut for cut in np.union1d(below, tied - 1)]
        for bins in sides + [~side for side in sides]:
            if fewest <= (rows := counts[bins].sum()) < len(codes):
                found.append((totals[bins].sum() / np.sqrt(rows), j, bins))
    found.sort(key=lambda entry: -entry[0])
    return [(j, bins) for _, j, bins in found[:_MOST_CONDITIONS]]

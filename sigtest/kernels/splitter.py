"""Find one node's best split: the two inner loops of the paper's Algorithm 1."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sigtest.arrays import Array
from sigtest.kernels.compiler import ZERO, formula, helper, table_of_four, uniform
from sigtest.kernels.criteria import NOTHING, POWER, SQUARES, Growth, NodeView, margin
from sigtest.kernels.histogram import (
    NO_CUT,
    BinCut,
    Histogram,
    best_cut,
    best_plain_cut,
    fill,
    order_levels,
    write,
)


class Table(NamedTuple):
    """The training rows: bin codes (features by rows), and what each row adds to the sums."""

    codes: Array
    n_bins: Array
    unordered: Array
    stats: Array


class Scratch(NamedTuple):
    """The grower's working arrays. Allocating them in Python spares numba compiling that."""

    histogram: Histogram
    best_bins: Array  # the occupied bins of the best feature so far, in the order of its scan
    goes_left: Array  # by bin
    features: Array  # in the order in which they are tried
    inside: Array  # the tree's sample, sorted by node
    spare: Array

    @classmethod
    def allocate(cls, n_features: int, most_bins: int, most_rows: int) -> Scratch:
        """Make room for trees of this size."""
        histogram = Histogram(
            sums=table_of_four(most_bins),
            seen=np.zeros(most_bins // 64 + 1, np.uint64),
            used=np.zeros(most_bins + 1, np.uint16),
            keys=np.zeros(most_bins),
        )
        return cls(
            histogram,
            np.zeros(most_bins + 1, np.uint16),
            np.zeros(most_bins, np.uint8),
            np.zeros(n_features, np.int64),
            *(np.empty(most_rows + 1, np.uint32) for _ in range(2)),
        )


class Split(NamedTuple):
    """A feature, its best cut, and how many bins of `Scratch.best_bins` the node occupies."""

    feature: int
    cut: BinCut
    n_bins: int


@helper
def best_split(
    table: Table, rows: Array, node: NodeView, growth: Growth, scratch: Scratch, random: Array
) -> Split:
    """Try the features, or a random subset of them, and keep the best cut of any."""
    features, histogram = scratch.features, scratch.histogram
    tried = growth.max_features if 0 < growth.max_features < len(features) else len(features)
    best, is_coarse = Split(ZERO, BinCut(NO_CUT, ZERO, False, node.sums), ZERO), False
    for i in range(tried + 1):
        if i < tried:
            if tried < len(features):
                pick = i + int(uniform(random) * (len(features) - i))
                features[i], features[pick] = features[pick], features[i]
            j, to_beat = features[i], best.cut.value
            shift = _coarsening(table, j, len(rows), growth)
        elif is_coarse:  # one more round, for the winner on all its bins
            j, to_beat, shift = best.feature, NO_CUT, ZERO
            best = Split(j, BinCut(NO_CUT, ZERO, False, node.sums), ZERO)
        else:
            break
        found = fill(histogram, table.codes[j], table.n_bins[j], shift, rows, table.stats)
        cut = _scan(histogram, found, table.unordered[j], node, growth, random)
        if cut.value > margin(to_beat):
            best, is_coarse = Split(j, cut, found), shift > 0
            for k in range(found):
                scratch.best_bins[np.uint64(k)] = histogram.used[np.uint64(k)]
        for k in range(found):
            write(histogram.sums, histogram.used[np.uint64(k)], NOTHING)
    return best


@formula
def _coarsening(table: Table, j: int, n_rows: int, growth: Growth) -> int:
    """Return how often to halve a feature's bins, so that it competes on `coarse_bins`."""
    shift = ZERO
    if 0 < growth.coarse_bins < n_rows and not table.unordered[j]:
        while table.n_bins[j] >> shift > growth.coarse_bins:
            shift += 1
    return shift


@formula
def _scan(
    histogram: Histogram, found: int, unordered: bool, node: NodeView, growth: Growth, random: Array
) -> BinCut:
    has_gaps = histogram.used[0] == 0
    plain = growth.criterion in (POWER, SQUARES) and not growth.n_thresholds
    if plain and not has_gaps and not unordered:
        return best_plain_cut(histogram, found, node, growth)
    if unordered:
        order_levels(histogram, found)
    return best_cut(histogram, found, unordered, node, growth, random)

"""Features as bin codes, computed once for all trees and folds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse

from sigtest.arrays import Array
from sigtest.kernels.binning import add_by_bin, add_by_pair, bin_values, sum_of_bins
from sigtest.tables.columns import CATEGORY
from sigtest.tables.features import Features
from sigtest.workers import Workers

EXACT_ROWS = 2048  # up to here every distinct value has a bin of its own
MAX_BINS = 255
_SAMPLE_ROWS = 50_000  # bin edges are quantiles of this many rows


@dataclass(frozen=True)
class Binned:
    """Codes (features by rows), and for ordered features the values between codes."""

    codes: Array
    n_bins: Array
    unordered: Array
    edges: tuple[Array, ...]

    def take(self, rows: Array) -> Binned:
        """Select rows by position."""
        return replace(self, codes=np.ascontiguousarray(self.codes.take(rows, axis=1)))


@dataclass(frozen=True)
class RowBins:
    """The same codes as rows by features, for tables with a value for every bin of every feature.

    `starts` has the place of each feature's first bin in such a table.
    """

    codes: Array
    starts: Array

    @classmethod
    def of(cls, binned: Binned) -> RowBins:
        """Turn the codes around."""
        starts = np.append(0, np.cumsum(binned.n_bins)).astype(np.uint64)
        return cls(np.ascontiguousarray(binned.codes.T), starts)

    def take(self, rows: Array) -> RowBins:
        """Select rows by position."""
        return replace(self, codes=self.codes[rows])

    def indicators(self) -> sparse.csr_matrix:
        """Return rows by the bins of all features, with a 1 in the row's bin of each."""
        rows, count = self.codes.shape
        columns = (self.codes + self.starts[:-1].astype(np.int32)).ravel()
        pointers = np.arange(rows + 1) * count
        shape = (rows, int(self.starts[-1]))
        return sparse.csr_matrix((np.ones(len(columns)), columns, pointers), shape=shape)

    def totals(self, values: Array) -> Array:
        """Add the rows' values up into a table."""
        totals = np.zeros(self.starts[-1])
        add_by_bin(self.codes, self.starts, np.ascontiguousarray(values), totals)
        return totals

    def pair_totals(self, values: Array) -> Array:
        """Add the rows' values up for every two bins."""
        totals = np.zeros((self.starts[-1], self.starts[-1]))
        add_by_pair(self.codes, self.starts, values, totals)
        return np.asarray(totals + totals.T + np.diag(self.totals(values)))

    def values(self, table: Array) -> Array:
        """Give each row the sum of a table's values for its bins."""
        out = np.empty(len(self.codes))
        sum_of_bins(self.codes, self.starts, table, out)
        return out


def bin_codes(values: Array, edges: Array) -> Array:
    """Return 1 + the number of edges at or below each value, and 0 for a missing one."""
    padded = np.full(1 << len(edges).bit_length(), np.inf)
    padded[: len(edges)] = edges
    codes = np.empty(len(values), np.uint16)
    bin_values(np.ascontiguousarray(values, float), padded[_tree_order(len(padded))], codes)
    return codes


@cache
def _tree_order(size: int) -> Array:
    """Order sorted places level by level: one unused, the median, the quartiles, and so on."""
    steps = (size >> level for level in range(1, size.bit_length()))
    return np.concatenate([[size - 1], *(np.arange(step - 1, size, 2 * step) for step in steps)])


def bin_features(features: Features, workers: Workers, max_bins: int | None = None) -> Binned:
    """Bin the features: exactly if there are few rows, else at quantiles."""
    most = max_bins or (EXACT_ROWS if len(features) <= EXACT_ROWS else MAX_BINS)
    codes = np.empty((len(features.columns), len(features)), dtype=np.uint16)
    sample = features.thinned(_SAMPLE_ROWS)

    def one(j: int) -> Array:
        feature = features.columns[j]
        if feature.categorical:
            edges = np.arange(len(feature.levels) - 1) + 0.5
        else:
            edges = _edges(sample.column(j), most)
        codes[j] = bin_codes(features.column(j), edges)
        return edges

    edges = tuple(workers.for_rows(len(features)).map(one, range(len(codes))))
    n_bins = np.array([len(part) + 2 for part in edges], dtype=np.int64)
    unordered = np.array([feature.kind == CATEGORY for feature in features.columns], dtype=bool)
    return Binned(codes, n_bins, unordered, edges)


def _edges(values: Array, most: int) -> Array:
    ordered = np.sort(values[~np.isnan(values)])
    steps = np.flatnonzero(ordered[1:] > ordered[:-1]) + 1
    if len(steps) >= most:
        wanted = np.arange(1, most) * (len(ordered) / most)
        after = np.searchsorted(steps, wanted).clip(max=len(steps) - 1)
        # A heavily tied value takes several quantiles; it gets an edge on both sides.
        before = after[1:][after[1:] == after[:-1]] - 1
        steps = steps[np.union1d(after, before.clip(min=0))]
    below, above = ordered[steps - 1], ordered[steps]
    middle = below + (above - below) / 2
    return np.where(middle > below, middle, above)

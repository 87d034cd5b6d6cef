"""From values to bin codes. Code 0 stands for a missing value."""

from __future__ import annotations

import numpy as np

from sigtest.arrays import Array
from sigtest.kernels.compiler import kernel


@kernel
def bin_values(values: Array, tree: Array, codes: Array) -> None:
    """Write 1 + the number of edges at or below each value.

    `tree` has the edges as a full binary search tree: the root at 1, and the children of node k
    at 2k and 2k + 1. A step down is then a sum, which no compiler turns into an unpredictable
    branch. A whole block of values takes each step together, so that none waits for the one before.
    """
    for start in range(0, len(values), 512):
        block, node = values[start : start + 512], codes[start : start + 512]
        for i in range(len(block)):
            node[i] = 1
        leaves = 1
        while leaves < len(tree):
            for i in range(len(block)):
                node[i] = 2 * node[i] + (tree[node[i]] <= block[i])
            leaves *= 2
        for i in range(len(block)):
            node[i] = node[i] - leaves + (block[i] == block[i])


@kernel
def add_by_bin(codes: Array, starts: Array, values: Array, totals: Array) -> None:
    """Add each row's value to its bin of every feature. `codes` are rows by features."""
    for i in range(len(codes)):
        for j in range(codes.shape[1]):
            totals[starts[j] + np.uint64(codes[i, j])] += values[i]


@kernel
def sum_of_bins(codes: Array, starts: Array, table: Array, out: Array) -> None:
    """Give each row the sum of the table's values for its bins."""
    for i in range(len(codes)):
        total = 0.0
        for j in range(codes.shape[1]):
            total += table[starts[j] + np.uint64(codes[i, j])]
        out[i] = total


@kernel
def add_by_pair(codes: Array, starts: Array, values: Array, totals: Array) -> None:
    """Add each row's value to its pair of bins of every two features, below the diagonal."""
    for i in range(len(codes)):
        for j in range(codes.shape[1]):
            row = totals[starts[j] + np.uint64(codes[i, j])]
            for k in range(j):
                row[starts[k] + np.uint64(codes[i, k])] += values[i]

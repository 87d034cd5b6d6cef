"""The one tree grower: the outer loop of the paper's Algorithm 1.

It goes breadth first, because most criteria depend on the whole tree.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sigtest.arrays import Array
from sigtest.kernels.compiler import ZERO, formula, helper, kernel
from sigtest.kernels.criteria import (
    CONTRAST,
    COUNT,
    NOTHING,
    RUNNING,
    SQUARE,
    SQUARES,
    TOTAL,
    WEIGHT,
    WEIGHTS,
    Growth,
    NodeView,
    Sums,
    TreeSums,
    best_labels,
    leaf_value,
    margin,
    minus,
    plus,
    running,
    tree_value,
    with_leaf,
)
from sigtest.kernels.histogram import read, write
from sigtest.kernels.splitter import Scratch, Split, Table, best_split

# Columns of `Nodes.structure`. The right child follows the left; a leaf has LEFT 0.
# The last two delimit the node's rows in the tree's sample.
FEATURE, CUT, MISSING_LEFT, LEFT, PARENT, DEPTH, START, STOP = range(8)
# Columns of `Nodes.values`, after the four sums. PART is a leaf's part of a criterion that adds
# up over leaves, and GAIN is the rise in z^2 from the node's split.
LABEL, PART, GAIN = range(4, 7)
# A cut above every code: the split parts missing from present values.
ALL_PRESENT = 65535
# Keeps rounding error in a constant node from passing for a signal.
_ROUNDING = 1e-5


class Nodes(NamedTuple):
    """One row for each node. `members` has a bit for each level that goes left."""

    structure: Array
    values: Array
    members: Array

    @classmethod
    def allocate(cls, count: int, member_bytes: int) -> Nodes:
        """Make room for this many nodes."""
        members = np.zeros((count, member_bytes), np.uint8)
        return cls(np.zeros((count, STOP + 1), np.int32), np.zeros((count, GAIN + 1)), members)


class Draws(NamedTuple):
    """For each tree: how often each row is in its sample, and its seed."""

    counts: Array
    seeds: Array


@kernel
def grow_trees(table: Table, growth: Growth, draws: Draws, scratch: Scratch, nodes: Nodes) -> int:
    """Fill the zeroed nodes, and count them."""
    free = ZERO
    for tree in range(len(draws.counts)):
        _start_root(draws.counts[tree], scratch, nodes.structure, free)
        free = _grow(table, growth, draws.seeds[tree : tree + 1], scratch, nodes, free)
    return free


@helper
def _start_root(counts: Array, scratch: Scratch, structure: Array, root: int) -> None:
    """List the rows of the tree's sample, each as often as it is drawn."""
    n_inside = 0
    for row in range(len(counts)):
        for _ in range(counts[row]):
            scratch.inside[np.uint64(n_inside)] = row
            n_inside += 1
    structure[root, PARENT], structure[root, STOP] = root, n_inside
    for i in range(len(scratch.features)):
        scratch.features[i] = i


@helper
def _grow(
    table: Table, growth: Growth, random: Array, scratch: Scratch, nodes: Nodes, root: int
) -> int:
    """Grow one tree from node `root` on, and return the number of the next free node."""
    structure, values = nodes.structure, nodes.values
    whole = NOTHING
    for i in range(structure[root, STOP]):
        whole = plus(whole, read(table.stats, scratch.inside[np.uint64(i)]))
    write(values, root, whole)
    tree = NOTHING
    if growth.criterion < CONTRAST and whole[TOTAL] > 0:  # start from "everyone"
        values[root, LABEL] = 1.0
        tree = with_leaf(tree, whole, 1.0, 1.0)

    free, here = root + 1, root - 1
    while here + 1 < free:  # the queue is the nodes not yet visited
        here += 1
        if structure[here, DEPTH] >= growth.max_depth or values[here, COUNT] < 2 * growth.min_leaf:
            continue
        rows = scratch.inside[structure[here, START] : structure[here, STOP]]
        node, current = _take_out(values, here, table.stats, rows, tree, whole, growth)
        split = best_split(table, rows, node, growth, scratch, random)
        best = split.cut.value
        if best <= margin(current) or _as_z(best) - _as_z(current) < growth.min_gain:
            continue
        values[here, GAIN] = best - current
        tree = _put_children(values, free, split.cut.left, node, growth)
        _write_split(nodes, here, split, node.sums, table, scratch)
        _divide_rows(structure, here, free, table.codes[split.feature], scratch)
        free += 2
    return free


@formula
def _as_z(value: float) -> float:
    """Turn a criterion's value, a signed square, into a z."""
    return math.copysign(math.sqrt(abs(value)), value)


@formula
def _take_out(
    values: Array, here: int, stats: Array, rows: Array, tree: TreeSums, whole: Sums, growth: Growth
) -> tuple[NodeView, float]:
    """Return the tree without this leaf, and the value that a split of the leaf must beat."""
    sums = read(values, here)
    if growth.criterion < WEIGHTS:
        others = with_leaf(tree, sums, values[here, LABEL], -1.0)
        return NodeView(sums, others, whole, 0.0), tree_value(tree, whole, growth)
    noise = _noise(stats, rows, sums, growth.criterion)
    own = leaf_value(sums, noise, growth)
    if growth.criterion == SQUARES:  # each split is judged by its own gain
        return NodeView(sums, running(-own), whole, noise), 0.0
    rest = tree[RUNNING] - values[here, PART]
    return NodeView(sums, running(rest), whole, noise), rest + own


@helper
def _noise(stats: Array, rows: Array, node: Sums, criterion: int) -> float:
    """Return the variance of one row of the node, as `leaf_value` wants it."""
    if criterion != SQUARES:
        return node[SQUARE] / node[COUNT] + 1e-300
    mean, spread = node[TOTAL] / node[WEIGHT], 0.0
    for i in range(len(rows)):
        residual = stats[rows[i], TOTAL] - mean * stats[rows[i], WEIGHT]
        spread += residual * residual
    return spread / node[WEIGHT] + _ROUNDING * mean * mean + 1e-300


@formula
def _put_children(
    values: Array, child: int, left: Sums, node: NodeView, growth: Growth
) -> TreeSums:
    """Write the two children's sums and labels, and return the tree with them in it."""
    right = minus(node.sums, left)
    write(values, child, left)
    write(values, child + 1, right)
    if growth.criterion >= WEIGHTS:
        values[child, PART] = leaf_value(left, node.noise, growth)
        values[child + 1, PART] = leaf_value(right, node.noise, growth)
        return running(node.others[RUNNING] + values[child, PART] + values[child + 1, PART])
    _, first, second = best_labels(left, right, node, growth)
    values[child, LABEL], values[child + 1, LABEL] = first, second
    return with_leaf(with_leaf(node.others, left, first, 1.0), right, second, 1.0)


@helper
def _write_split(
    nodes: Nodes, here: int, split: Split, sums: Sums, table: Table, scratch: Scratch
) -> None:
    """Decide for every bin of the feature whether it goes left, and store that in the node."""
    goes_left, bins, last = scratch.goes_left, scratch.best_bins, split.cut.position
    # What the node has not seen, be it a level or a missing value, joins the larger child.
    larger_left = split.cut.left[COUNT] >= sums[COUNT] - split.cut.left[COUNT]
    cut, n_bins = ALL_PRESENT, table.n_bins[split.feature]
    if table.unordered[split.feature]:
        for code in range(n_bins):
            goes_left[code] = larger_left
        for k in range(split.n_bins):
            goes_left[bins[k]] = k <= last
        for code in range(n_bins):
            nodes.members[here, code >> 3] |= goes_left[code] << (code & 7)
    else:
        if last + 1 < split.n_bins:
            cut = (bins[last] + bins[last + 1] - 1) // 2
        for code in range(n_bins):
            goes_left[code] = code <= cut
        goes_left[0] = split.cut.missing_left if bins[0] == 0 else larger_left
    nodes.structure[here, FEATURE], nodes.structure[here, CUT] = split.feature, cut
    nodes.structure[here, MISSING_LEFT] = goes_left[0]


@helper
def _divide_rows(structure: Array, here: int, child: int, codes: Array, scratch: Scratch) -> None:
    """Link a node to its two children, and hand each its rows."""
    structure[here, LEFT] = child
    low, high = structure[here, START], structure[here, STOP]
    middle = low + _partition(codes, scratch.goes_left, scratch.inside[low:high], scratch.spare)
    structure[child, START], structure[child, STOP] = low, middle
    structure[child + 1, START], structure[child + 1, STOP] = middle, high
    for node in range(child, child + 2):
        structure[node, PARENT], structure[node, DEPTH] = here, structure[here, DEPTH] + 1


@helper
def _partition(codes: Array, goes_left: Array, rows: Array, spare: Array) -> int:
    """Move the rows that go left to the front, keeping their order, and count them."""
    n_left = n_right = np.uint64(0)
    for i in range(len(rows)):
        row = rows[i]
        side = np.uint64(goes_left[codes[row]])
        rows[n_left] = spare[n_right] = row
        n_left += side
        n_right += np.uint64(1) - side
    for j in range(n_right):
        rows[n_left + np.uint64(j)] = spare[j]
    return np.int64(n_left)  # type: ignore[return-value]

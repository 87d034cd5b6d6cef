"""Send rows down fitted trees, by their raw values or by their bins."""

from __future__ import annotations

import numpy as np

from sigtest.arrays import Array
from sigtest.kernels.compiler import helper, kernel
from sigtest.kernels.grower import CUT, DEPTH, FEATURE, LEFT, MISSING_LEFT, Nodes

_BLOCK_ROWS = 2048  # whose places stay in the processor's fastest cache


@kernel
def add_leaf_values(
    block: Array,
    feature: Array,
    threshold: Array,
    missing_left: Array,
    left: Array,
    members: Array,
    value: Array,
    spans: Array,
    orders: Array,
    out: Array,
) -> None:
    """Add every tree's leaf value to `out`, for a block of features by rows.

    Rows move node by node, not one by one, which needs no unpredictable branch. A NaN
    threshold marks a split by levels. `spans` (nodes by 2, filled with -1) and `orders`
    (2 by rows) are working space.
    """
    rows, spare = orders[0], orders[1]
    for node in range(len(left)):
        if spans[node, 0] < 0:  # no parent has reached it, so a new tree starts here
            spans[node, 0], spans[node, 1] = 0, len(out)
            for i in range(len(out)):
                rows[i] = i
        start, stop = np.uint64(spans[node, 0]), np.uint64(spans[node, 1])
        child = left[node]
        if child == 0:
            for i in range(start, stop):
                out[rows[i]] += value[node]
            continue
        column, cut, absent = block[feature[node]], threshold[node], missing_left[node]
        n_left, n_right = start, np.uint64(0)
        for i in range(start, stop):
            row = rows[i]
            x = column[row]
            if cut == cut:
                side = np.uint64((x < cut) | (absent & (x != x)))
            else:
                code = int(x) + 1 if 0 <= x < 8 * members.shape[1] - 1 else 0
                side = np.uint64((members[node, code >> 3] >> (code & 7)) & 1)
            rows[n_left] = spare[n_right] = row
            n_left += side
            n_right += np.uint64(1) - side
        for i in range(n_right):
            rows[n_left + np.uint64(i)] = spare[i]
        spans[child, 0], spans[child, 1] = start, n_left
        spans[child + 1, 0], spans[child + 1, 1] = n_left, stop


@kernel
def find_leaves(codes: Array, unordered: Array, nodes: Nodes, leaves: Array) -> None:
    """Write each row's leaf in each tree, for bin codes that are features by rows.

    Each node looks at a whole block of rows, which vector instructions make quick.
    """
    structure = nodes.structure
    for start in range(0, codes.shape[1], _BLOCK_ROWS):
        tree, stop = -1, start + _BLOCK_ROWS
        for node in range(len(structure)):
            tree += structure[node, DEPTH] == 0
            j = structure[node, FEATURE]
            left = structure[node, LEFT]
            places = leaves[tree][start:stop]
            if structure[node, DEPTH] == 0:
                for i in range(len(places)):
                    places[i] = node
            if left and unordered[j]:
                _pass_on_by_level(places, node, left, codes[j][start:stop], nodes.members[node])
            elif left:
                low, high = 1 - structure[node, MISSING_LEFT], structure[node, CUT]
                _pass_on_by_cut(places, node, left, codes[j][start:stop], low, high)


@helper
def _pass_on_by_cut(
    places: Array, node: int, left: int, codes: Array, lowest: int, highest: int
) -> None:
    """Move a node's rows to its left child if their code is in this range, else to the right."""
    here, low, high = np.int32(node), np.uint16(lowest), np.uint16(highest)
    for i in range(len(places)):
        code, place = codes[i], places[i]
        child = np.int32(left + ((code < low) | (code > high)))
        places[i] = child if place == here else place


@helper
def _pass_on_by_level(places: Array, node: int, left: int, codes: Array, members: Array) -> None:
    """Move a node's rows to its left child if their level is a member, else to the right."""
    for i in range(len(places)):
        if places[i] == node:
            places[i] = left + 1 - ((members[codes[i] >> 3] >> (codes[i] & 7)) & 1)


@kernel
def add_out_of_bag(value: Array, leaves: Array, is_outside: Array, out: Array) -> None:
    """Add the values of each row's `leaves`, trees by rows, in the trees that did not draw it."""
    for tree in range(len(leaves)):
        for i in range(len(out)):
            out[i] += value[np.uint64(leaves[tree, i])] * is_outside[tree, i]

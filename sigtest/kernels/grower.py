"""The one tree grower. Breadth first, because most criteria depend on the whole tree."""

from __future__ import annotations

import math

import numpy as np

from sigtest.kernels.compiler import ZERO, Array, formula, helper, kernel, table_of_four, uniform
from sigtest.kernels.criteria import (
    CONTRAST,
    COUNT,
    POWER,
    SQUARE,
    SQUARES,
    TOTAL,
    WEIGHT,
    WEIGHTS,
    Growth,
    State,
    Sums,
    best_labels,
    leaf_value,
    margin,
    minus,
    plus,
    tree_value,
    with_leaf,
)
from sigtest.kernels.histogram import (
    NO_CUT,
    best_cut,
    best_plain_cut,
    fill,
    order_levels,
    read,
    write,
)

# Columns of the integer node table. The right child follows the left; a leaf has LEFT 0.
# The last four delimit the node's rows inside and outside the tree's sample.
FEATURE, CUT, MISSING_LEFT, LEFT, PARENT, DEPTH, START, STOP, OUT_START, OUT_STOP = range(10)
# Columns of the real node table, after the four sums. SCORE is a leaf's part of a criterion
# that adds up over leaves, and GAIN is the rise in z^2 from the node's split.
LABEL, SCORE, GAIN = range(4, 7)
# A cut above every code: the split parts missing from present values.
ALL_PRESENT = 65535


@formula
def _root(value: float) -> float:
    return math.copysign(math.sqrt(abs(value)), value)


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


@helper
def _noise(stats: Array, rows: Array, node: Sums, criterion: int) -> float:
    """Return the variance of one row of the node, as `leaf_value` wants it."""
    if criterion != SQUARES:
        return node[SQUARE] / node[COUNT] + 1e-300
    mean, spread = node[TOTAL] / node[WEIGHT], 0.0
    for i in range(len(rows)):
        residual = stats[rows[i], TOTAL] - mean * stats[rows[i], WEIGHT]
        spread += residual * residual
    # The floor keeps rounding error in a constant node from passing for a signal.
    return spread / node[WEIGHT] + 1e-5 * mean * mean + 1e-300


@helper
def _grow(
    codes: Array,
    n_bins: Array,
    unordered: Array,
    stats: Array,
    growth: Growth,
    random: Array,
    inside: Array,
    outside: Array,
    scratch: tuple[Array, ...],
    links: Array,
    reals: Array,
    members: Array,
    root: int,
) -> int:
    """Grow one tree from node `root` on, and return the number of the next free node."""
    bins, seen, used, chosen, keys, goes_left, features, spare = scratch
    additive = growth.criterion >= WEIGHTS
    plain = growth.criterion in (POWER, SQUARES) and not growth.n_thresholds
    whole = (0.0, 0.0, 0.0, 0.0)
    for i in range(len(inside)):
        whole = plus(whole, read(stats, inside[i]))
    write(reals, root, whole)
    links[root, PARENT], links[root, STOP], links[root, OUT_STOP] = root, len(inside), len(outside)
    state: State = (0.0, 0.0, 0.0, 0.0)
    if growth.criterion < CONTRAST and whole[TOTAL] > 0:
        reals[root, LABEL] = 1.0
        state = with_leaf(state, whole, 1.0, 1.0)
    for i in range(len(features)):
        features[i] = i
    tried = growth.max_features if 0 < growth.max_features < len(features) else len(features)

    free, here = root + 1, root - 1
    while here + 1 < free:
        here += 1
        node = read(reals, here)
        if links[here, DEPTH] >= growth.max_depth or node[COUNT] < 2 * growth.min_leaf:
            continue
        rows = inside[links[here, START] : links[here, STOP]]
        noise = 0.0
        if additive:
            noise = _noise(stats, rows, node, growth.criterion)
            own = leaf_value(node, noise, growth)
            if growth.criterion == SQUARES:
                others, current = (-own, 0.0, 0.0, 0.0), 0.0
            else:
                others = (state[0] - reals[here, SCORE], 0.0, 0.0, 0.0)
                current = others[0] + own
        else:
            others = with_leaf(state, node, reals[here, LABEL], -1.0)
            current = tree_value(state, whole, growth)

        best, feature, position, missing_left, left, n_chosen = NO_CUT, 0, 0, False, node, 0
        coarse = False
        for i in range(tried + 1):
            j, shift = feature, ZERO
            if i < tried:
                if tried < len(features):
                    pick = i + int(uniform(random) * (len(features) - i))
                    features[i], features[pick] = features[pick], features[i]
                j = features[i]
                if 0 < growth.coarse_bins < len(rows) and not unordered[j]:
                    while n_bins[j] >> shift > growth.coarse_bins:
                        shift += 1
            elif coarse:  # one more round, for the winner on all its bins
                best = NO_CUT
            else:
                break
            found = fill(codes[j], n_bins[j], shift, rows, stats, bins, seen, used)
            if plain and used[0] and not unordered[j]:
                cut_found = best_plain_cut(bins, used, found, node, others, whole, noise, growth)
            else:
                if unordered[j]:
                    order_levels(bins, used, found, keys)
                cut_found = best_cut(
                    bins, used, found, unordered[j], node, others, whole, noise, growth, random
                )
            value, at, side, sums = cut_found
            for k in range(found):
                write(bins, used[np.uint64(k)], (0.0, 0.0, 0.0, 0.0))
            if value > margin(best):
                best, feature, position, missing_left, left = value, j, at, side, sums
                used, chosen, n_chosen, coarse = chosen, used, found, shift > 0
        if best <= margin(current) or _root(best) - _root(current) < growth.min_gain:
            continue

        right = minus(node, left)
        write(reals, free, left)
        write(reals, free + 1, right)
        if additive:
            reals[free, SCORE] = leaf_value(left, noise, growth)
            reals[free + 1, SCORE] = leaf_value(right, noise, growth)
            state = (others[0] + reals[free, SCORE] + reals[free + 1, SCORE], 0.0, 0.0, 0.0)
        else:
            _, first, second = best_labels(left, right, others, whole, growth)
            reals[free, LABEL], reals[free + 1, LABEL] = first, second
            state = with_leaf(with_leaf(others, left, first, 1.0), right, second, 1.0)
        reals[here, GAIN] = best - current

        # What the node has not seen, be it a level or a missing value, joins the larger child.
        larger_left = left[COUNT] >= right[COUNT]
        cut = ALL_PRESENT
        if unordered[feature]:
            for code in range(n_bins[feature]):
                goes_left[code] = larger_left
            for k in range(n_chosen):
                goes_left[chosen[k]] = k <= position
            for code in range(n_bins[feature]):
                members[here, code >> 3] |= goes_left[code] << (code & 7)
        else:
            if position + 1 < n_chosen:
                cut = (chosen[position] + chosen[position + 1] - 1) // 2
            for code in range(n_bins[feature]):
                goes_left[code] = code <= cut
            goes_left[0] = missing_left if chosen[0] == 0 else larger_left
        links[here, FEATURE], links[here, CUT], links[here, LEFT] = feature, cut, free
        links[here, MISSING_LEFT] = goes_left[0]

        for start, stop, order in ((START, STOP, inside), (OUT_START, OUT_STOP, outside)):
            low, high = links[here, start], links[here, stop]
            middle = low + _partition(codes[feature], goes_left, order[low:high], spare)
            links[free, start], links[free, stop] = low, middle
            links[free + 1, start], links[free + 1, stop] = middle, high
        for child in range(free, free + 2):
            links[child, PARENT], links[child, DEPTH] = here, links[here, DEPTH] + 1
        free += 2
    return free


@kernel
def grow_trees(
    codes: Array,
    n_bins: Array,
    unordered: Array,
    stats: Array,
    growth: Growth,
    samples: Array,
    seeds: Array,
    route_outside: bool,
    scratch: tuple[Array, ...],
    orders: Array,
    links: Array,
    reals: Array,
    members: Array,
    leaves: Array,
) -> int:
    """Grow a tree for each row of `samples`, which counts how often each data row is drawn.

    Fills the zeroed node tables, writes each row's leaf in each tree to `leaves` (for rows
    outside a tree's sample only if asked), and returns the number of nodes.
    """
    free = ZERO
    for tree in range(len(samples)):
        n_inside = n_outside = 0
        for row in range(samples.shape[1]):
            draws = samples[tree, row]
            orders[0, np.uint64(n_inside)] = orders[1, np.uint64(n_outside)] = row
            for extra in range(1, draws):
                orders[0, n_inside + extra] = row
            n_inside += draws
            n_outside += route_outside & (draws == 0)
        inside, outside, root = orders[0][:n_inside], orders[1][:n_outside], free
        free = _grow(
            codes,
            n_bins,
            unordered,
            stats,
            growth,
            seeds[tree : tree + 1],
            inside,
            outside,
            scratch,
            links,
            reals,
            members,
            root,
        )
        for node in range(root, free):
            if links[node, LEFT] == 0:
                for i in range(links[node, START], links[node, STOP]):
                    leaves[tree, inside[np.uint64(i)]] = node
                for i in range(links[node, OUT_START], links[node, OUT_STOP]):
                    leaves[tree, outside[np.uint64(i)]] = node
    return free


def make_scratch(n_features: int, most_bins: int, most_rows: int) -> tuple[Array, ...]:
    """Allocate the grower's working arrays. Doing it here spares numba compiling it."""
    return (
        table_of_four(most_bins),
        np.zeros(most_bins // 64 + 1, np.uint64),
        np.zeros(most_bins + 1, np.uint16),
        np.zeros(most_bins + 1, np.uint16),
        np.zeros(most_bins),
        np.zeros(most_bins, np.uint8),
        np.zeros(n_features, np.int64),
        np.empty(most_rows + 1, np.uint32),
    )

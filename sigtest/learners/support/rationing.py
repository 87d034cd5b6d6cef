"""A short rule that spends a budget nearly as well as a model does.

Trees of each depth imitate the model's choice. Their leaves are taken from the best down while
they fit, and one more cut, in any other leaf, spends what is left.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.kernels.criteria import COUNT, SQUARE, SQUARES, TOTAL, TREATED, Growth
from sigtest.learners.options import Options, Shape
from sigtest.learners.support.budget import best_cut, fits, merit
from sigtest.learners.support.moments import Moments
from sigtest.learners.training import LearnerOutput, TrainingSet
from sigtest.models.base import predict
from sigtest.models.trees import Forest, grow, row_stats
from sigtest.rules.boxes import BoxRule, boxes_from_tree

_SHAPE = Shape(depth=3, leaf=1 / 10, gain=0.0)
_PER_CONDITION = 0.015  # each condition must add this share of the best rule's merit
_MASS = 4  # the column of the rows' weights, after the grower's four sums


def short_rule(moments: Moments, training: TrainingSet, options: Options) -> LearnerOutput:
    """Imitate the best cut of the estimates, or the estimates themselves if no cut fits."""
    chosen = predict(best_cut(moments, training), training.features, training.context.workers)
    chosen, stats = chosen if chosen.any() else moments.effect.out_of_fold, moments.stats(training)
    growth = options.growth(training, _SHAPE)
    table = np.column_stack([stats, training.design.row_weights])
    rules, merits = [BoxRule.constant(0.0)], [0.0]
    for tree in _trees(chosen, table, training, growth):
        rule = boxes_from_tree(tree, training.features)
        if fits(selected := predict(rule, training.features), training):
            sums = selected @ stats
            rules.append(rule)
            merits.append(float(merit(sums[TOTAL], sums[SQUARE], training)))
    lengths = np.array([sum(len(box.conditions) for box in rule.boxes) for rule in rules])
    best = int(np.argmax(np.array(merits) - _PER_CONDITION * max(merits) * lengths))
    return LearnerOutput(rules[best], options.used(growth), moments.estimate(training))


def _trees(chosen: Array, table: Array, training: TrainingSet, growth: Growth) -> Iterator[Forest]:
    weights, everyone = training.design.row_weights, np.ones((1, len(training)), np.uint8)
    target = row_stats(weights * chosen, weights, training.design.treated)
    for depth in range(growth.max_depth + 1):
        imitation = growth._replace(criterion=SQUARES, max_depth=depth)
        grown = grow(training.binned, target, imitation, everyone, training.context.rng)
        leaf = grown.leaves[0]
        sums = _sums_by(leaf, table, len(grown.labels))
        order = np.flatnonzero(grown.is_leaf)
        order = order[np.lexsort((-sums[order, TOTAL] / sums[order, _MASS], -grown.means[order]))]
        # The first order passes over leaves that are too large by themselves.
        for leaves in (order[sums[order, _MASS] <= training.goal.budget * len(training)], order):
            taken, _ = _best_prefix(sums[leaves], np.zeros(table.shape[1]), training, growth)
            values = np.isin(np.arange(len(sums)), leaves[:taken]).astype(float)
            tree = grown.forest(training.binned, values)
            yield tree
        if depth < growth.max_depth:
            for node in order[taken : taken + 2]:
                yield from with_last_cut(
                    tree, node, leaf == node, values @ sums, table, training, growth
                )


def with_last_cut(
    tree: Forest,
    node: int,
    inside: Array,
    so_far: Array,
    table: Array,
    training: TrainingSet,
    growth: Growth,
) -> Iterator[Forest]:
    """Yield the tree with the best part of one more leaf, if any part fits and helps."""
    binned, own, cuts = training.binned, table[inside], []
    for j, codes in enumerate(binned.codes):
        sums = _sums_by(codes[inside], own, binned.n_bins[j])
        orders = [np.arange(len(sums)), np.arange(len(sums))[::-1]]
        if binned.unordered[j]:
            orders = [np.argsort(-sums[:, TOTAL] / sums[:, _MASS].clip(min=1e-300), kind="stable")]
            orders = [orders[0][sums[orders[0], COUNT] > 0]]
        for order in orders:
            taken, worth = _best_prefix(sums[order], so_far, training, growth)
            if 0 < sums[order[:taken], COUNT].sum() < len(own):
                cuts.append((worth, j, np.isin(np.arange(len(sums)), order[:taken])))
    if not cuts:
        return
    _, j, bins = max(cuts, key=lambda cut: cut[0])
    size, more = len(tree.left), Forest.empty(2, int(binned.n_bins.max()))
    width = more.members.shape[1] - tree.members.shape[1]
    tree = replace(tree, members=np.pad(tree.members, ((0, 0), (0, width))))
    both = zip(vars(tree).values(), vars(more).values(), strict=True)
    tree = Forest(*(np.concatenate(arrays) for arrays in both))
    tree.set_split(node, size, binned, j, bins if bins[0] else ~bins)
    tree.value[size if bins[0] else size + 1] = 1.0
    yield tree


def _sums_by(codes: Array, table: Array, size: int) -> Array:
    return np.column_stack([np.bincount(codes, column, size) for column in table.T])


def _best_prefix(
    cells: Array, so_far: Array, training: TrainingSet, growth: Growth
) -> tuple[int, float]:
    """Return how many of the first cells to add to a rule with the sums `so_far`, and its merit."""
    added = np.vstack([np.zeros(cells.shape[1]), np.cumsum(cells, axis=0)])
    sums = so_far + added
    smaller_arm = np.minimum(added[:, TREATED], added[:, COUNT] - added[:, TREATED])
    is_allowed = sums[:, _MASS] <= training.goal.budget * len(training)  # weights have mean one
    is_allowed[1:] &= ((added[:, COUNT] >= growth.min_leaf) & (smaller_arm >= growth.min_arm))[1:]
    merits = np.where(is_allowed, merit(sums[:, TOTAL], sums[:, SQUARE], training), -np.inf)
    return int(np.argmax(merits)), float(merits.max())

"""A short tree that gives each leaf an arm, and earns nearly as much as a model's best arms do.

It is grown on estimated net gains, which go by arm and row and are 0 for the control. For each
arm, the grower proposes the cut that best separates the rows for which that arm is the best. Near
the root, every proposal is followed to its leaves before one is chosen.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.kernels.criteria import SQUARES, Growth
from sigtest.learners.support.budget import fits
from sigtest.learners.support.rationing import with_last_cut
from sigtest.learners.training import TrainingSet
from sigtest.models.base import predict
from sigtest.models.binned import Binned
from sigtest.models.trees import COARSE_BINS, Forest, grow, row_stats
from sigtest.rules.boxes import BoxRule, boxes_from_tree

_MOST_ROWS = 30_000  # estimates have little noise, so these are enough to place the cuts
_PROPOSALS = 3  # of cuts in a node, by the arms that are best for most of its rows
_LOOKAHEAD = 2  # the levels on which they are followed; below, the best by itself is taken


@dataclass(frozen=True)
class _Subtree:
    """Its total net gain less the penalties, and its leaf's `arm` or else its first cut."""

    worth: float
    arm: int = 0
    stump: Forest | None = None
    children: tuple[_Subtree, ...] = ()


@dataclass(frozen=True)
class ArmTrees:
    """Grows trees on the training rows. Each leaf must add `penalty` to the mean net gain."""

    training: TrainingSet
    gains: Array
    growth: Growth
    penalty: float

    def best(self, price: float) -> BoxRule:
        """Return the best tree. Under a budget, `price` is the least gain that it has room for."""
        depth = self.growth.max_depth
        if self.training.goal.budget == 1:
            return boxes_from_tree(self._grown(0.0, depth), self.training.features)
        # The shallower trees leave room for one more cut, which spends the rest of the budget.
        shallower = max(depth - 1, 0)
        shapes = dict.fromkeys([(price, depth), (price, shallower), (0.0, shallower)])
        trees = (x for shape in shapes for x in self._within_budget(self._grown(*shape)))
        rules = (boxes_from_tree(tree, self.training.features) for tree in trees)
        return max([BoxRule.constant(0.0), *rules], key=self._worth)

    def _worth(self, rule: BoxRule) -> float:
        arms = predict(rule, self.training.features).astype(np.intp)
        leaves = sum(node.value is not None for node in rule.nodes)
        value = mean_gain(self.gains, arms, self.training) - self.penalty * leaves
        return value if fits(arms > 0, self.training) else -np.inf

    def _grown(self, price: float, depth: int) -> Forest:
        training = self.training
        rows = np.linspace(0, len(training) - 1, min(len(training), _MOST_ROWS)).astype(np.intp)
        gains = self.gains[:, rows]
        gains[1:] -= price
        weights = training.design.row_weights[rows]
        leaf = max(round(self.growth.min_leaf * len(rows) / len(training)), 1)
        stump = Growth(SQUARES, 1, leaf, coarse_bins=COARSE_BINS)
        gains *= weights / weights.sum()
        found = self._subtree(training.binned.take(rows), gains, stump, depth, _LOOKAHEAD)
        return _as_forest(found, int(training.binned.n_bins.max(initial=1)))

    def _subtree(
        self, binned: Binned, gains: Array, stump: Growth, depth: int, lookahead: int
    ) -> _Subtree:
        totals = gains.sum(axis=1)
        best = _Subtree(float(totals.max()) - self.penalty, int(totals.argmax()))
        ceiling = float(gains.max(axis=0).sum()) - 2 * self.penalty  # no split can do better
        if not depth or ceiling <= best.worth or not len(binned.codes):
            return best
        cuts = list(self._proposals(binned, gains, stump))
        if lookahead <= 0 and cuts:
            cuts = [max(cuts, key=lambda x: (gains @ x[1]).max() + (gains @ ~x[1]).max())]
        for first, is_left in cuts:
            children = tuple(
                self._subtree(binned.take(x), gains[:, x], stump, depth - 1, lookahead - 1)
                for x in (np.flatnonzero(is_left), np.flatnonzero(~is_left))
            )
            if (worth := sum(child.worth for child in children)) > best.worth + 1e-9 * self.penalty:
                best = _Subtree(worth, 0, first, children)
        return best

    def _proposals(
        self, binned: Binned, gains: Array, stump: Growth
    ) -> Iterator[tuple[Forest, Array]]:
        """Classify by Gini's criterion, weighting each row by what a mistake would lose."""
        wins = np.bincount(gains.argmax(axis=0), minlength=len(gains))
        arms = np.argsort(-wins, kind="stable")[: min(np.count_nonzero(wins), _PROPOSALS)]
        everyone, seen = np.ones((1, gains.shape[1]), np.uint8), set()
        for k in arms[:1] if len(arms) == 2 else arms:
            lead = gains[k] - np.delete(gains, k, axis=0).max(axis=0)
            lead /= np.abs(lead).mean() or 1.0
            stats = row_stats(lead, np.abs(lead) + 1e-6)
            grown = grow(binned, stats, stump, everyone, self.training.context.rng)
            is_left = grown.leaves[0] == 1
            if is_left.any() and is_left.tobytes() not in seen:
                seen.add(is_left.tobytes())
                yield grown.forest(binned, grown.labels), is_left

    def _within_budget(self, tree: Forest) -> Iterator[Forest]:
        """Treat the leaves from the best down while they fit, and then a part of one more."""
        training, size = self.training, len(tree.left)
        weights, room = training.design.row_weights, training.goal.budget * len(training)
        leaf = predict(replace(tree, value=np.arange(size, dtype=float)), training.features)
        leaf = leaf.astype(np.intp)
        totals = np.array([np.bincount(leaf, weights * x, size) for x in self.gains])
        masses, arms = np.bincount(leaf, weights, size), totals.argmax(axis=0)
        order = np.argsort(-totals.max(axis=0) / masses.clip(min=1e-300), kind="stable")
        depths, values = np.zeros(size, int), np.zeros(size)
        for node in np.flatnonzero(tree.left):
            depths[tree.left[node] : tree.left[node] + 2] = depths[node] + 1
        for node in order[arms[order] > 0]:
            spent = masses @ (values > 0)
            if spent + masses[node] <= room:
                values[node] = arms[node]
            elif depths[node] < self.growth.max_depth:
                stats = row_stats(weights * self.gains[arms[node]], weights)
                table, so_far = np.column_stack([stats, weights]), np.array([0, 0, 0, 0, spent])
                so_far_tree, inside = replace(tree, value=values), leaf == node
                growth = self.growth._replace(min_arm=0)
                for cut in with_last_cut(
                    so_far_tree, node, inside, so_far, table, training, growth
                ):
                    cut.value[size:] *= arms[node]
                    yield cut
        yield replace(tree, value=values)


def mean_gain(gains: Array, arms: Array, training: TrainingSet) -> float:
    """Average the estimated net gains of these arms, one for each row."""
    own = gains[arms, np.arange(len(arms))]
    return float(np.average(own, weights=training.design.row_weights))


def _as_forest(root: _Subtree, most_bins: int) -> Forest:
    nodes = [root]
    for node in nodes:  # breadth first
        nodes += node.children
    tree, free = Forest.empty(len(nodes), most_bins), 1
    for place, node in enumerate(nodes):
        tree.value[place] = node.arm
        if (stump := node.stump) is not None:
            tree.feature[place], tree.threshold[place] = stump.feature[0], stump.threshold[0]
            tree.missing_left[place], tree.left[place] = stump.missing_left[0], free
            tree.members[place, : stump.members.shape[1]] = stump.members[0]
            free += 2
    return tree

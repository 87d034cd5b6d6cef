"""Cross the cells of two level-split trees, then choose the best set of cells exactly.

One tree is fitted to the scores and one to their squares. In a level-split tree all nodes of a
level share one feature and threshold, so its cells are a grid (paper, Algorithm 3).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.kernels.criteria import SQUARE, TOTAL
from sigtest.learners.options import Options
from sigtest.learners.support.subsets import best_subset
from sigtest.learners.training import LearnerOutput, TrainingSet
from sigtest.models.binned import Binned, bin_features
from sigtest.models.trees import Forest
from sigtest.rules.boxes import boxes_from_tree

MOST_LEVELS = 6  # the grid has up to 4**depth cells
_DEPTH = 3  # 64 cells at most, unless the user asks for more
_BINS = 64  # a level's cut serves all its cells, so it need not be exact
_SIDE, _SMALLEST_SIDE = 10, 5  # either side of a cut holds a tenth of the rows, and 5
_EFFECT_CAUTION = 0.9  # of the z that chance reaches: a missed effect costs more than idle cells
_VARIANCE_FLOOR = 1e-3  # of the mean variance, so that a constant cell does not take all weight
# What chance adds to z^2: for each further cell that a level cuts, and for each level of a
# category beyond three, from choosing the best set of them.
_PER_CELL, _PER_LEVEL = 1.5, 0.7


@dataclass(frozen=True)
class _Level:
    """One level's split: which bins of the feature go left, and how significant that is."""

    feature: int
    goes_left: Array
    z: float


def learn_submodular(training: TrainingSet, options: Options) -> LearnerOutput:
    """Select cells. Unless the depth is fixed, a level must stand out from chance."""
    binned, stats = bin_features(training.features, training.context.workers, _BINS), training.stats
    most_rows = int(training.goal.budget * len(training))
    leaf = options.min_samples_leaf or max(most_rows // _SIDE, _SMALLEST_SIDE)
    fixed = options.max_depth is not None
    depth = _DEPTH if options.max_depth is None else options.max_depth
    chance = training.regressions.chance_z
    noise = level_splits(
        binned, stats[:, SQUARE], np.ones(len(training)), depth, leaf, 0 if fixed else chance
    )
    precision = np.ones(len(training))
    if not fixed:
        # An effect is easier to see where the noise is low, and the first tree knows where.
        cells = _cells(binned, noise)
        variance = np.bincount(cells, stats[:, SQUARE]) / np.bincount(cells).clip(min=1)
        precision = 1 / (variance[cells] + _VARIANCE_FLOOR * stats[:, SQUARE].mean() + 1e-200)
    effect = level_splits(
        binned, stats[:, TOTAL], precision, depth, leaf, 0 if fixed else _EFFECT_CAUTION * chance
    )

    levels = effect + noise
    cells, size = _cells(binned, levels), 2 ** len(levels)
    totals, squares = (np.bincount(cells, stats[:, k], size) for k in (TOTAL, SQUARE))
    if not fixed:
        # Cells that differ only in noise share one effect, estimated where it is most precise.
        own = np.arange(size) >> len(noise)
        mass = np.bincount(own[cells], precision, own[-1] + 1).clip(min=1e-300)
        means = np.bincount(own[cells], precision * stats[:, TOTAL], own[-1] + 1) / mass
        totals = means[own] * np.bincount(cells, minlength=size)
        squares = np.maximum(squares, totals * means[own])
    labels = best_subset(totals, squares, training.goal, len(training))
    model = boxes_from_tree(_as_tree(levels, labels, binned), training.features)
    return LearnerOutput(model, {"effect_levels": len(effect), "variance_levels": len(noise)})


def level_splits(
    binned: Binned, target: Array, weights: Array, depth: int, leaf: int, needed: float
) -> list[_Level]:
    """Grow a level-split tree greedily by weighted least squares."""
    levels: list[_Level] = []
    while len(levels) < depth:
        cells = _cells(binned, levels)
        mass = np.bincount(cells, weights).clip(min=1e-300)
        residual = weights * (target - (np.bincount(cells, weights * target) / mass)[cells])
        noise = np.sum(residual**2) / weights.sum()
        if not noise > 1e-20 * np.mean(weights * target**2):
            break
        splits = (
            _best_split(binned, j, cells, residual / math.sqrt(noise), weights, leaf)
            for j in range(len(binned.codes))
        )
        best = max(splits, key=lambda split: round(split.z, 8), default=None)
        # The gain adds up over the cells, and so has one degree of freedom for each.
        if best is None or best.z <= 0:
            break
        if needed > 0 and best.z**2 - _PER_CELL * (len(mass) - 1) < needed**2:
            break
        levels.append(best)
    return levels


def _best_split(
    binned: Binned, j: int, cells: Array, residual: Array, weights: Array, leaf: int
) -> _Level:
    codes, size, n_cells = binned.codes[j], int(binned.n_bins[j]), int(cells.max()) + 1
    places = cells * size + codes
    total, mass = (
        np.bincount(places, x, n_cells * size).reshape(n_cells, size) for x in (residual, weights)
    )
    counts, penalty = np.bincount(codes, minlength=size), 0.0
    orders = [np.roll(np.arange(size), -1)] + [np.arange(size)] * bool(counts[0])
    if binned.unordered[j]:
        orders = [np.argsort(total.sum(axis=0) / mass.sum(axis=0).clip(min=1e-300), kind="stable")]
        penalty = _PER_LEVEL * max(int(np.count_nonzero(counts)) - 3, 0)
    best = _Level(j, np.zeros(size, bool), 0.0)
    for order in orders:
        left, left_mass, rows = (np.cumsum(x[..., order], axis=-1) for x in (total, mass, counts))
        spread = left_mass * (1 - left_mass / left_mass[:, -1:].clip(min=1e-300))
        gain = (left**2 / np.where(spread > 1e-9 * left_mass, spread, np.inf)).sum(axis=0) - penalty
        gain[np.minimum(rows, rows[-1] - rows) < leaf] = 0
        at = int(np.argmax(gain.round(8)))
        if gain[at] > best.z**2 + 1e-8:
            goes_left = np.isin(np.arange(size), order[: at + 1])
            best = _Level(j, goes_left, math.sqrt(gain[at]))
    return best


def _cells(binned: Binned, levels: list[_Level]) -> Array:
    cells = np.zeros(binned.codes.shape[1], dtype=np.intp)
    for level in levels:
        cells = 2 * cells + ~level.goes_left[binned.codes[level.feature]]
    return cells


def _as_tree(levels: list[_Level], labels: Array, binned: Binned) -> Forest:
    """Lay the grid out as a complete tree, whose last level holds the cells in order."""
    inner = [level for depth, level in enumerate(levels) for _ in range(2**depth)]
    tree = Forest.empty(len(inner) + len(labels), int(binned.n_bins.max(initial=0)))
    tree.value[len(inner) :] = labels
    for node, level in enumerate(inner):
        tree.set_split(node, 2 * node + 1, binned, level.feature, level.goes_left)
    return tree

"""What the significance methods are compared with. None of them looks at the noise."""

from __future__ import annotations

from typing import Any

import numpy as np

from sigtest.kernels.compiler import Array
from sigtest.learners.options import Options
from sigtest.learners.sample import Learned, Sample
from sigtest.models.binned import Binned
from sigtest.models.trees import Forest
from sigtest.rules.boxes import Boxes, boxes_from_tree

_DEPTH = 3


def learn_all(sample: Sample, options: Options) -> Learned:
    """Select everyone."""
    return Learned(Boxes.constant(1.0))


def learn_cate(sample: Sample, options: Options) -> Learned:
    """Fit the R-learner with a regression tree, and select where its effect is positive."""
    from sklearn.tree import DecisionTreeRegressor

    target, weights = sample.scores, sample.design.row_weights
    if sample.outcome is not None and sample.propensity is not None:
        surprise = sample.design.treated - sample.propensity
        expected = sample.regressions.forest(sample.outcome, weights).out_of_fold
        target, weights = (sample.outcome - expected) / surprise, weights * surprise**2
    # scikit-learn takes a node for pure below a fixed variance, so the scale is removed.
    return _learn(DecisionTreeRegressor, sample, options, target / (target.std() or 1), weights)


def learn_classifier(sample: Sample, options: Options) -> Learned:
    """Classify the sign of the scores, with their sizes as weights."""
    from sklearn.tree import DecisionTreeClassifier

    weights = sample.design.row_weights * np.abs(sample.scores)
    return _learn(DecisionTreeClassifier, sample, options, np.sign(sample.scores), weights)


def _learn(kind: Any, sample: Sample, options: Options, target: Array, weights: Array) -> Learned:
    settings = {
        "max_depth": _DEPTH if options.max_depth is None else options.max_depth,
        "min_samples_leaf": options.min_samples_leaf or max(len(sample) // 20, 5),
    }
    if not (settings["max_depth"] and sample.features.columns and weights.any()):
        return Learned(Boxes.constant(float(np.sum(weights * target) > 0)), settings)
    columns = _columns(sample.binned)
    matrix = np.column_stack([table[sample.binned.codes[j]] for j, table in columns])
    fitted = kind(**settings, random_state=int(sample.rng.integers(2**31)))
    fitted.fit(matrix, target, sample_weight=weights / weights.mean())
    totals = np.bincount(fitted.apply(matrix), weights * target, fitted.tree_.node_count)
    tree = _translate(fitted.tree_, totals > 0, columns, sample.binned)
    return Learned(boxes_from_tree(tree, sample.features), settings)


def _columns(binned: Binned) -> list[tuple[int, Array]]:
    """List scikit-learn's columns, as a feature and a value for each of its bins.

    Bin numbers survive its single precision. A category gives a dummy for each level, and an
    ordered feature with gaps gives two columns, with the gaps at either end.
    """
    columns: list[tuple[int, Array]] = []
    for j, size in enumerate(binned.n_bins):
        numbers = np.arange(size, dtype=np.float32)
        if binned.unordered[j]:
            columns += [(j, (numbers == k).astype(np.float32)) for k in np.unique(binned.codes[j])]
        else:
            columns += [(j, numbers)] + [(j, np.roll(numbers, 1))] * (not binned.codes[j].all())
    return columns


def _translate(
    tree: Any, labels: Array, columns: list[tuple[int, Array]], binned: Binned
) -> Forest:
    """Restate a scikit-learn tree as one of ours, so that it prints and saves like any other."""
    out = Forest.empty(tree.node_count, int(binned.n_bins.max()))
    order = [0]
    for place, node in enumerate(order):
        out.value[place] = labels[node]
        if tree.children_left[node] >= 0:
            j, table = columns[tree.feature[node]]
            out.set_split(place, len(order), binned, j, table <= tree.threshold[node])
            order += [tree.children_left[node], tree.children_right[node]]
    return out

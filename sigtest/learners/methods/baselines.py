"""What the significance methods are compared with. None of them looks at the noise."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sigtest.arrays import Array
from sigtest.learners.options import Options
from sigtest.learners.training import LearnerOutput, TrainingSet
from sigtest.models.base import Blend, Model
from sigtest.models.binned import Binned
from sigtest.models.trees import Forest
from sigtest.rules.boxes import BoxRule, boxes_from_tree

_DEPTH, _LEAVES, _SMALLEST_LEAF = 3, 20, 5  # as readable as a significance tree


def learn_all(training: TrainingSet, options: Options) -> LearnerOutput:
    """Select everyone."""
    return LearnerOutput(BoxRule.constant(1.0))


def learn_cate(training: TrainingSet, options: Options) -> LearnerOutput:
    """Fit the R-learner with a regression tree, and select where its effect is positive."""
    from sklearn.tree import DecisionTreeRegressor

    target, weights = training.scores, training.design.row_weights
    if training.outcome is not None and training.propensities is not None:
        surprise = training.design.treated - training.propensities
        expected = training.regressions.forest(training.outcome, weights).out_of_fold
        target, weights = (training.outcome - expected) / surprise, weights * surprise**2
    # scikit-learn takes a node for pure below a fixed variance, so the scale is removed.
    scale = float(target.std() or 1)
    rule, settings, means = _learn(
        DecisionTreeRegressor, training, options, target / scale, weights
    )
    return LearnerOutput(rule, settings, Blend(0.0, (scale,), (means,)))


def learn_classifier(training: TrainingSet, options: Options) -> LearnerOutput:
    """Classify the sign of the scores, with their sizes as weights."""
    from sklearn.tree import DecisionTreeClassifier

    weights = training.design.row_weights * np.abs(training.scores)
    signs = np.sign(training.scores)
    return LearnerOutput(*_learn(DecisionTreeClassifier, training, options, signs, weights)[:2])


def _learn(
    kind: Any, training: TrainingSet, options: Options, target: Array, weights: Array
) -> tuple[BoxRule, dict[str, object], Model]:
    """Return the rule, its settings, and the model of the target's mean."""
    settings: dict[str, object] = {
        "max_depth": _DEPTH if options.max_depth is None else options.max_depth,
        "min_samples_leaf": options.min_samples_leaf
        or max(int(training.goal.budget * len(training)) // _LEAVES, _SMALLEST_LEAF),
    }
    if not (settings["max_depth"] and training.features.columns and weights.any()):
        mean = float(np.sum(weights * target) / (weights.sum() or 1))
        return BoxRule.constant(float(mean > 0)), settings, Blend(mean)
    columns = _columns(training.binned)
    matrix = np.column_stack([table[training.binned.codes[j]] for j, table in columns])
    fitted = kind(**settings, random_state=int(training.context.rng.integers(2**31)))
    fitted.fit(matrix, target, sample_weight=weights / weights.mean())
    leaves, size = fitted.apply(matrix), fitted.tree_.node_count
    totals, masses = (np.bincount(leaves, x, size) for x in (weights * target, weights))
    means = _translate(fitted.tree_, totals / masses.clip(min=1e-300), columns, training.binned)
    tree = replace(means, value=(means.value > 0).astype(float))
    return boxes_from_tree(tree, training.features), settings, means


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

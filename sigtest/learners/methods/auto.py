"""Blend every kind of learner by its out-of-fold fit, and leave "everyone" only for a gain."""

from __future__ import annotations

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.statistic import variance_of_sum
from sigtest.kernels.criteria import SQUARE, TOTAL
from sigtest.learners.methods.forest import significance_forest
from sigtest.learners.methods.plugin import plug_in
from sigtest.learners.options import Options
from sigtest.learners.support.moments import fit_moments
from sigtest.learners.training import Goal, LearnerOutput, TrainingSet
from sigtest.models.base import CrossFit, predict
from sigtest.rules.boxes import BoxRule

# A rule must promise this many times the z of "everyone", which is simpler and cannot be wrong.
_WORTHWHILE = 1.03
_NAMED_SHARE = 0.005  # a smaller part of the blend would print as 0%
# The two further forests are coarse, since only strong smoothing shows weak interactions.
_SHALLOW_LEAVES, _SIGNIFICANCE_LEAVES = 20, 16  # their leaves hold this fraction of the rows
_SMALLEST_LEAF, _LARGEST_LEAF, _N_TREES = 5, 2000, 64


def learn_auto(training: TrainingSet, options: Options) -> LearnerOutput:
    """Learn from the widest blend of effect models, and report what went into it."""
    moments = fit_moments(training, more_forests)
    model, effect = plug_in(moments, training), moments.estimate(training)
    if not training.goal.heterogeneity and training.goal.budget == 1:
        stats = moments.stats(training)
        selected = predict(model, training.features, training.context.workers)
        totals = np.array([np.sum(a * stats[:, TOTAL]) for a in (selected, 1.0)])
        squares = np.array([np.sum(a**2 * stats[:, SQUARE]) for a in (selected, 1.0)])
        variances = variance_of_sum(totals, squares, len(training))
        own, everyone = training.goal.merit(totals, variances, len(training))
        if everyone > 0 and own < _WORTHWHILE * everyone:
            return LearnerOutput(BoxRule.constant(1.0), {"chose": "everyone"}, effect)
    if isinstance(model, BoxRule) and not model.boxes:
        return LearnerOutput(model, {"chose": "nobody"}, effect)
    total = sum(moments.shares.values())
    ranked = sorted(moments.shares.items(), key=lambda pair: -round(pair[1], 6))
    parts = [
        f"{name} {share / total:.0%}" for name, share in ranked if share > _NAMED_SHARE * total
    ]
    return LearnerOutput(
        model, {"chose": f"a blend: {', '.join(parts) or 'variance only'}"}, effect
    )


def more_forests(training: TrainingSet, variance: Array, precision: Array) -> dict[str, CrossFit]:
    """Add two forests that see weak interactions, which the cautious default one ignores."""
    leaf = max(len(training) // _SHALLOW_LEAVES, _SMALLEST_LEAF)
    shallow = training.regressions.forest(training.scores, precision, leaf, caution=0)
    # On scores over their variance, a leaf's weight (mean over variance) is its effect.
    goal = Goal(weighted=True, heterogeneity=training.goal.heterogeneity)
    scaled = training.rescored(training.scores / variance, goal=goal)
    leaf = max(min(len(training) // _SIGNIFICANCE_LEAVES, _LARGEST_LEAF), _SMALLEST_LEAF)
    options = Options(n_estimators=_N_TREES, min_samples_leaf=leaf)
    return {
        "shallow forest": shallow,
        "significance forest": significance_forest(scaled, options)[0],
    }

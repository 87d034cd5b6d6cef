"""The significance forest: a majority vote of trees, or the mean of their weights (paper, 7.2)."""

from __future__ import annotations

import math

import numpy as np

from sigtest.learners.options import Options, Shape
from sigtest.learners.support.leaves import leaf_values
from sigtest.learners.support.moments import Moments, fit_moments
from sigtest.learners.support.ranking import as_weights
from sigtest.learners.training import LearnerOutput, TrainingSet
from sigtest.models.base import CrossFit, predict
from sigtest.models.links import Cut
from sigtest.models.trees import COARSE_BINS, Bagging, fit_forest
from sigtest.rules.boxes import BoxRule

# Smoothed scores are nearly free of noise, so their trees can be deep. Raw ones need large leaves.
_SMOOTH, _RAW = Shape(depth=6, leaf=1 / 50, gain=0.0), Shape(depth=3, leaf=1 / 6, gain=0.3)
_N_TREES = 200  # the vote then varies by under 4 points between seeds
_FIRST_ROWS = 100  # nearly always enough to see that the rule varies
_TREE_ROWS = 50_000  # a half sample has at most this many rows


def learn_forest(training: TrainingSet, options: Options) -> LearnerOutput:
    """Grow a forest, on smoothed scores unless the user says otherwise."""
    moments = None if options.smooth is False else fit_moments(training)
    fit, settings = significance_forest(training, options, moments)
    effect = moments.estimate(training) if moments else None
    if training.goal.weighted:
        model = as_weights(fit.model, fit.out_of_fold, training.goal)
    else:
        half = 0.5 + 1e-9  # just above a half, so that rounding cannot decide a tied vote
        model = Cut(fit.model, -half if training.goal.heterogeneity else -math.inf, half)
    for rows in (training.features.thinned(_FIRST_ROWS), training.features):
        if np.ptp(values := predict(model, rows, training.context.workers)):
            return LearnerOutput(model, settings, effect)
    # It treats all rows alike, which can be said in a word.
    return LearnerOutput(
        BoxRule.constant(float(values[0] > 0 and not training.goal.heterogeneity)), settings, effect
    )


def significance_forest(
    training: TrainingSet, options: Options, moments: Moments | None = None
) -> tuple[CrossFit, dict[str, object]]:
    """Return the mean of the trees' labels or weights, and the settings used.

    The trees are grown on the estimates in `moments`, or else on the scores.
    """
    smooth = moments is not None
    share = 1.0 if options.bootstrap else min(0.5, _TREE_ROWS / len(training))
    bagging = Bagging(
        training.design, options.n_estimators or _N_TREES, share, bool(options.bootstrap)
    )
    growth = options.growth(training, _SMOOTH if smooth else _RAW, share)
    fit = fit_forest(
        training.binned,
        moments.stats(training) if moments else training.stats,
        growth._replace(coarse_bins=COARSE_BINS),
        bagging,
        lambda grown: leaf_values(grown, training.goal),
        training.context,
    )
    return fit, {**options.used(growth), "n_estimators": bagging.n_trees, "smooth": smooth}

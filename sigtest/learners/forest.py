"""The significance forest: a majority vote of trees, or the mean of their weights."""

from __future__ import annotations

import math

import numpy as np

from sigtest.learners.leaves import leaf_values
from sigtest.learners.moments import fit_moments
from sigtest.learners.options import Options
from sigtest.learners.ranking import as_weights
from sigtest.learners.sample import Learned, Sample
from sigtest.learners.tree import SMALLEST_LEAF
from sigtest.models.base import Fit, predict
from sigtest.models.links import Cut
from sigtest.models.trees import COARSE_BINS, Bagging, fit_forest
from sigtest.rules.boxes import Boxes

_N_TREES = 200
_TREE_ROWS = 50_000  # a half sample has at most this many rows


def learn_forest(sample: Sample, options: Options) -> Learned:
    """Grow a forest, on smoothed scores unless the user says otherwise."""
    smooth = options.smooth is not False
    fit, settings = significance_forest(sample, options, smooth)
    if sample.goal.weighted:
        model = as_weights(fit.model, fit.out_of_fold, sample.goal)
    else:
        half = 0.5 + 1e-9  # just above a half, so that rounding cannot decide a tied vote
        model = Cut(fit.model, -half if sample.goal.signed else -math.inf, half)
    for rows in (sample.features.thinned(100), sample.features):
        if np.ptp(values := predict(model, rows, sample.workers)):
            return Learned(model, settings)
    # It treats all rows alike, which can be said in a word.
    return Learned(Boxes.constant(float(values[0] > 0 and not sample.goal.signed)), settings)


def significance_forest(
    sample: Sample, options: Options, smooth: bool
) -> tuple[Fit, dict[str, object]]:
    """Return the mean of the trees' labels or weights, and the settings used."""
    share = 1.0 if options.bootstrap else min(0.5, _TREE_ROWS / len(sample))
    bagging = Bagging(options.n_estimators or _N_TREES, share, bool(options.bootstrap))
    depth, leaf, gain = (6, 1 / 50, 0.0) if smooth else (3, 1 / 6, 0.3)
    rows = max(round(leaf * share * len(sample)), SMALLEST_LEAF)
    growth = options.growth(
        sample.goal, sample.design, len(sample.features.columns), depth, rows, gain
    )
    fit = fit_forest(
        sample.binned,
        fit_moments(sample).stats(sample) if smooth else sample.stats,
        growth._replace(coarse_bins=COARSE_BINS),
        sample.design,
        bagging,
        lambda grown: leaf_values(grown, sample.goal),
        sample.rng,
        sample.workers,
    )
    return fit, {**options.used(growth), "n_estimators": bagging.n_trees, "smooth": smooth}

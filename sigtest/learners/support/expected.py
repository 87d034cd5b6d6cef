"""Three patterns that effects often follow, and that cost almost nothing to look for.

Each rests on at most one estimated number, where a search over all covariates needs many.
"""

from __future__ import annotations

import math

import numpy as np

from sigtest.arrays import Array
from sigtest.learners.support.variance import least_noisy
from sigtest.learners.training import TrainingSet
from sigtest.models.base import Blend, CrossFit, blend
from sigtest.models.links import Cut, PowerTransform

# Some effects are additive and some multiply the outcome, and so grow with its spread. Assuming
# the first alone would throw out noisy rows too readily.
_MULTIPLYING = 0.35
_MOST_SPREAD = 2.5  # times the typical spread; rows far noisier say too little to correct the guess
_PRIOR_Z2, _PRIOR_ODDS = 6.0, 0.5  # of a slope on the expected outcome
_NOISY_ODDS = 1.0  # that noisy rows have an effect of their own, with the same prior variance
_PREDICTS = 0.02  # an index with less of the outcome's standard deviation predicts nothing


def with_spread(variance: CrossFit, level: float, precision: Array) -> CrossFit:
    """Let a part of the average effect be proportional to the scores' standard deviation."""
    typical = float(np.average(np.sqrt(variance.out_of_fold), weights=precision))
    model = PowerTransform(variance.model, 0.0, (_MOST_SPREAD * typical) ** 2, 0.5)
    spread = CrossFit(model, model.link(variance.out_of_fold))
    size = _MULTIPLYING * max(level, 0.0)
    return blend(-size, [size / np.average(spread.out_of_fold, weights=precision)], [spread])


def with_baseline(training: TrainingSet, target: Array, precision: Array) -> CrossFit:
    """Regress on the expected outcome: those most at risk often gain most, or least."""
    nothing = CrossFit(Blend(0.0), np.zeros(len(target)))
    if training.outcome is None or training.design.treated is None:
        return nothing
    expected = training.regressions.linear(training.outcome, training.design.row_weights)
    center = np.average(expected.out_of_fold, weights=precision)
    index = expected.out_of_fold - center
    if not index.std() > _PREDICTS * training.outcome.std():
        return nothing
    information, moment = np.sum(precision * index**2), np.sum(precision * index * target)
    slope = moment / information * _kept(moment**2 / information, _PRIOR_ODDS)
    return blend(-slope * center, [slope], [expected])


def with_noisy_rows(
    training: TrainingSet, variance: CrossFit, missed: Array, least_z: float
) -> CrossFit | None:
    """Give the noisy rows the mean of what the other models have `missed` there, shrunken.

    Those models weight rows by precision, so a few quiet rows in the same bin or leaf decide its
    effect. Here the noisy rows count alike.
    """
    least, design = least_noisy(variance), training.design
    weights = design.row_weights * (noisy := variance.out_of_fold > least)
    if not noisy.any():
        return None
    mean = float(np.average(missed, weights=weights))
    error = np.linalg.norm(design.group_sums(weights * (missed - mean))) / weights.sum()
    if not (error > 0 and abs(mean) > least_z * error):
        return None
    indicator = CrossFit(Cut(variance.model, -math.inf, least), noisy.astype(float))
    return blend(0.0, [mean * _kept(float(mean / error) ** 2, _NOISY_ODDS)], [indicator])


def _kept(z2: float, odds: float) -> float:
    """Return the posterior mean over the estimate, if the truth is 0 or else normal."""
    shrink = _PRIOR_Z2 / (1 + _PRIOR_Z2)
    against = math.sqrt(1 + _PRIOR_Z2) * math.exp(-shrink * z2 / 2)
    return shrink * odds / (odds + against)

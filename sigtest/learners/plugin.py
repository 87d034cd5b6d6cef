"""The optimal weights, effect over variance, with estimates plugged in."""

from __future__ import annotations

from sigtest.learners.moments import Moments, fit_moments
from sigtest.learners.options import Options
from sigtest.learners.ranking import as_groups, as_weights
from sigtest.learners.sample import Learned, Sample
from sigtest.models.base import Fit
from sigtest.models.links import Ratio


def learn_plugin(sample: Sample, options: Options) -> Learned:
    """Weight rows by effect over variance, or take the best cut along that ratio."""
    moments = fit_moments(sample)
    ratio = optimal_weights(moments)
    if sample.goal.weighted:
        return Learned(as_weights(ratio.model, ratio.out_of_fold, sample.goal))
    return Learned(as_groups(ratio.model, ratio.out_of_fold, moments.stats(sample), sample.goal))


def optimal_weights(moments: Moments) -> Fit:
    """Divide the effect by the variance."""
    effect, variance = moments.effect, moments.variance
    return Fit(Ratio(effect.model, variance.model), effect.out_of_fold / variance.out_of_fold)

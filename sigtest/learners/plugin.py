"""The optimal weights, effect over variance, with estimates plugged in."""

from __future__ import annotations

from sigtest.learners.moments import Moments, fit_moments
from sigtest.learners.options import Options
from sigtest.learners.ranking import as_groups, as_weights
from sigtest.learners.sample import Learned, Sample
from sigtest.models.base import Model
from sigtest.models.links import Ratio


def learn_plugin(sample: Sample, options: Options) -> Learned:
    """Estimate effects and variances, and plug them in."""
    return Learned(plug_in(fit_moments(sample), sample))


def plug_in(moments: Moments, sample: Sample) -> Model:
    """Weight rows by effect over variance, or take the best cut along that ratio."""
    effect, variance = moments.effect, moments.variance
    model, values = Ratio(effect.model, variance.model), effect.out_of_fold / variance.out_of_fold
    if sample.goal.weighted:
        return as_weights(model, values, sample.goal)
    return as_groups(model, values, moments.stats(sample), sample.goal)

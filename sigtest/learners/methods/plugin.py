"""The optimal weights, effect over variance, with estimates plugged in (paper, section 7.1)."""

from __future__ import annotations

from sigtest.learners.options import Options
from sigtest.learners.support.budget import best_cut, is_unhindered
from sigtest.learners.support.moments import Moments, fit_moments
from sigtest.learners.support.ranking import as_groups, as_weights
from sigtest.learners.support.rationing import short_rule
from sigtest.learners.training import LearnerOutput, TrainingSet
from sigtest.models.base import Model
from sigtest.models.links import Ratio
from sigtest.rules.boxes import BoxRule


def learn_plugin(training: TrainingSet, options: Options) -> LearnerOutput:
    """Estimate effects and variances, and plug them in."""
    moments = fit_moments(training)
    return LearnerOutput(plug_in(moments, training), effect=moments.estimate(training))


def plug_in(moments: Moments, training: TrainingSet) -> Model:
    """Weight rows by effect over variance, or take the best cut along that ratio."""
    effect, variance = moments.effect, moments.variance
    model: Model = Ratio(effect.model, variance.model)
    values = effect.out_of_fold / variance.out_of_fold
    if training.goal.weighted:
        return as_weights(model, values, training.goal)
    model = as_groups(model, values, moments.stats(training), training.goal)
    if is_unhindered(model, moments, training):
        return model
    model = best_cut(moments, training)
    # The best rows may all be alike, and too many. A short rule can pass over them.
    return short_rule(moments, training, Options()).model if isinstance(model, BoxRule) else model

"""Estimate each row's effect and the variance of its score, the two things power depends on."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from sigtest.arrays import Array
from sigtest.learners.support.categories import clearest_category
from sigtest.learners.support.expected import with_baseline, with_noisy_rows, with_spread
from sigtest.learners.support.variance import capped_by_noisy_rows, fit_variance, has_noisy_minority
from sigtest.learners.training import TrainingSet
from sigtest.models.base import Blend, CrossFit, Model, blend, predict
from sigtest.models.steps import fit_steps
from sigtest.models.trees import row_stats

#: Further models of the effect, given the rows, their variances and their precisions.
MoreModels: TypeAlias = Callable[[TrainingSet, Array, Array], dict[str, CrossFit]]

# Power is convex where the effect is small: if the average effect is higher than it looks, a
# wide subgroup gains more than it loses in the opposite case. So lean by this many SEs.
_OPTIMISM = 0.4
# The additive model, which comes first, is a posterior mean already and needs less shrinking.
_ADDITIVE_CREDIT = 2.5
# The forest has leaves of a fortieth of the rows, and asks less of a split than the centering's
# does: effects are faint, and the blend discounts what is only noise.
_FOREST_LEAVES, _SMALLEST_LEAF, _FOREST_CAUTION = 40, 5, 0.6
_ABOVE_SQUARED_MEAN = 1.01  # a second moment must exceed the squared mean, or z is infinite
_LEAST_SHARE = 1e-3  # a model with less is left out, which keeps saved rules small
#: The log Bayes factor from which a category with many levels gets a model of its own.
CLEAR_LEVELS = math.log(3)
_CLEAR_NOISY = 1.5  # the z from which noisy rows get an effect of their own


@dataclass(frozen=True)
class Moments:
    """The two models with their training values, and each effect model's share in the blend.

    The effect is moved by `shift` from its best estimate: it leans upward, or is centered.
    """

    effect: CrossFit
    variance: CrossFit
    shares: dict[str, float] = field(default_factory=dict)
    shift: float = 0.0

    def estimate(self, training: TrainingSet) -> Model:
        """Return the model of the effect as it is reported: not shifted, and not centered."""
        return Blend(training.level - self.shift, (1.0,), (self.effect.model,))

    def stats(self, training: TrainingSet) -> Array:
        """Lay the values out for the grower, in place of scores and squared scores."""
        weights, effect = training.design.row_weights, self.effect.out_of_fold
        second = np.maximum(self.variance.out_of_fold, _ABOVE_SQUARED_MEAN * effect**2)
        return row_stats(weights * effect, weights**2 * second, training.design.treated)


def fit_moments(
    training: TrainingSet, more: MoreModels | None = None, for_decision: bool = False
) -> Moments:
    """Fit the variance, and then the effect with each row weighted by its precision.

    Levels and noisy rows get effects of their own only on some evidence, and on less of it if the
    estimates are `for_decision`: an assignment loses the whole gain of any rows that it misses.
    """
    scores, design, regressions = training.scores, training.design, training.regressions
    variance = fit_variance(training)
    if minds_noisy_rows := for_decision or has_noisy_minority(variance):
        variance = capped_by_noisy_rows(variance, training)
    precision = design.row_weights / variance.out_of_fold
    mean = float(np.average(scores, weights=precision))
    centered = scores - mean
    noise = float(np.sum((precision * centered) ** 2))
    if design.groups is not None:
        noise = max(noise, float(np.sum(design.group_sums(precision * centered) ** 2)))
    if not noise > 0 or not training.features.columns or design.n_groups < 2:
        return Moments(CrossFit(Blend(mean), np.full(len(training), mean)), variance)
    precision *= precision.sum() / noise  # true precisions, under weights and clustering too

    by_level = CrossFit(Blend(0.0), np.zeros(len(training)))
    # Only the value of a rule rests on levels that are each too small to be significant.
    minds_levels = for_decision or training.goal.test_rows is not None
    category = clearest_category(training, centered, precision) if minds_levels else None
    rescored = training
    if category and category.log_odds > (-CLEAR_LEVELS if for_decision else CLEAR_LEVELS):
        values = category.effects[training.binned.codes[category.feature]]
        middle = float(np.average(values, weights=precision))
        by_level = CrossFit(category.model(training, middle), values - middle)
        centered = centered - by_level.out_of_fold
        rescored = training.rescored(scores - by_level.out_of_fold)

    # Taken out first, the noisy rows' effect ends where their noise does, and not at a bin's edge.
    noisy = with_noisy_rows(training, variance, centered, 0.0) if for_decision else None
    if noisy:
        centered = centered - noisy.out_of_fold
        rescored = training.rescored(rescored.scores - noisy.out_of_fold)

    smooth = {
        "additive": fit_steps(
            training.features, centered, precision, regressions.folds, training.context.workers
        ),
        "linear": regressions.linear(centered, precision, sparse=False),
    }
    leaf = max(len(training) // _FOREST_LEAVES, _SMALLEST_LEAF)
    forest = regressions.forest(centered, precision, leaf, _FOREST_CAUTION)
    fits = {
        **smooth,
        "forest": forest,
        **(more(rescored, variance.out_of_fold, precision) if more else {}),
    }
    table = np.array([fit.out_of_fold for fit in fits.values()])
    table -= np.average(table, axis=1, weights=precision)[:, None]
    level = 0.0 if training.goal.heterogeneity else mean + _OPTIMISM / math.sqrt(precision.sum())
    spread = with_spread(variance, level, precision)
    rest = centered - spread.out_of_fold
    baseline = with_baseline(training, rest, precision)
    posterior = _posterior_shares(np.vstack([table, baseline.out_of_fold]), rest, precision)
    shares = posterior[:-1]

    # The smooth models overfit little, and their full fits are better than their fold fits.
    fits |= {
        name: CrossFit(fit.model, predict(fit.model, training.features, training.context.workers))
        for name, fit in smooth.items()
    }
    offset = shares @ [np.average(fit.out_of_fold, weights=precision) for fit in fits.values()]
    effect = blend(level - offset, [*posterior, 1.0], [*fits.values(), baseline, spread])
    named = dict(zip(fits, shares.tolist(), strict=True))
    if by_level.out_of_fold.any():
        effect, named = blend(0.0, [1.0, 1.0], [effect, by_level]), {**named, "levels": 1.0}
    if minds_noisy_rows and not for_decision:
        missed = scores - (effect.out_of_fold - (level - mean))
        noisy = with_noisy_rows(training, variance, missed, _CLEAR_NOISY)
    if noisy:
        effect = blend(0.0, [1.0, 1.0], [effect, noisy])
    return Moments(effect, variance, named, level - mean)


def _posterior_shares(table: Array, target: Array, precision: Array) -> Array:
    """Average over ways to mix the models, each by its out-of-fold likelihood.

    With little signal this stays near an even mix, where least squares would jump between the
    models by chance.
    """
    mixes, weighted = _mixes(len(table)), table * precision
    gain = mixes @ (weighted @ target) - ((mixes @ (weighted @ table.T)) * mixes).sum(axis=1) / 2
    gain += _ADDITIVE_CREDIT * mixes[:, 0]
    posterior = np.exp(gain - gain.max())
    shares = posterior @ mixes / posterior.sum()
    return np.where(shares > _LEAST_SHARE, shares, 0.0)


@functools.cache
def _mixes(count: int) -> Array:
    """List shares in quarters. They may add up to more than 1, as each model shrinks already.

    The last model, the slope on the expected outcome, is in or out whatever the others are.
    """
    mixes = (mix for mix in itertools.product(range(8), repeat=count - 1) if sum(mix) < 8)
    return np.array([(*mix, last) for mix in mixes for last in (0, 4)]) / 4

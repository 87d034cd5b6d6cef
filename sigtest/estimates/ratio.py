"""A group's treated mean over its control mean."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sigtest.inference.arm_means import ArmMeans
from sigtest.inference.estimate import Estimate, NullDistribution, RatioEstimate
from sigtest.inference.tally import MASS, ONES, OTHER, TOTAL, Tally


def ratio_of_means(means: ArmMeans, difference: Estimate) -> RatioEstimate:
    """Estimate one group's ratio, with an interval that agrees with that of its `difference`."""
    if not (difference.se > 0 and means.se[0] > 0):
        return RatioEstimate()
    null = NullDistribution.of(means.degrees[0], means.ratio_skewness[:, 0])
    log = Estimate(float(means.log_ratio[0]), float(means.log_ratio_se[0]))
    return RatioEstimate(replace(log, null=null), means, difference)


def geometric_ratio(effect: Estimate, unit: float) -> RatioEstimate:
    """Turn the effect on a logarithm, whose base is exp(unit), into a ratio of geometric means."""
    return RatioEstimate(effect.shifted(0.0, unit))


def padded_log_ratio(tally: Tally) -> tuple[float, float]:
    """Return a log ratio and its error with half an event more in each arm, where one has none."""
    masses = tally.counts[MASS]
    totals = tally.counts[TOTAL]
    events = tally.counts[[ONES, OTHER]].sum(axis=0)
    if not (events.sum() and masses.all()):
        return math.nan, math.nan
    control, treated = (totals + totals.sum() / events.sum() / 2) / masses
    return math.log(treated / control), math.sqrt(np.sum(1 / (events + 0.5)))

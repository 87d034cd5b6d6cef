"""A group's treated mean over its control mean."""

from __future__ import annotations

from dataclasses import replace

from sigtest.inference.arm_means import ArmMeans
from sigtest.inference.estimate import Estimate, NullDistribution, RatioEstimate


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

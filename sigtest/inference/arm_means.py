"""The two arms' means in some groups of rows, and the intervals of their difference and ratio.

A stated subgroup, a hold-out, a Dask data frame and the subgroup table all end here. Both
intervals invert one test, of the hypothesis that the treated mean is `ratio * control + shift`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.events import Events, Risks, implied_variance
from sigtest.inference.limits import Numbers, critical_value, invert_test
from sigtest.inference.statistic import z_statistic
from sigtest.inference.tails import Tails

_LARGEST_LOG = 20.0  # of a ratio; a limit beyond it is 0 or infinite
_SIGNS = np.array([[1.0], [-1.0]])


@dataclass(frozen=True)
class ArmMeans:
    """Each array's last axis goes by group.

    Attributes
    ----------
    variances
        The variance of the `difference`, its covariance with the `control` mean, and the
        variance of that mean.
    degrees
        Of the t distribution. They are infinite for the normal.
    skewness, ratio_skewness
        What `critical_value` allows for at the lower and at the upper limit: of the difference,
        and of the ratio.
    risks, base
        The arms' risks and the outcome without an event, if the outcome is binary or rare.
    is_binary
        If so, the `skewness` applies only to the test of the null hypothesis, and the limits are
        otherwise those of Miettinen and Nurminen (1985).
    """

    control: Array
    difference: Array
    variances: Array
    degrees: Array
    skewness: Array
    ratio_skewness: Array
    risks: Risks | None = None
    base: float = 0.0
    is_binary: bool = False

    @classmethod
    def of(cls, control: Array, difference: Array, variances: Array, degrees: Array) -> ArmMeans:
        """Start with the plain t test."""
        none = np.zeros((2, len(difference)))
        return cls(control, difference, variances, degrees, none, none)

    def with_tails(self, tails: Tails, squares: Array, cubes: Array, boundary: float) -> ArmMeans:
        """Allow for long tails, given the sums that `Tails.allowance` takes and the null value.

        The test of a ratio multiplies the control mean, and so its spread, by that ratio. Near
        enough to either limit is the ratio two standard errors from the estimate.
        """
        logs = np.nan_to_num(self.log_ratio - 2 * _SIGNS * self.log_ratio_se).clip(-9, 9)
        at_limits = [
            tails.allowance(squares, cubes, self.difference > 0, np.exp(log))[tail]
            for tail, log in enumerate(logs)
        ]
        skewness = tails.allowance(squares, cubes, self.difference > boundary)
        return replace(self, skewness=skewness, ratio_skewness=np.array(at_limits))

    def of_events(self, events: Events, moments: Array, boundary: float, by_rows: bool) -> ArmMeans:
        """Turn the test into a score test, given the sums that `Events.risks` takes.

        `boundary` is the difference under the null hypothesis.
        """
        risks = replace(events.risks(*moments), small_sample=True)
        variances, degrees = self.variances, self.degrees
        if events.is_binary and by_rows:  # the risks fix the variance, even that of a single row
            control = risks.observed_by_arm[0]
            binomial = np.array([risks.observed_variance, -control, control])
            is_known = (risks.observed_variance > 0) & ~np.isnan(variances[0])
            variances = np.where(is_known, variances, binomial)
            degrees = np.full(len(degrees), np.inf)
        elif events.is_binary:  # constant arms do not show how alike the rows of a cluster are
            variances = np.where(risks.observed_variance > 0, variances, np.nan)
        skewness = events.allowance(risks.skewness_if(boundary))
        parts = self.control, self.difference, variances, degrees, skewness
        return ArmMeans(
            *parts, skewness * (not events.is_binary), risks, events.base, events.is_binary
        )

    @property
    def se(self) -> Array:
        """The difference's standard error.

        Where all treated rows have the event and no control has, or the reverse, that would be 0.
        It is then the standard error under the hypothesis of no effect.
        """
        se = np.sqrt(self.variances[0])
        if self.risks is None or not self.is_binary:
            return np.asarray(se)
        return np.where(se == 0, np.sqrt(self.risks.variance_if(0.0)), se)

    def difference_statistic(self, t: Numbers) -> Array:
        """Return z for the hypothesis that the difference is t."""
        variance = self.variances[0]
        if (risks := self.risks) is not None:
            variance = implied_variance(variance, risks.observed_variance, risks.variance_if(t))
        return z_statistic(self.difference - t, variance)

    def difference_limits(self, alpha: float) -> Array:
        """Return the lower and upper limits of the differences."""
        critical = critical_value(alpha / 2, self.degrees, self.skewness * (not self.is_binary))
        if self.risks is None:
            return np.asarray(self.difference - _SIGNS * critical * self.se)
        limits = invert_test(
            self.difference_statistic, self.difference, self.se, critical, 0.0, self.rejects(alpha)
        )
        return np.where(np.isnan(self.se), np.nan, limits)

    def rejects(self, alpha: float) -> Array:
        """Tell whether the difference is significantly above zero, and whether it is below."""
        critical = critical_value(alpha / 2, self.degrees, self.skewness)
        return np.asarray(_SIGNS * self.difference_statistic(0.0) > critical)

    @property
    def log_ratio(self) -> Array:
        """The log of the treated mean over the control mean, or NaN unless both are positive."""
        treated = self.control + self.difference
        is_positive = np.minimum(self.control, treated) > 1e-12 * np.abs(self.difference)
        with np.errstate(all="ignore"):
            return np.where(is_positive, np.log(treated / self.control), np.nan)

    @property
    def log_ratio_se(self) -> Array:
        """Its standard error, by the delta method."""
        ratio = np.exp(self.log_ratio)
        return np.asarray(np.sqrt(self._robust_variance(ratio)) / (ratio * self.control))

    def ratio_statistic(self, log_ratio: Array) -> Array:
        """Return z for treated mean - ratio * control mean (Fieller). At 1, the difference's."""
        ratio = np.exp(np.clip(log_ratio, -_LARGEST_LOG, _LARGEST_LOG))
        variance, shift = self._robust_variance(ratio), (ratio - 1) * self.control
        if (risks := self.risks) is not None:
            # With a baseline other than 0, the ratio of the means is not that of the risks.
            likeliest = risks.given_difference(shift) if self.base else risks.given_ratio(ratio)
            control, treated = risks.observed_by_arm
            observed = treated + ratio**2 * control
            control, treated = risks.implied_by_arm(*likeliest)
            variance = implied_variance(variance, observed, treated + ratio**2 * control)
        return z_statistic(self.difference - shift, variance)

    def log_ratio_limits(self, critical: Array, rejects_one: Array) -> Array:
        """Return the limits of the log ratios. They exist even if one arm has no events."""
        start = np.where(
            np.isnan(self.log_ratio), np.sign(self.difference) * _LARGEST_LOG, self.log_ratio
        )
        limits = invert_test(self.ratio_statistic, start, 1.0, critical, 0.0, rejects_one)
        return np.where(np.isnan(self.se), np.nan, limits)

    def _robust_variance(self, ratio: Array) -> Array:
        of_difference, covariance, of_control = self.variances
        excess = ratio - 1
        return np.maximum(of_difference - 2 * excess * covariance + excess**2 * of_control, 0)


def possible_control_mean(control: Array, difference: Array, plain: Array) -> Array:
    """Move both adjusted means alike where one is not positive, or its arm has only zeros.

    That arm then has its `plain` mean, and the difference stays. It happens with very few events.
    """
    is_off = (np.array([control, control + difference]) <= 0) | (plain == 0)
    return np.where(is_off[0], plain[0], np.where(is_off[1], plain[1] - difference, control))

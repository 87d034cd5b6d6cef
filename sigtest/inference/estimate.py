"""An estimate with its test and the interval that inverts that test."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.arm_means import ArmMeans
from sigtest.inference.events import Hypothesis
from sigtest.inference.limits import critical_value, invert_test, upper_tail, within_bounds
from sigtest.inference.statistic import z_statistic

#: A drawn statistic this close to the observed one is the same number, and counts against it.
TIE = 1e-7


@dataclass(frozen=True)
class NullDistribution:
    """The statistic's distribution at the true effect: normal, t, or sorted draws.

    `source` says how the draws were made: "randomization", "bootstrap", or both. A test that
    is one of several has only a `share` of the level, by which its p-values are divided.
    `skewness` is what `critical_value` allows for in the upper tail and in the lower one.
    """

    degrees: int | float | None = None
    draws: Array | None = None
    source: str = "randomization"
    share: float = 1.0
    skewness: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, degrees: float, skewness: Array) -> NullDistribution:
        """Return the t distribution, or the normal for infinite `degrees`."""
        rounded = None if math.isinf(degrees) else round(float(degrees), 9)
        return cls(rounded, skewness=(float(skewness[0]), float(skewness[1])))

    @classmethod
    def large_sample(cls, clusters: int | None) -> NullDistribution:
        """Return the normal for independent rows, and else t on one less than the groups."""
        return cls(None if clusters is None else max(clusters - 1, 1))

    @property
    def name(self) -> str:
        """One word for it."""
        if self.draws is not None:
            return self.source.split()[0]
        return "normal" if self.degrees is None else "t"

    def tail(self, statistic: float, sign: int) -> float:
        """Return the chance of a statistic at least this far in the direction of `sign`."""
        z = sign * statistic
        if self.draws is not None:
            alone = (1 + int(np.sum(sign * self.draws + TIE >= z))) / (1 + len(self.draws))
        else:
            alone = upper_tail(z, self.degrees or math.inf, self.skewness[sign < 0])
        return min(float(alone) / self.share, 1.0)

    def smallest_pvalue(self, sign: int) -> float:
        """Return the p-value that no result can get below."""
        return self.tail(sign * math.inf, sign)

    def quantile(self, level: Array | float) -> Array:
        """Return quantiles of the normal or t distribution."""
        degrees, (upper, lower) = self.degrees or math.inf, self.skewness
        below = -critical_value(level, degrees, lower)
        return np.where(level > 0.5, critical_value(1 - level, degrees, upper), below)

    def as_draws(self, count: int) -> Array:
        """Return the quantiles that this many sorted draws stand for."""
        levels = np.arange(1, count + 1) / (count + 1)
        if self.draws is None:
            return self.quantile(levels)
        places = (levels * (len(self.draws) + 1) - 1).round(9)
        outward = np.where(levels > 0.5, np.ceil(places), np.floor(places)).astype(int)
        return np.asarray(self.draws[outward.clip(0, len(self.draws) - 1)])

    def critical(self, alpha: float, sign: int) -> float:
        """Return the value that `sign` times the statistic must exceed for a tail below alpha."""
        alpha *= self.share
        if self.draws is None:
            return float(critical_value(alpha, self.degrees or math.inf, self.skewness[sign < 0]))
        count = len(self.draws)
        # Rounded, so that a level such as 1 - 0.95 means 0.05.
        passing = min(math.ceil(round(alpha * (1 + count), 9)) - 1, count)
        return float(np.sort(sign * self.draws)[-passing]) + TIE if passing > 0 else math.inf


def widest(*draws: Array) -> Array:
    """Combine sets of sorted draws so that, in either tail, the largest p-value counts."""
    is_upper = np.arange(len(draws[0])) > len(draws[0]) // 2
    return np.sort(np.where(is_upper, np.max(draws, axis=0), np.min(draws, axis=0)))


@dataclass(frozen=True)
class Estimate:
    """A ratio of sums, and what Fieller's interval needs.

    The statistic for the hypothesis that the true value is t, with d = plain - t, is

        z(t) = d / sqrt(se^2 + 2 d covariance + d^2 spread)

    Without `covariance` and `spread` it is Wald's. With a `hypothesis` about events, the variance
    under the root is moved to the one that t implies.

    Attributes
    ----------
    optimism
        What was subtracted from the plain estimate to give `value`, because the rule was chosen
        on the same rows.
    interval_null
        The distribution for the interval, where that of the test holds only at an effect of 0.
    origin
        The value that `statistic` and `pvalue` test against: 0, unless there is a margin.
    bounds
        The values that the outcome's range allows. The limits stay within them.
    """

    value: float = math.nan
    se: float = math.nan
    covariance: float = 0.0
    spread: float = 0.0
    null: NullDistribution = field(default_factory=NullDistribution)
    optimism: float = 0.0
    interval_null: NullDistribution | None = None
    origin: float = 0.0
    hypothesis: Hypothesis | None = None
    bounds: tuple[float, float] = (-math.inf, math.inf)

    def with_share(self, share: float) -> Estimate:
        """Give its test and its interval a share of the level."""
        for_interval = self.interval_null and replace(self.interval_null, share=share)
        return replace(self, null=replace(self.null, share=share), interval_null=for_interval)

    def shifted(self, by: float, factor: float = 1.0) -> Estimate:
        """Multiply the estimate and its interval by a factor, then move them. Keep the test."""
        return replace(
            self,
            value=factor * self.value + by,
            se=factor * self.se,
            covariance=factor * self.covariance,
            optimism=factor * self.optimism,
            origin=factor * self.origin + by,
            hypothesis=self.hypothesis and self.hypothesis.rescaled(factor, by),
            bounds=(factor * self.bounds[0] + by, factor * self.bounds[1] + by),
        )

    def corrected(self, optimism: float) -> Estimate:
        """Take off what the estimate owes to the choice of its rule, and keep test and interval."""
        return replace(self, value=self.plain - optimism, optimism=float(optimism))

    def observed(self) -> Estimate:
        """Return it without any correction, so that its value goes with its error and interval."""
        return self.corrected(0.0)

    @property
    def plain(self) -> float:
        """The estimate before any correction."""
        return self.value + self.optimism

    def statistic_at(self, t: Array | float) -> Array:
        """Return z(t), or NaN where the scores do not vary."""
        d = self.plain - np.asarray(t)
        variance = self.se**2 + 2 * d * self.covariance + d**2 * self.spread
        if self.hypothesis is not None:
            variance = self.hypothesis.variance(t, variance)
        return np.where(variance > 0, z_statistic(d, variance), np.nan)

    @property
    def statistic(self) -> float:
        """The statistic for a true value of `origin`."""
        return float(self.statistic_at(self.origin))

    def pvalue(self, sign: int) -> float:
        """Return the one-sided p-value, or 1 if there is nothing to test."""
        return 1.0 if math.isnan(self.statistic) else self.null.tail(self.statistic, sign)

    @property
    def two_sided_pvalue(self) -> float:
        """Twice the smaller one-sided p-value."""
        return min(2 * min(self.pvalue(1), self.pvalue(-1)), 1.0)

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the values t that neither one-sided test rejects at alpha / 2."""
        if math.isnan(self.statistic):
            return math.nan, math.nan
        critical = self.critical_values(alpha)
        if self.hypothesis is None:
            limits = np.array([self._limit(critical[0], 1), self._limit(critical[1], -1)])
        else:
            rejects = np.array([self.pvalue(sign) < alpha / 2 for sign in (1, -1)])
            limits = invert_test(
                self.statistic_at,
                self.plain,
                self.se,
                critical,
                self.origin,
                rejects if self.null.draws is None else None,
            )
        low, high = within_bounds(limits, self.plain, self.bounds)
        return float(low), float(high)

    def critical_values(self, alpha: float) -> Array:
        """Return those of the lower and the upper limit."""
        null = self.interval_null or self.null
        return np.array([null.critical(alpha / 2, sign) for sign in (1, -1)])

    def _limit(self, c: float, sign: int) -> float:
        """Solve sign * z(t) = c, the critical value, for the distance d = sign * (plain - t).

        Squared, that is (1 - c^2 spread) d^2 - 2 sign c^2 covariance d - c^2 se^2 = 0. Its root
        is written in the form that stays exact as the first coefficient nears zero.
        """
        if math.isinf(c):
            return -sign * math.inf
        leading, half = 1 - c**2 * self.spread, c * sign * self.covariance
        discriminant = half**2 + leading * self.se**2
        if leading <= 0 and (sign * self.statistic <= c or discriminant <= 0):
            return -sign * math.inf  # too few rows in the subgroup to bound its effect
        distance = c * self.se**2 / ((math.sqrt(discriminant) - half) or 1e-300)
        return self.plain - sign * distance


@dataclass(frozen=True)
class RatioEstimate:
    """A ratio that is estimated by its logarithm. It has an interval, but is no test.

    For a ratio of two `means`, the interval inverts their test at the critical values of `log`.
    It excludes 1 exactly when that of their `difference` excludes 0.
    """

    log: Estimate = field(default_factory=Estimate)
    means: ArmMeans | None = None
    difference: Estimate | None = None

    @property
    def value(self) -> float:
        """The ratio."""
        return math.exp(self.log.value)

    @property
    def se(self) -> float:
        """The ratio's standard error, by the delta method."""
        return self.value * self.log.se

    def inverse(self) -> RatioEstimate:
        """Return one over the ratio, with one over its limits. It must have Wald's statistic."""
        log, draws = self.log, self.log.null.draws
        null = replace(log.null, draws=None if draws is None else -draws[::-1])
        return RatioEstimate(Estimate(-log.value, log.se, null=null))

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the limits of the ratio, which lie between 0 and infinity."""
        limits = np.array(self.log.interval(alpha))
        if self.means is not None and self.difference is not None:
            low, high = self.difference.interval(alpha)
            critical, rejects = self.log.critical_values(alpha), np.array([low > 0, high < 0])
            limits = self.means.log_ratio_limits(critical[:, None], rejects[:, None])[:, 0]
        with np.errstate(over="ignore"):
            low, high = np.exp(limits)
        return float(low), float(high)

"""The variance that a hypothesis implies, for a binary outcome or one that is mostly zero.

Such an outcome cannot follow a constant shift, and an arm that happens to have few events looks
precise. So the variance is taken at the most likely risks that satisfy the hypothesis, as in the
score test of Miettinen and Nurminen (1985).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.limits import Numbers

# A score statistic of this skewness rejects in about 5.9% at a one-sided 5%.
_TOLERATED_SKEWNESS = 0.3


@dataclass(frozen=True)
class Events:
    """An outcome that is at its `base` unless there is an event, which typically adds `size`.

    It `is_binary` if all events have that size. Otherwise its third moment is `tail` times that
    of a binary outcome with the same mean and variance.
    """

    base: float
    size: float
    is_binary: bool
    tail: float = 1.0

    def risks(self, exposed: Array, squared: Array, total: Array) -> Risks:
        """Convert sums of weights, of their squares and of weighted outcomes, each by arm."""
        exposed = np.maximum(exposed, 1e-12)
        risks = ((total / exposed - self.base) / self.size).round(14).clip(0, 1)
        rows = (exposed**2 / np.maximum(squared, 1e-300)).clip(min=1)
        return Risks(risks, rows, self.size)

    def allowance(self, binomial: Array) -> Array:
        """Return the skewness that `critical_value` needs for the upper and the lower tail.

        `binomial` is the skewness g of a difference in risks. The score test's variance does not
        follow the number of events in an arm, so g lengthens the statistic's tail on its own
        side, by a third of a t statistic's term. The variance does follow the events' sizes,
        whose skewness (tail - 1) g lengthens the opposite tail, as in any t statistic.
        """
        upper = binomial / 3 - (self.tail - 1) * binomial
        both = np.array([upper, -upper])
        return np.where(both > _TOLERATED_SKEWNESS / 3, both, 0.0)


@dataclass(frozen=True)
class Risks:
    """Some groups' `risks` and effective `rows`, by arm (control, treated) and then by group.

    For a `small_sample`, an observed variance has the divisor n - 1, as HC2 has, and an implied
    one the factor N / (N - 1) of Miettinen and Nurminen.
    """

    risks: Array
    rows: Array
    size: float
    small_sample: bool = False

    @property
    def observed_by_arm(self) -> Array:
        """The variance of each arm's mean, at the risks that were observed."""
        rows = np.maximum(self.rows - 1, 1e-9) if self.small_sample else self.rows
        return np.asarray(self.size**2 * self.risks * (1 - self.risks) / rows)

    @property
    def observed_variance(self) -> Array:
        """The same for each group's difference in means."""
        return np.asarray(self.observed_by_arm.sum(axis=0))

    def implied_by_arm(self, control: Array, treated: Array) -> tuple[Array, Array]:
        """Return the variance of each arm's mean at these risks."""
        n0, n1 = self.rows
        factor = self.size**2 * ((n0 + n1) / (n0 + n1 - 1) if self.small_sample else 1)
        return factor * control * (1 - control) / n0, factor * treated * (1 - treated) / n1

    def variance_if(self, effect: Numbers) -> Array:
        """Return the variance of the difference at the most likely risks under this effect."""
        control, treated = self.implied_by_arm(*self.given_difference(effect))
        return np.asarray(control + treated)

    def skewness_if(self, effect: float) -> Array:
        """Return the skewness of the difference at those risks."""
        p = np.array(self.given_difference(effect))
        variances = p * (1 - p) / self.rows
        control, treated = variances * (1 - 2 * p) / self.rows
        cubed_se = np.maximum(variances.sum(axis=0), 1e-100) ** 1.5
        return np.asarray(np.sign(self.size) * (treated - control) / cubed_se)

    def given_difference(self, effect: Numbers) -> tuple[Array, Array]:
        """Return the most likely risks under this effect.

        The treated risk solves a cubic equation (Farrington and Manning 1990).
        """
        (p0, p1), ratio = self.risks, self.rows[0] / self.rows[1]
        d = np.clip(effect / self.size, -1, 1)
        a = 1 + ratio
        b = -(1 + ratio + p1 + ratio * p0 + d * (ratio + 2)) / a
        c = (d * d + d * (2 * p1 + ratio + 1) + p1 + ratio * p0) / a
        v = b * b * b / 27 - b * c / 6 - p1 * d * (1 + d) / (2 * a)
        u = np.sqrt(np.maximum(b * b / 9 - c / 3, 1e-30))
        angle = (np.pi + np.arccos(np.clip(v / (u * u * u), -1, 1))) / 3
        treated = np.clip(2 * u * np.cos(angle) - b / 3, np.maximum(d, 0), np.minimum(1 + d, 1))
        return treated - d, treated

    def given_ratio(self, ratio: Array) -> tuple[Array, Array]:
        """Return the most likely risks with this ratio. The control risk solves a quadratic."""
        (p0, p1), (n0, n1) = self.risks, self.rows
        b, events = ratio * (n1 + n0 * p0) + n0 + n1 * p1, n1 * p1 + n0 * p0
        control = 2 * events / (b + np.sqrt(np.maximum(b * b - 4 * ratio * (n0 + n1) * events, 0)))
        return control, ratio * control


def implied_variance(robust: Numbers, observed: Array, implied: Array) -> Array:
    """Move a robust variance as far as the binomial one moves from `observed` to `implied`.

    Where covariates have made the robust one the smaller, it moves in proportion.
    """
    share = np.where(robust < observed, robust / np.maximum(observed, 1e-300), 1)
    return np.asarray(robust + share * (implied - observed))


@dataclass(frozen=True)
class Hypothesis:
    """An estimand that adds up some groups' effects with these `weights`.

    If it is t, the groups have the effects `base + t * slopes`.
    """

    groups: Risks
    weights: Array
    base: float
    slopes: Array

    def variance(self, t: Array | float, robust: Array | float) -> Array:
        """Return the estimate's variance if t is true."""
        implied = self.groups.variance_if(self.base + np.multiply.outer(t, self.slopes))
        squares = self.weights**2
        observed = self.groups.observed_variance @ squares
        if self.groups.small_sample and not observed:  # see `ArmMeans.se`
            return np.asarray(implied @ squares)
        return implied_variance(robust, observed, implied @ squares)

    def rescaled(self, factor: float, shift: float) -> Hypothesis:
        """Restate it for `factor` times the estimand, plus `shift`. Only one group can shift."""
        slopes = self.slopes / factor
        base = self.base - shift * float(slopes[0])
        return replace(self, weights=self.weights * factor, base=base, slopes=slopes)

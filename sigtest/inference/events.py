"""The variance that a hypothesis implies, for an outcome that is made of events.

Such an outcome cannot follow a constant shift, and an arm that happens to have few events looks
precise. So the variance is taken at the most likely risks that differ by the hypothetical effect,
as in the score test of Miettinen and Nurminen (1985).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array


@dataclass(frozen=True)
class Events:
    """An outcome that is at its `base` unless there is an event, which typically adds `size`.

    It `is_binary` if all events have that size, and so hide no long tail.
    """

    base: float
    size: float
    is_binary: bool

    def risks(self, exposed: Array, squared: Array, total: Array) -> Risks:
        """Convert sums of weights, of their squares and of weighted outcomes, each by arm."""
        exposed = np.maximum(exposed, 1e-12)
        risks = ((total / exposed - self.base) / self.size).clip(0, 1)
        return Risks(risks, (exposed**2 / np.maximum(squared, 1e-300)).clip(min=1), self.size)


@dataclass(frozen=True)
class Risks:
    """Some groups' `risks` and effective `rows`, by arm (control, treated) and then by group."""

    risks: Array
    rows: Array
    size: float

    @property
    def observed_variance(self) -> Array:
        """The variance of each group's difference in means, at the risks that were observed."""
        return self._variance(*self.risks)

    def variance_if(self, effect: Array | float) -> Array:
        """Return the same at the most likely risks under this effect.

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
        return self._variance(treated - d, treated)

    def _variance(self, control: Array, treated: Array) -> Array:
        binomial = control * (1 - control) / self.rows[0] + treated * (1 - treated) / self.rows[1]
        return np.asarray(self.size**2 * binomial)


def implied_variance(robust: Array | float, observed: Array, implied: Array) -> Array:
    """Move a robust variance as far as the binomial one moves from `observed` to `implied`.

    Where covariates have made the robust one the smaller, it moves in proportion.
    """
    share = np.minimum(robust / np.maximum(observed, 1e-300), 1)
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
        return implied_variance(robust, self.groups.observed_variance @ squares, implied @ squares)

    def rescaled(self, factor: float, shift: float) -> Hypothesis:
        """Restate it for `factor` times the estimand, plus `shift`. Only one group can shift."""
        slopes = self.slopes / factor
        base = self.base - shift * float(slopes[0])
        return replace(self, weights=self.weights * factor, base=base, slopes=slopes)

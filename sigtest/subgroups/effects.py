"""The estimates of one variable's levels, and their intervals at any confidence level."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, is_dataclass, replace
from typing import Any

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.arm_means import ArmMeans
from sigtest.inference.limits import critical_value, upper_tail


@dataclass(frozen=True)
class Effects(ABC):
    """Each level's difference or log ratio, its standard error, and its errors by group and level.

    The standard error is NaN where an arm lies within a single independent group.
    """

    values: Array
    se: Array
    errors: Array

    @abstractmethod
    def limits(self, alpha: float) -> Array:
        """Return the lower and the upper limits of the two-sided intervals."""

    @abstractmethod
    def pvalue(self, level: int) -> float:
        """Return a level's two-sided p-value: the alpha at which its interval ends at no effect."""

    def simultaneous_limits(self, alpha: float) -> Array:
        """Return limits that hold at the small `alpha` which each of many intervals gets."""
        return self.limits(alpha)


@dataclass(frozen=True)
class _OfMeans(Effects):
    means: ArmMeans

    def pvalue(self, level: int) -> float:
        """Test the difference, which is also the test of the ratio."""
        z, degrees = self.means.difference_statistic(0.0)[level], self.means.degrees[level]
        return 2 * upper_tail(abs(z), degrees, self.means.skewness[int(z < 0), level])


@dataclass(frozen=True)
class MeanDifferences(_OfMeans):
    """The differences of the arms' `means`."""

    def limits(self, alpha: float) -> Array:
        """Return the differences that are not rejected."""
        return self.means.difference_limits(alpha)


@dataclass(frozen=True)
class MeanRatios(_OfMeans):
    """The log ratios of the arms' `means`."""

    def limits(self, alpha: float) -> Array:
        """Return the log ratios that are not rejected."""
        means = self.means
        critical = critical_value(alpha / 2, means.degrees, means.ratio_skewness)
        return means.log_ratio_limits(critical, means.rejects(alpha))


@dataclass(frozen=True)
class Coefficients(Effects):
    """A model's coefficients, whose t statistics have these `degrees` of freedom."""

    degrees: Array

    def limits(self, alpha: float) -> Array:
        """Return Wald's intervals."""
        margin = critical_value(alpha / 2, self.degrees) * self.se
        return np.array([self.values - margin, self.values + margin])

    def pvalue(self, level: int) -> float:
        """Make Wald's test."""
        return 2 * upper_tail(abs(self.values[level] / self.se[level]), self.degrees[level])


@dataclass(frozen=True)
class Regressed(Coefficients):
    """Coefficients with the standard tools' errors, and the same `corrected` for few units."""

    corrected: Coefficients

    def simultaneous_limits(self, alpha: float) -> Array:
        """Return the corrected intervals."""
        return self.corrected.limits(alpha)


def side_by_side(parts: Sequence[Any]) -> Any:
    """Join several variables' effects into those of all their levels, field by field."""
    first = parts[0]
    if is_dataclass(first) and not isinstance(first, type):
        return replace(first, **{k: side_by_side([vars(x)[k] for x in parts]) for k in vars(first)})
    return np.concatenate(parts, axis=-1) if isinstance(first, np.ndarray) else first

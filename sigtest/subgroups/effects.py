"""The estimates of one variable's levels, and their intervals at any confidence level."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, is_dataclass, replace
from typing import Any

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.arm_means import ArmMeans
from sigtest.inference.limits import critical_value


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


@dataclass(frozen=True)
class MeanDifferences(Effects):
    """The differences of the arms' `means`."""

    means: ArmMeans

    def limits(self, alpha: float) -> Array:
        """Return the differences that are not rejected."""
        return self.means.difference_limits(alpha)


@dataclass(frozen=True)
class MeanRatios(Effects):
    """The log ratios of the arms' `means`."""

    means: ArmMeans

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


def side_by_side(parts: Sequence[Any]) -> Any:
    """Join several variables' effects into those of all their levels, field by field."""
    first = parts[0]
    if is_dataclass(first) and not isinstance(first, type):
        return replace(first, **{k: side_by_side([vars(x)[k] for x in parts]) for k in vars(first)})
    return np.concatenate(parts, axis=-1) if isinstance(first, np.ndarray) else first

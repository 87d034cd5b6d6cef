"""The estimates of one variable's levels, and their intervals at any level.

A level may be small, so its variance and degrees of freedom allow for that as those of Welch's
test do; with clusters, in the manner of Bell and McCaffrey (2002).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from sigtest.arrays import Array
from sigtest.inference.events import Risks, implied_variance
from sigtest.inference.tails import allow_for_tails
from sigtest.subgroups.cells import Cells

_HALVINGS = 40
_LARGEST_LOG = 30.0  # of a ratio; a limit that reaches it is 0 or infinite


@dataclass(frozen=True)
class Noise:
    """Each level's standard error and degrees of freedom, and its errors by group and level.

    The standard error is NaN where an arm lies within a single independent group.
    """

    se: Array
    degrees: Array
    errors: Array

    @classmethod
    def of(cls, cells: Cells, errors: Array) -> Noise:
        """Add up each row's error, and allow for each group's share h of its cell.

        If the groups' means vary alike, the squared errors of a cell add up to
        sum h^2 - 2 sum h^3 + (sum h^2)^2 where the true variance is sum h^2. With n equal shares
        that ratio is (n - 1) / n, and undoing it gives HC2.
        """
        shares = cells.shares
        h2, h3, h4 = cells.cell_powers(shares, 2, 3, 4)
        seen = h2 - 2 * h3 + h2**2
        is_known = (seen > 1e-9 * h2).all(axis=0)
        errors = errors * cells.of_cell(np.sqrt(np.where(is_known, h2 / seen, 1)))
        (by_arm,) = cells.cell_powers(errors, 2)
        variance = by_arm.sum(axis=0)
        degrees = variance**2 / np.sum(by_arm**2 / np.maximum(h2**2 / h4 - 1, 1), axis=0)
        if cells.design.groups is not None:  # a group may have rows in both arms
            (variance,) = cells.level_powers(errors, 2)
            (both2, both4) = cells.level_powers(shares, 2, 4)
            degrees = np.fmin(degrees, np.maximum(both2**2 / both4 - 1, 1))
        degrees = np.where(
            np.isnan(degrees), np.maximum(np.sum(h2**2 / h4 - 1, axis=0), 1), degrees
        )
        return cls(np.where(is_known, np.sqrt(variance), np.nan), degrees, cells.by_group(errors))


@dataclass(frozen=True)
class Effects:
    """Each level's difference, or the logarithm of its ratio.

    `skews` say how far an estimate may be skewed to the left and to the right.
    """

    values: Array
    noise: Noise
    skews: Array

    def limits(self, alpha: float) -> tuple[Array, Array]:
        """Return the two-sided intervals."""
        t, se = -stdtrit(self.noise.degrees, alpha / 2), self.noise.se
        below, above = (allow_for_tails(sign * t, *self.skews) for sign in (1, -1))
        return self.values - below * se, self.values - above * se


@dataclass(frozen=True)
class RiskDifferences(Effects):
    """Their intervals take the variance that each hypothetical difference implies.

    Unless the outcome `is_binary`, its events may have a long tail, and the wider limit counts.
    """

    risks: Risks
    is_binary: bool

    def limits(self, alpha: float) -> tuple[Array, Array]:
        """Return the differences that the score test does not reject."""
        risks, robust = self.risks, np.maximum(self.noise.se**2, 1e-300)

        def squared_z(t: Array) -> Array:
            variance = implied_variance(robust, risks.observed_variance, risks.variance_if(t))
            return np.asarray((self.values - t) ** 2 / np.maximum(variance, 1e-300))

        end = np.maximum(abs(risks.size), np.abs(self.values))
        low, high = _invert(squared_z, self.values, end, self.noise, alpha)
        wide = (low, high) if self.is_binary else super().limits(alpha)
        return np.minimum(low, wide[0]), np.maximum(high, wide[1])


@dataclass(frozen=True)
class RiskRatios(Effects):
    """Their intervals are Miettinen and Nurminen's, and exist even if one arm has no events."""

    risks: Risks

    def limits(self, alpha: float) -> tuple[Array, Array]:
        """Return the log ratios that the score test does not reject."""
        (p0, p1), (n0, n1), se = self.risks.risks, self.risks.rows, self.noise.se
        # What covariates and the design do to the binomial variance, if the events can show it.
        factor = se**2 / ((1 - p1) / (n1 * p1) + (1 - p0) / (n0 * p0))
        factor = np.where((factor > 0) & np.isfinite(factor), factor, 1)

        def squared_z(log: Array) -> Array:
            t = np.exp(log)
            b, events = t * (n1 + n0 * p0) + n0 + n1 * p1, n1 * p1 + n0 * p0
            control = 2 * events / (b + np.sqrt(np.maximum(b * b - 4 * t * (n0 + n1) * events, 0)))
            variance = t * control * ((1 - t * control) / n1 + t * (1 - control) / n0)
            return np.asarray((p1 - t * p0) ** 2 / np.maximum(factor * variance, 1e-300))

        start = np.log(p1 / p0).clip(-_LARGEST_LOG, _LARGEST_LOG)
        low, high = _invert(squared_z, start, _LARGEST_LOG, self.noise, alpha)
        return low + np.where(p1 > 0, 0, -np.inf), high + np.where(p0 > 0, 0, np.inf)


def side_by_side(parts: Sequence[Any]) -> Any:
    """Join several variables' effects into those of all their levels, field by field."""
    first = parts[0]
    if is_dataclass(first) and not isinstance(first, type):
        return replace(first, **{k: side_by_side([vars(x)[k] for x in parts]) for k in vars(first)})
    return np.concatenate(parts, axis=-1) if isinstance(first, np.ndarray) else first


def _invert(
    squared_z: Callable[[Array], Array],
    start: Array,
    end: Array | float,
    noise: Noise,
    alpha: float,
) -> tuple[Array, Array]:
    """Bisect between the estimates and either end, for where the statistic becomes significant."""
    critical = stdtrit(noise.degrees, alpha / 2) ** 2
    inside, outside = np.array([start, start]), np.array([[-1], [1]]) * end + 0 * start
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        is_inside = squared_z(middle) <= critical
        inside, outside = np.where(is_inside, middle, inside), np.where(is_inside, outside, middle)
    low, high = np.where(np.isnan(noise.se), np.nan, inside)
    return low, high

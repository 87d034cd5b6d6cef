"""Sums over a sample from which every estimate and its robust variance follow.

Write a for the rule, s for the score and w for the sample weight. Every estimate is a ratio of
two linear combinations of six sums, so a sample can be added up in parts, as Dask needs.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.design.assignment import Design
from sigtest.inference.estimate import Estimate

# Each name picks one sum, and they add and subtract like the sums themselves:
#   ONE = sum w               HIGH = sum w max(a, 0)           LOW = sum w max(-a, 0)
#   SCORE = sum w s           HIGH_SCORE = sum w max(a, 0) s   LOW_SCORE = sum w max(-a, 0) s
ONE, SCORE, HIGH, HIGH_SCORE, LOW, LOW_SCORE = np.eye(6)
_BLOCK_ROWS = 8192  # small enough to stay in the processor's cache
_EMPTY = 1e-12  # a share of the total weight that is only rounding error


def row_table(selected: Array, scores: Array, weights: Array) -> Array:
    """Return what each row adds to the six sums."""
    high, low = weights * selected.clip(min=0), weights * (-selected).clip(min=0)
    return np.array([weights, weights * scores, high, high * scores, low, low * scores]).T


def _triangular(table: Array) -> Array:
    """Factor the columns that are not all zero, as those of a low group mostly are."""
    used = table.any(axis=0)
    factor = np.zeros((min(len(table), int(used.sum())), table.shape[1]))
    if used.any():
        factor[:, used] = np.linalg.qr(table[:, used], mode="r")
    return factor


@dataclass(frozen=True)
class Sums:
    """The six sums, and the triangular factor R of the table T of each group's own sums.

    For any combination c, the sum over groups of (T c)^2 is |R c|^2. That gives variances without
    the cancellation that cross products suffer.
    """

    totals: Array
    factor: Array
    groups: int

    @classmethod
    def of_groups(cls, table: Array) -> Sums:
        """Summarize a table with one row for each independent group."""
        return cls(table.sum(axis=0), _triangular(table), len(table))

    @classmethod
    def merge(cls, parts: Iterable[Sums]) -> Sums:
        """Combine parts that share no group."""
        parts = list(parts)
        totals = np.sum([part.totals for part in parts], axis=0)
        factor = _triangular(np.vstack([part.factor for part in parts]))
        return cls(totals, factor, sum(part.groups for part in parts))

    @classmethod
    def of_rows(cls, selected: Array, scores: Array, design: Design) -> Sums:
        """Summarize a sample."""
        weights = design.row_weights
        if design.groups is not None:
            columns = row_table(selected, scores, weights).T
            return cls.of_groups(np.column_stack([design.group_sums(x) for x in columns]))
        if (
            design.weights is None
            and len(scores) > _BLOCK_ROWS
            and (found := cls._of_sides(selected, scores))
        ):
            return found
        spans = (slice(i, i + _BLOCK_ROWS) for i in range(0, len(scores), _BLOCK_ROWS))
        return cls.merge(
            cls.of_groups(row_table(selected[s], scores[s], weights[s])) for s in spans
        )

    @classmethod
    def _of_sides(cls, selected: Array, scores: Array) -> Sums | None:
        """Do the same far more quickly for equal rows, if the rule is 1, 0 or -1 in each.

        One side's part of R has a row for its mean score, and one for the spread around that.
        """
        totals, rows, count = np.zeros(6), [], 0
        for side in (1.0, 0.0, -1.0):
            if count < len(scores) and len(own := scores.compress(selected == side)):
                mean, count = own.mean(), count + len(own)
                at_zero, at_one = row_table(np.full(2, side), np.array([0.0, 1.0]), np.ones(2))
                at_mean, own = at_zero + mean * (at_one - at_zero), own - mean
                rows += [math.sqrt(len(own)) * at_mean, math.sqrt(own @ own) * (at_one - at_zero)]
                totals += len(own) * at_mean
        return cls(totals, np.array(rows), count) if count == len(scores) else None

    def mean(self, top: Array, bottom: Array = ONE) -> float:
        """Divide one combination of the sums by another."""
        mass = float(self.totals @ bottom)
        return float(self.totals @ top) / mass if mass > _EMPTY * self.totals[0] else math.nan

    def lift(self) -> Estimate:
        """Estimate the lift, sum w a s / sum w. The paper's test is its z (section 3.1)."""
        return self.ratio(HIGH_SCORE, ONE)

    def ratio(self, top: Array, bottom: Array) -> Estimate:
        """Estimate a ratio, such as a subgroup's effect, with what Fieller's interval needs."""
        value = self.mean(top, bottom)
        if math.isnan(value):
            return Estimate()
        error = self._influence(top, bottom)
        size = self._errors(bottom - self.mean(bottom) * ONE, bottom)
        se = float(np.linalg.norm(error))
        return Estimate(value, se, covariance=float(error @ size), spread=float(size @ size))

    def difference(self, low_score: Array = LOW_SCORE, low: Array = LOW) -> Estimate:
        """Estimate the effect in the high group minus that in the low group (paper, 8.1)."""
        value = self.mean(HIGH_SCORE, HIGH) - self.mean(low_score, low)
        if math.isnan(value):
            return Estimate()
        error = self._influence(HIGH_SCORE, HIGH) - self._influence(low_score, low)
        return Estimate(value, float(np.linalg.norm(error)))

    def covariance(self) -> Estimate:
        """Estimate the mean of (a - mean a) (s - mean s) (paper, 8.1)."""
        rule, product = HIGH - LOW, HIGH_SCORE - LOW_SCORE
        mean_a, mean_s = self.mean(rule), self.mean(SCORE)
        return self.ratio(product - mean_a * SCORE - mean_s * rule + mean_a * mean_s * ONE, ONE)

    def _influence(self, top: Array, bottom: Array) -> Array:
        """Return the errors of a ratio, by the delta method: (top - ratio * bottom) / bottom."""
        return self._errors(top - self.mean(top, bottom) * bottom, bottom)

    def _errors(self, combination: Array, bottom: Array) -> Array:
        """Return a vector whose length is the standard error of combination / bottom.

        With G groups the variance has the factor G / (G - 1): HC1 for rows, CR1 for clusters.
        """
        correction = math.sqrt(self.groups / (self.groups - 1)) if self.groups > 1 else math.nan
        return np.asarray(self.factor @ combination * correction / (self.totals @ bottom))

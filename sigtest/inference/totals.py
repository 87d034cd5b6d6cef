"""Sums over a sample from which every estimate and its robust variance follow."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sigtest.data.design import Design
from sigtest.inference.estimate import Estimate
from sigtest.kernels.compiler import Array

# Each row adds its sample weight times: 1, the score, the rule's positive part, that times the
# score, the rule's negative part, and that times the score.
ONE, SCORE, HIGH, HIGH_SCORE, LOW, LOW_SCORE = np.eye(6)
_BLOCK_ROWS = 8192


def row_table(selected: Array, scores: Array, weights: Array) -> Array:
    """Return what each row adds to the six sums."""
    table = np.empty((6, len(scores)))
    table[0], table[2], table[4] = weights, selected.clip(min=0), (-selected).clip(min=0)
    table[2::2] *= weights
    np.multiply(table[::2], scores, out=table[1::2])
    return table.T


def _triangular(table: Array) -> Array:
    return np.asarray(np.linalg.qr(table, mode="r"))


@dataclass(frozen=True)
class Totals:
    """The six sums, and the triangular factor of the table of each group's own sums.

    The factor gives the variance of any combination of the sums without the cancellation that
    cross products suffer. Parts of a sample that share no group are merged by stacking.
    """

    sums: Array
    factor: Array
    groups: int

    @classmethod
    def of_groups(cls, table: Array) -> Totals:
        """Summarize a table with one row for each independent group."""
        return cls(table.sum(axis=0), _triangular(table), len(table))

    @classmethod
    def merge(cls, parts: Iterable[Totals]) -> Totals:
        """Combine parts that share no group."""
        parts = list(parts)
        factor = _triangular(np.vstack([part.factor for part in parts]))
        return cls(np.sum([p.sums for p in parts], axis=0), factor, sum(p.groups for p in parts))

    @classmethod
    def of_rows(cls, selected: Array, scores: Array, design: Design) -> Totals:
        """Summarize a sample."""
        weights = design.row_weights
        if design.groups is not None:
            columns = row_table(selected, scores, weights).T
            return cls.of_groups(np.column_stack([np.bincount(design.groups, x) for x in columns]))
        spans = (slice(i, i + _BLOCK_ROWS) for i in range(0, len(scores), _BLOCK_ROWS))
        return cls.merge(
            cls.of_groups(row_table(selected[s], scores[s], weights[s])) for s in spans
        )

    def mean(self, top: Array, bottom: Array = ONE) -> float:
        """Divide one combination of the sums by another."""
        mass = float(self.sums @ bottom)
        return float(self.sums @ top) / mass if mass > 1e-12 * self.sums[0] else math.nan

    def ratio(self, top: Array, bottom: Array = ONE) -> Estimate:
        """Estimate a ratio, with the terms that make its test that of the numerator's mean."""
        value = self.mean(top, bottom)
        if math.isnan(value):
            return Estimate()
        error = self._influence(top, bottom)
        size = self._scaled(bottom - self.mean(bottom) * ONE, bottom)
        se = float(np.linalg.norm(error))
        return Estimate(value, se, float(error @ size), float(size @ size))

    def difference(self) -> Estimate:
        """Estimate the effect in the high group minus that in the low group."""
        value = self.mean(HIGH_SCORE, HIGH) - self.mean(LOW_SCORE, LOW)
        if math.isnan(value):
            return Estimate()
        error = self._influence(HIGH_SCORE, HIGH) - self._influence(LOW_SCORE, LOW)
        return Estimate(value, float(np.linalg.norm(error)))

    def covariance(self) -> Estimate:
        """Estimate the covariance of the rule and the score."""
        rule, product = HIGH - LOW, HIGH_SCORE - LOW_SCORE
        level, score = self.mean(rule), self.mean(SCORE)
        return self.ratio(product - level * SCORE - score * rule + level * score * ONE)

    def _influence(self, top: Array, bottom: Array) -> Array:
        return self._scaled(top - self.mean(top, bottom) * bottom, bottom)

    def _scaled(self, combination: Array, bottom: Array) -> Array:
        correction = math.sqrt(self.groups / (self.groups - 1)) if self.groups > 1 else math.nan
        return np.asarray(self.factor @ combination * correction / (self.sums @ bottom))

"""Move a clear winner's cuts to the best places on a much finer grid.

That grid has too many rules to repeat in every draw. Bonferroni's bound over all of them pays for
any choice among them instead, and costs little where z is large enough for finer cuts to matter.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.statistic import z_statistic
from sigtest.rules.boxes import Condition
from sigtest.search.axes import Bins, nested_quantiles
from sigtest.search.candidates import merged
from sigtest.search.rules import ShortRule
from sigtest.search.sets import sorted_levels
from sigtest.tables.columns import CATEGORY
from sigtest.tables.features import Features

ROWS_TO_SHARPEN = 5_000
_STEPS = 128
_MOST_LEVELS = 16  # of a category whose sets may stand beside another condition
_CLEARLY = 3  # standard errors of the rows that change sides
_ROUNDS = 2


def count_of_rules(features: Features) -> float:
    """Bound the number of rules: two conditions, from any grid, joined by "and" or by "or"."""
    sizes = (len(x.levels) + 1 if x.kind == CATEGORY else 0 for x in features.columns)
    conditions = sum(2**k if 0 < k <= _MOST_LEVELS + 1 else 5 * _STEPS for k in sizes)
    return float(conditions) ** 2


def is_counted(rule: ShortRule, features: Features) -> bool:
    """Tell whether `count_of_rules` covers a rule's sets of levels."""
    return all(len(features.columns[x.feature].levels) <= _MOST_LEVELS for x in rule.conditions)


@dataclass(frozen=True)
class Sharpener:
    """What each row adds to a rule's sum, to its variance and to its weight, and the goal."""

    features: Features
    terms: Array
    squares: Array
    weights: Array
    fewest: int
    heterogeneity: bool
    for_value: bool
    budget: float
    _bins: dict[int, Bins] = field(default_factory=dict)

    def better_rules(self, chosen: ShortRule, starts: Iterable[ShortRule]) -> list[ShortRule]:
        """Sharpen the starts, and return each that is clearly better than the last such one."""
        found, best = [], chosen.holds(self.features)
        for rule in map(self._sharpened, starts):
            members = rule.holds(self.features)
            if self._is_clearly_better(members, best):
                found.append(rule)
                best = members
        return found

    def _sharpened(self, rule: ShortRule) -> ShortRule:
        """Choose each condition again, with the other held fixed."""
        parts = [side for condition in rule.conditions for side in _sides(condition)]
        for k in list(range(len(parts))) * (_ROUNDS if len(parts) > 1 else 1):
            others = ShortRule((*parts[:k], *parts[k + 1 :])).holds(self.features)
            parts[k] = self._best_condition(parts[k], others, rule.is_opposite)
        return replace(rule, conditions=merged(parts))

    def _best_condition(self, old: Condition, others: Array, is_opposite: bool) -> Condition:
        j = old.feature
        if j not in self._bins:
            self._bins[j] = Bins.of(self.features, j, nested_quantiles(_STEPS, len(others), 0.0))
        bins = self._bins[j]
        if bins.is_ordered:
            axis = bins.single_conditions()
        elif bins.n_bins <= _MOST_LEVELS + 1:
            sign = -1 if is_opposite else 1
            axis = sorted_levels(bins, sign * self.terms * others, self.squares * others)
        else:
            return old
        rows, columns = np.flatnonzero(others), (self.terms, self.squares, self.weights)
        sums = [
            np.bincount(axis.codes[rows], x, axis.n_bins)
            for x in (*(x[rows] for x in columns), None)
        ]
        start, stop, negated = np.array(axis.runs).T[:, :, None]
        codes = np.arange(axis.n_bins)
        inside = np.array(sums) @ (((start <= codes) & (codes < stop)) != negated).T
        whole = np.array([*(x.sum() for x in columns), len(others)])[:, None]
        merit = self._merit(*(whole - inside if is_opposite else inside))
        return axis.meaning(axis.runs[int(np.argmax(merit))])[0] if merit.max() > 0 else old

    def _merit(self, totals: Array, squares: Array, masses: Array, rows: Array) -> Array:
        """Return the lift or z, from a rule's sums."""
        is_large = (rows >= self.fewest) & (masses <= (self.budget + 1e-12) * self.weights.sum())
        if self.heterogeneity:
            share = masses / self.weights.sum()
            squares = (1 - 2 * share) * squares + share**2 * self.squares.sum()
            totals, is_large = np.abs(totals), is_large & (len(self.terms) - rows >= self.fewest)
        return np.where(is_large, totals if self.for_value else z_statistic(totals, squares), 0.0)

    def _is_clearly_better(self, new: Array, old: Array) -> bool:
        columns = (self.terms, self.squares, self.weights)
        sums = np.array(
            [[*(x @ members for x in columns), members.sum()] for members in (new, old)]
        )
        merit, moved = self._merit(*sums.T), self.squares @ (new != old)
        if self.heterogeneity:  # the two sides may have swapped their names
            moved = min(moved, self.squares.sum() - moved)
        gain = (merit[0] - merit[1]) * abs(sums[0, 0]) / (merit[0] or 1.0)  # in units of the sum
        return bool(gain > _CLEARLY * math.sqrt(max(moved, 0)) > 0)


def _sides(condition: Condition) -> list[Condition]:
    """Part an interval into its two conditions."""
    if math.isfinite(condition.low) and math.isfinite(condition.high):
        return [replace(condition, high=math.inf), replace(condition, low=-math.inf)]
    return [condition]

"""Describe any rule from outside: what it responds to, and whom it selects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sigtest.arrays import Array
from sigtest.models.base import Model
from sigtest.tables.columns import DURATION, NUMBER, Column
from sigtest.tables.features import Feature, Features
from sigtest.workers import Workers

_SHUFFLED_ROWS = 500
_MOST_LEVELS = 8  # a profile shows the levels that differ most between the groups


def importance(model: Model, features: Features, rng: np.random.Generator) -> Array:
    """Share out 1 among the features by how much shuffling each one changes the rule."""
    needed = sorted(model.needs())
    rows = features.thinned(min(_SHUFFLED_ROWS, max(50_000 // max(len(needed), 1), 50)))
    block = rows.block(slice(0, len(rows)), needed)
    before, order = model.evaluate(block), rng.permutation(len(rows))
    change = np.zeros(len(features.columns))
    for j in needed:
        own = block[j].copy()
        block[j] = own[order]
        change[j] = np.abs(model.evaluate(block) - before).mean()
        block[j] = own
    return change / (change.sum() or 1.0)


@dataclass(frozen=True)
class ProfileRow:
    """A mean in each of two groups: of a feature, of one of its levels, or of its gaps.

    `se` is that of the first mean minus the second. Files before format 4 lack it.
    """

    feature: int
    level: str | None
    first: float
    second: float
    standardized: float
    se: float | None = None


def profile_rows(
    features: Features, first: Array, second: Array, groups: Array | None, workers: Workers
) -> tuple[ProfileRow, ...]:
    """Compare two weightings of the same rows, feature by feature. `groups` are independent."""
    with np.errstate(invalid="ignore", divide="ignore"):
        sides = _Sides.of(first, second, groups)

    def of_feature(j: int) -> list[ProfileRow]:
        with np.errstate(invalid="ignore", divide="ignore"):
            return _of_feature(features, j, sides)

    found = workers.for_rows(len(features)).map(of_feature, range(len(features.columns)))
    return tuple(row for rows in found for row in rows)


@dataclass(frozen=True)
class _Sides:
    """The rows' weights on each side, their totals, and the factors of the sides' errors."""

    weights: tuple[Array, Array]
    masses: Array
    factors: Array
    groups: Array | None

    @classmethod
    def of(cls, first: Array, second: Array, groups: Array | None) -> _Sides:
        """Correct a variance by n / (n - 1), with n the side's effective number of groups."""
        masses = np.array([first.sum(), second.sum()])
        rest = masses**2 - [_sum_of_squares(x, groups) for x in (first, second)]
        factors = np.where(rest > 1e-9 * masses**2, 1 / np.sqrt(rest), np.nan)
        return cls((first, second), masses, factors, groups)

    def compare(self, values: Array) -> tuple[float, float, float]:
        """Return both means, and their difference's sandwich error: for plain rows, Welch's."""
        a, b = np.array([np.einsum("i,i", values, x) for x in self.weights]) / self.masses
        terms = (values - a) * self.weights[0] * self.factors[0]
        terms -= (values - b) * self.weights[1] * self.factors[1]
        return float(a), float(b), float(np.sqrt(_sum_of_squares(terms, self.groups)))


def _sum_of_squares(terms: Array, groups: Array | None) -> float:
    sums = terms if groups is None else np.bincount(groups, terms)
    return float(np.einsum("i,i", sums, sums))


def _of_feature(features: Features, j: int, sides: _Sides) -> list[ProfileRow]:
    feature, values, found = features.columns[j], features.column(j), []
    missing = np.isnan(values)
    if feature.categorical:
        codes, size = np.nan_to_num(values, nan=-1).astype(int) + 1, len(feature.levels)
        sums = np.column_stack([np.bincount(codes, x, size + 1)[1:] for x in sides.weights])
        shares = sums / sides.masses
        apart = np.nan_to_num(np.abs(shares[:, 0] - shares[:, 1]))
        shown = np.sort(np.argsort(-apart, kind="stable")[:_MOST_LEVELS])
        found += [_share(j, str(feature.levels[k]), values == k, sides) for k in shown]
    elif not missing.all():
        spread, present = values.std(), sides
        if missing.any():
            spread, values[missing] = values[~missing].std(), 0.0
            first, second = (x * ~missing for x in sides.weights)
            present = _Sides.of(first, second, sides.groups)
        a, b, se = present.compare(values)
        found.append(ProfileRow(j, None, a, b, float(np.divide(a - b, spread)), se))
    return [*found, _share(j, "(missing)", missing, sides)] if missing.any() else found


def profile_means(row: ProfileRow, features: Sequence[Feature]) -> list[Any]:
    """Return the two means: shares, numbers, or times to the second."""
    return _as_values([row.first, row.second], _kind(row, features))


def profile_error(row: ProfileRow, features: Sequence[Feature]) -> Any:
    """Return the standard error of their difference, which for times is a duration."""
    if row.se is None or np.isnan(row.se):
        return np.nan
    return _as_values([row.se], NUMBER if _kind(row, features) == NUMBER else DURATION)[0]


def _kind(row: ProfileRow, features: Sequence[Feature]) -> str:
    return NUMBER if row.level is not None else features[row.feature].kind


def _as_values(numbers: list[float], kind: str) -> list[Any]:
    values = Column(kind, np.array(numbers)).as_series()
    return (values if kind == NUMBER else values.dt.round("s")).tolist()


def _share(feature: int, level: str, marks: Array, sides: _Sides) -> ProfileRow:
    a, b, se = sides.compare(marks.astype(float))
    spread = np.sqrt((a + b) / 2 * (1 - (a + b) / 2))
    return ProfileRow(feature, level, a, b, float((a - b) / spread), se)

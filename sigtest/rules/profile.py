"""Describe any rule from outside: what it responds to, and whom it selects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sigtest.arrays import Array
from sigtest.models.base import Model
from sigtest.tables.columns import NUMBER, Column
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
    """A mean in each of two groups: of a feature, of one of its levels, or of its gaps."""

    feature: int
    level: str | None
    first: float
    second: float
    standardized: float


def profile_rows(
    features: Features, first: Array, second: Array, workers: Workers
) -> tuple[ProfileRow, ...]:
    """Compare two weightings of the same rows, feature by feature."""
    masses = np.array([first.sum(), second.sum()])

    def of_feature(j: int) -> list[ProfileRow]:
        with np.errstate(invalid="ignore", divide="ignore"):
            return _of_feature(features, j, (first, second), masses)

    found = workers.for_rows(len(features)).map(of_feature, range(len(features.columns)))
    return tuple(row for rows in found for row in rows)


def _of_feature(
    features: Features, j: int, sides: tuple[Array, Array], masses: Array
) -> list[ProfileRow]:
    feature, values, found = features.columns[j], features.column(j), []
    missing = np.flatnonzero(np.isnan(values))
    gaps = np.array([side[missing].sum() for side in sides])
    if feature.categorical:
        codes, size = np.nan_to_num(values, nan=-1).astype(int) + 1, len(feature.levels)
        shares = (
            np.column_stack([np.bincount(codes, side, size + 1)[1:] for side in sides]) / masses
        )
        apart = np.nan_to_num(np.abs(shares[:, 0] - shares[:, 1]))
        shown = np.sort(np.argsort(-apart, kind="stable")[:_MOST_LEVELS])
        found += [_share(j, str(feature.levels[k]), shares[k]) for k in shown]
    elif len(missing) < len(values):
        spread = np.delete(values, missing).std() if len(missing) else values.std()
        values[missing] = 0.0
        sums = np.array([np.einsum("i,i", values, side) for side in sides])
        a, b = (sums / (masses - gaps)).tolist()
        found.append(ProfileRow(j, None, a, b, float(np.divide(a - b, spread))))
    return [*found, _share(j, "(missing)", gaps / masses)] if len(missing) else found


def profile_means(row: ProfileRow, features: Sequence[Feature]) -> list[Any]:
    """Return the two means: shares, numbers, or times to the second."""
    kind = NUMBER if row.level is not None else features[row.feature].kind
    means = Column(kind, np.array([row.first, row.second])).as_series()
    return (means if kind == NUMBER else means.dt.round("s")).tolist()


def _share(feature: int, level: str, shares: Array) -> ProfileRow:
    spread = np.sqrt(np.mean(shares) * (1 - np.mean(shares)))
    difference = float((shares[0] - shares[1]) / spread)
    return ProfileRow(feature, level, float(shares[0]), float(shares[1]), difference)

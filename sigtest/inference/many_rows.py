"""Draws for a sum of very many terms, which need not touch them all.

Only the largest terms keep such a sum from being normal. So the draws run on a sample that
favours those, scaled to keep the sum's third moment, and a normal variable supplies the rest of
its variance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.inference.statistic import z_statistic

MANY_GROUPS = 5_000
_KEPT = 1_000  # groups at most, which give the third moment to about 3%


@dataclass(frozen=True)
class Largest:
    """The `kept` groups, the `factors` that scale them, and their `share` of the variance."""

    kept: Array
    factors: Array
    share: float

    @classmethod
    def of(cls, squares: Array, context: Context) -> Largest:
        """Keep each group with a chance in proportion to the cube of its size."""
        squares = squares / squares.max()
        cubes = squares * np.sqrt(squares)
        chances = cubes * (_KEPT / cubes.sum())
        for _ in range(2):  # those that are sure to be kept leave room for others
            is_sure = chances >= 1
            chances *= (_KEPT - is_sure.sum()) / max(chances @ ~is_sure, 1e-9)
        kept = np.flatnonzero(context.rng.random(len(squares)) < chances)
        factors = np.minimum(chances[kept], 1) ** (-1 / 3)
        return cls(kept, factors, min(float(squares[kept] @ factors**2 / squares.sum()), 1.0))

    def statistics(self, sums: Array, squares: Array, context: Context) -> Array:
        """Return z in order, given the kept groups' sum and its squares in each draw."""
        rest = squares.mean() * (1 - self.share) / self.share
        noise = context.rng.normal(scale=np.sqrt(rest), size=len(sums))
        return np.sort(z_statistic(sums + noise, squares + rest))

"""Each estimate as a weighted sum of scores, which is the form that draws need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array


@dataclass(frozen=True)
class Contrast:
    """The hypothesis that an estimand is t, spelled out for each row.

    It gives a row the effect `base + t * slope`. If it is true, the terms
    `weights * (score - effect)` add up to zero on average.
    """

    weights: Array
    base: float = 0.0
    slope: Array | float = 1.0

    @classmethod
    def between(cls, sides: Array, weights: Array, base: float) -> Contrast:
        """Spell out the mean of `sides` times the effect, where `sides` has mean zero."""
        return cls(weights * sides, base, sides / np.average(sides**2, weights=weights))

    def effects(self, t: float) -> Array | float:
        """Return each row's effect under the hypothesis."""
        return self.base + t * self.slope

    def terms(self, scores: Array, t: float) -> Array:
        """Return what each row adds to the sum that tests the hypothesis."""
        return self.weights * (scores - self.effects(t))

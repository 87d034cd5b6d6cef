"""The groups of rows that an analysis reports, given the rule's value a for each row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.sums import HIGH, HIGH_SCORE, LOW, LOW_SCORE, ONE, SCORE


@dataclass(frozen=True)
class Group:
    """A row's weight in the group is `base + high * max(a, 0) + low * max(-a, 0)`."""

    base: int
    high: int
    low: int

    def weights(self, a: Array) -> Array:
        """Return each row's weight."""
        found = self.base + self.high * np.maximum(a, 0.0)
        return np.asarray(found + self.low * np.maximum(-a, 0.0) if self.low else found)

    @property
    def score(self) -> Array:
        """The sum of its scores, which over its `mass` is its effect."""
        return self.base * SCORE + self.high * HIGH_SCORE + self.low * LOW_SCORE

    @property
    def mass(self) -> Array:
        """The sum of its weights."""
        return self.base * ONE + self.high * HIGH + self.low * LOW


GROUPS = {
    "subgroup": Group(0, 1, 0),
    "outside": Group(1, -1, 0),
    "high": Group(0, 1, 0),
    "neutral": Group(1, -1, -1),
    "low": Group(0, 0, 1),
    "everyone": Group(1, 0, 0),
}


@dataclass(frozen=True)
class Size:
    """How many rows a group has, and how many assignment units in each arm."""

    rows: int
    treated: int
    control: int

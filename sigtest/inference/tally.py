"""What is counted in a group of rows. Like the sums, tallies of a sample's parts add up."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.design.trial import Trial
from sigtest.inference.groups import Size
from sigtest.scores.base import Scores
from sigtest.survival.pseudo import POOR_FOLLOW_UP

#: What is counted in each arm. Mass is sample weight, and the total is the outcome's, weighted.
#: The rows that are OTHER have an outcome that is neither 0 nor 1. For the last three, see
#: `follow_up_marks`.
ROWS, UNITS, MASS, TOTAL, ONES, OTHER, LOST, LASTING, UNLIKELY = COLUMNS = range(9)
_MOST_OF_THE_WAY = 0.75  # to the horizon


def follow_up_marks(trial: Trial, scores: Scores) -> tuple[Array, Array, Array]:
    """Mark the rows that were lost early, that lasted long, and that were unlikely to be followed.

    If no row of an arm lasted, events have emptied it, and none was lost to any harm.
    """
    assert trial.follow_up is not None
    assert scores.pseudo is not None
    treated = trial.design.arms
    lasting = trial.follow_up.time >= _MOST_OF_THE_WAY * trial.follow_up.horizon
    matters = np.where(treated, lasting[treated].any(), lasting[~treated].any())
    return trial.follow_up.is_lost & matters, lasting, scores.pseudo.followed < POOR_FOLLOW_UP


@dataclass(frozen=True)
class Tally:
    """The `counts`, by column and then by arm (control, treated), and the range of the outcome.

    Without arms, every row counts as treated.
    """

    counts: Array
    lowest: float
    highest: float

    @classmethod
    def of(cls, weights: Array, trial: Trial, scores: Scores) -> Tally:
        """Count the rows with any weight."""
        design, members, counts = trial.design, weights > 0, np.zeros((len(COLUMNS), 2))
        treated = np.ones(len(trial), bool) if design.treated is None else design.treated
        marks = follow_up_marks(trial, scores) if scores.pseudo else ()
        known, lowest, highest = trial.known_outcome, math.inf, -math.inf
        for arm, rows in enumerate(map(np.flatnonzero, (members & ~treated, members & treated))):
            if len(rows):
                own, y = weights[rows], known[rows]
                ones, nonzero = np.count_nonzero(y == 1), np.count_nonzero(y)
                counts[:LOST, arm] = len(rows), 0, own.sum(), own @ y, ones, nonzero - ones
                counts[LOST:, arm] = [np.count_nonzero(mark[rows]) for mark in marks] or 0
                lowest, highest = min(lowest, y.min()), max(highest, y.max())
        counts[UNITS] = counts[ROWS] if design.units is None else design.arm_units(members)[::-1]
        return cls(counts, lowest, highest)

    def __add__(self, other: Tally) -> Tally:
        """Join two parts that share no unit."""
        extremes = min(self.lowest, other.lowest), max(self.highest, other.highest)
        return Tally(self.counts + other.counts, *extremes)

    @property
    def size(self) -> Size:
        """Its rows, and its assignment units in each arm."""
        control, treated = map(int, self.counts[UNITS])
        return Size(int(self.counts[ROWS].sum()), treated, control)

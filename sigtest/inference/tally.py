"""What is counted in a group of rows. Like the sums, tallies of a sample's parts add up."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.design.trial import Trial
from sigtest.inference.events import Events
from sigtest.inference.groups import Size
from sigtest.scores.base import Scores
from sigtest.survival.pseudo import POOR_FOLLOW_UP

#: What is counted in each arm. Mass is sample weight, and the total is the outcome's, weighted.
#: The rows that are OTHER have an outcome that is neither 0 nor 1. For the next three, see
#: `follow_up_marks`, and for the last five `event_moments`.
COLUMNS = range(14)
ROWS, UNITS, MASS, TOTAL, ONES, OTHER, LOST, LASTING, UNLIKELY = COLUMNS[:9]
EXPOSED, SQUARED, FIRST, SECOND, THIRD = COLUMNS[9:]
_WITHOUT_EVENT = 0.8  # an outcome with this share of rows at one end is made of events
_MOST_OF_THE_WAY = 0.75  # to the horizon


def is_made_of_events(outcome: Array) -> bool:
    """Tell whether an outcome has two values, or is at one end of its range in most rows."""
    low, high = (int(np.count_nonzero(outcome == end)) for end in (outcome.min(), outcome.max()))
    return _is_piled(len(outcome), (low, high))


def _is_piled(rows: int, at_ends: tuple[int, int]) -> bool:
    return sum(at_ends) == rows or max(at_ends) >= _WITHOUT_EVENT * rows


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


def event_moments(
    weights: Array, trial: Trial, scores: Scores, rows: Array | slice = slice(None)
) -> list[Array]:
    """Return these rows' weights in their arm's risk, the squares, and those times Y to Y^3.

    A row that was lost to follow-up counts for the part of the time that it was followed.
    """
    assert scores.propensities is not None
    p, follow_up, y = scores.propensities[rows], trial.follow_up, trial.known_outcome[rows]
    exposed = weights = weights[rows] / np.where(trial.design.arms[rows], p, 1 - p)
    if follow_up is not None:
        followed = follow_up.time[rows] / follow_up.horizon
        exposed = weights * np.where(follow_up.is_lost[rows], followed, 1)
    total = exposed * y
    return [exposed, exposed * weights, total, total * y, total * y * y]


@dataclass(frozen=True)
class Tally:
    """The `counts`, by column and then by arm (control, treated), and the range of the outcome.

    `at_ends` are the rows with the lowest and with the highest outcome. Without arms, every row
    counts as treated.
    """

    counts: Array
    lowest: float
    highest: float
    at_ends: tuple[int, int]

    @classmethod
    def of(cls, weights: Array, trial: Trial, scores: Scores, moments: bool = True) -> Tally:
        """Count the rows with any weight. Only an outcome made of events needs the `moments`."""
        design, members, counts = trial.design, weights > 0, np.zeros((len(COLUMNS), 2))
        treated = np.ones(len(trial), bool) if design.treated is None else design.treated
        marks = follow_up_marks(trial, scores) if scores.pseudo else ()
        has_risks = moments and scores.propensities is not None and trial.reference is None
        known, found = trial.known_outcome, cls(counts, math.inf, -math.inf, (0, 0))
        for arm, rows in enumerate(map(np.flatnonzero, (members & ~treated, members & treated))):
            if len(rows):
                own, y, counts = weights[rows], known[rows], np.zeros_like(counts)
                ones, nonzero = np.count_nonzero(y == 1), np.count_nonzero(y)
                counts[:LOST, arm] = len(rows), len(rows), own.sum(), own @ y, ones, nonzero - ones
                counts[LOST:EXPOSED, arm] = [np.count_nonzero(mark[rows]) for mark in marks] or 0
                if has_risks:
                    counts[EXPOSED:, arm] = [
                        x.sum() for x in event_moments(weights, trial, scores, rows)
                    ]
                low, high = float(y.min()), float(y.max())
                found += cls(
                    counts,
                    low,
                    high,
                    (int(np.count_nonzero(y == low)), int(np.count_nonzero(y == high))),
                )
        if design.units is not None:
            found.counts[UNITS] = design.arm_units(members)[::-1]
        return found

    def __add__(self, other: Tally) -> Tally:
        """Join two parts that share no unit."""
        low, high = min(self.lowest, other.lowest), max(self.highest, other.highest)
        at_low = sum(x.at_ends[0] for x in (self, other) if x.lowest == low)
        at_high = sum(x.at_ends[1] for x in (self, other) if x.highest == high)
        return Tally(self.counts + other.counts, low, high, (at_low, at_high))

    def events(self) -> Events | None:
        """Describe an outcome that is made of events, given everyone's tally with its moments."""
        exposed, first, second, third = self.counts[[EXPOSED, FIRST, SECOND, THIRD]].sum(axis=1)
        if not (exposed and _is_piled(self.size.rows, self.at_ends) and self.lowest < self.highest):
            return None
        if sum(self.at_ends) == self.size.rows:
            return Events(self.lowest, self.highest - self.lowest, is_binary=True)
        base = self.lowest if self.at_ends[0] >= self.at_ends[1] else self.highest
        # For a distance D from the base, E[D^2] / E[D] is the size of one event of a binary
        # outcome with the same mean and variance.
        mean, square = first - base * exposed, second - 2 * base * first + base**2 * exposed
        cube = third - 3 * base * second + 3 * base**2 * first - base**3 * exposed
        return Events(base, float(square / mean), False, max(float(cube * mean / square**2), 1.0))

    @property
    def size(self) -> Size:
        """Its rows, and its assignment units in each arm."""
        control, treated = map(int, self.counts[UNITS])
        return Size(int(self.counts[ROWS].sum()), treated, control)

"""The scored rows that a test runs on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sigtest.arrays import Array
from sigtest.context import TEST, Context
from sigtest.design.assignment import Design
from sigtest.design.censoring import SURVIVAL
from sigtest.design.trial import Trial
from sigtest.inference.adjusted import AdjustedRows
from sigtest.inference.events import Events
from sigtest.inference.tails import Tails
from sigtest.inference.tally import Tally, is_made_of_events
from sigtest.rules.policy import switch_signs
from sigtest.scores.base import Scores, is_binary


@dataclass(frozen=True)
class Sample:
    """A trial's rows with their scores, and how to test on them.

    Attributes
    ----------
    plain_scores
        Their mean is the treatment's effect.
    boundary
        The effect under the null hypothesis.
    known_tails
        Those of a larger trial, of which these rows are a part that could miss a long tail.
    is_of_outcome
        False if the scores are not those of a difference in the trial's outcome.
    by_arm_means
        Whether a fixed group's effect is the difference of its arms' `adjusted` means. Otherwise
        it is the group's mean score, as in the paper.
    """

    trial: Trial
    plain_scores: Scores
    context: Context
    inference: str = "auto"
    alpha: float = 0.05
    boundary: float = 0.0
    known_tails: Tails | None = None
    is_of_outcome: bool = True
    by_arm_means: bool = False

    @property
    def design(self) -> Design:
        """The trial's design."""
        return self.trial.design

    @cached_property
    def scores(self) -> Scores:
        """The scores that are tested against zero: net of a margin, and of a reference."""
        net = self.plain_scores.minus_effect(self.boundary, self.design)
        return net if self.trial.reference is None else net.times(switch_signs(self.trial))

    @cached_property
    def plain(self) -> Sample:
        """The sample for estimates of the effect itself, on a stream of draws of their own."""
        trial, context = replace(self.trial, reference=None), self.context.stage(TEST, 2)
        return replace(self, trial=trial, context=context, boundary=0.0)

    @cached_property
    def adjusted(self) -> AdjustedRows:
        """The rows as the arms' means need them. With a reference, they are net of the margin."""
        if self.trial.reference is not None:
            return AdjustedRows(self.trial, self.scores, self.tails, 0.0)
        return AdjustedRows(self.trial, self.plain_scores, self.events or self.tails, self.boundary)

    @cached_property
    def outcome_range(self) -> float:
        """The range of a binary or censored outcome, which no effect can exceed. Else infinity."""
        trial = self.trial
        if not self.is_of_outcome or trial.design.treated is None:
            return math.inf
        if trial.follow_up is not None:
            return 1.0 if trial.follow_up.target == SURVIVAL else trial.follow_up.horizon
        return float(np.ptp(trial.outcome)) if is_binary(trial.outcome) else math.inf

    def boundary_in(self, members: Array) -> float:
        """Return a group's effect under the null. Withholding a treatment saves its cost."""
        weights = self.design.row_weights * members
        if self.trial.reference is None or not weights.any():
            return self.boundary
        return self.boundary * float(np.average(switch_signs(self.trial), weights=weights))

    def take(self, rows: Array) -> Sample:
        """Select rows by position."""
        trial = self.trial.take(rows).for_testing()
        return replace(self, trial=trial, plain_scores=self.plain_scores.take(rows))

    @cached_property
    def masses(self) -> Array:
        """Each independent group's total sample weight."""
        return self.design.group_sums(self.design.row_weights)

    @cached_property
    def tails(self) -> Tails:
        """The skew of the scores in each arm."""
        scores = replace(self, boundary=0.0).scores
        return self.known_tails or Tails.of(scores, self.trial)

    @cached_property
    def events(self) -> Events | None:
        """The outcome's description, if it is made of events."""
        if not (self.is_of_outcome and is_made_of_events(self.trial.known_outcome)):
            return None
        return Tally.of(self.design.row_weights, self.trial, self.scores).events()

    @property
    def is_of_risks(self) -> bool:
        """Whether the outcome is made of events that all have one size."""
        return self.events is not None and self.events.is_binary

    def covariance(self, xy: Array, x: tuple[Array, Array], y: tuple[Array, Array]) -> Array:
        """Estimate the covariance of two sums over groups, as `Sums` does for the data.

        That is G / (G - 1) times the sum of (X - mean(X) m) (Y - mean(Y) m), with m a group's
        mass. `xy` is the sum of X Y, and `x` holds the sums of X and of X m; `y` likewise.
        """
        total, squares, count = self.masses.sum(), np.sum(self.masses**2), len(self.masses)
        (sum_x, xm), (sum_y, ym) = x, y
        mean_x, mean_y = sum_x / total, sum_y / total
        products = xy - mean_x * ym - mean_y * xm + mean_x * mean_y * squares
        return np.asarray(count / max(count - 1, 1) * products)

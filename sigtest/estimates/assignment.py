"""The net gain per head of one fixed assignment over another.

The rows whose arm is the first assignment's, and those whose arm is the second's, are the two arms
of a trial among the rows that the two treat differently. So the gain is a subgroup's lift, with
the difference in costs as its margin, and has the same test and interval.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.trial import Trial
from sigtest.estimates.effects import RuleOnRows
from sigtest.estimates.totals import times_an_estimate
from sigtest.inference.estimate import Estimate
from sigtest.inference.sample import Sample
from sigtest.inference.sums import HIGH, ONE, Sums
from sigtest.scores.levels import with_levels
from sigtest.scores.several_arms import CenteredArms
from sigtest.scores.weighted import weighted_scores
from sigtest.tables.codes import constant_within, first_rows
from sigtest.tables.features import Features


@dataclass(frozen=True)
class Difference:
    """The gain `per_head` of all rows and `per_changed` row, and the sample behind them."""

    per_head: Estimate
    per_changed: Estimate
    rule: RuleOnRows | None = None


@dataclass(frozen=True)
class AssignedRows:
    """Rows that no assignment was learned from.

    `expected` is each arm's gain over the control before costs, by arm and row, as the training
    rows' models have it. It removes noise, and may be 0. `sign` is that of a gain in the outcome.
    """

    centered: CenteredArms
    expected: Array
    sign: int
    context: Context

    @cached_property
    def _own(self) -> tuple[Array, Array]:
        """Index the tables by arm and row at each row's own arm."""
        arm = self.centered.rows.arm
        return arm, np.arange(len(arm))

    @cached_property
    def _missed(self) -> Array:
        """The outcome less the prediction for its own arm. The centering averages over the arms."""
        beyond = self.expected[self._own] - np.sum(self.centered.chances * self.expected, axis=0)
        return np.asarray(self.centered.residuals - self.sign * beyond)

    def difference(self, change: Array) -> Difference:
        """Estimate the gain from this `change` in each row's chance of each arm."""
        trial = self.centered.rows.trial
        design, changed = trial.design, change.clip(min=0).sum(axis=0)
        if not changed.any():
            return Difference(Estimate(0.0), Estimate())
        shares = design.row_weights / (design.row_weights @ changed)
        expected, costs = (
            np.sum(change * x, axis=0) for x in (self.expected, self.centered.rows.costs)
        )
        own = self.sign * change[self._own] / self.centered.chances[self._own]
        if not own.min() < 0 < own.max():
            return Difference(Estimate(), Estimate())
        rows = np.flatnonzero(own)
        sample = self._two_arms(rows, own[rows], float(shares @ expected), float(shares @ costs))
        rule = RuleOnRows.everyone(sample)
        effect = rule.estimate("subgroup")
        if not effect.se > 0:
            return Difference(Estimate(), Estimate(), rule)

        # The mean prediction and the mean cost were taken as known, but vary with the rows.
        known = expected - costs
        errors = design.group_sums(shares * (known - (shares @ known) * changed))
        errors *= math.sqrt(design.n_groups / (design.n_groups - 1))
        groups = rows
        if design.groups is not None and sample.design.groups is not None:
            groups = design.groups[rows][first_rows(sample.design.groups)]
        added = errors @ errors + 2 * errors[groups] @ rule.fitted("subgroup").errors
        se = math.sqrt(max(effect.se**2 + added, 0.0)) or effect.se
        spread = float(np.ptp(self.centered.rows.costs))
        bounds = (-rule.largest_effect - spread, rule.largest_effect + spread)
        effect = replace(effect, se=se, bounds=bounds)
        share = Sums.of_rows(changed, changed, design).ratio(HIGH, ONE)
        per_head = replace(effect.shifted(0.0, share.value), bounds=bounds)
        return Difference(times_an_estimate(per_head, share.se / share.value), effect, rule)

    def _two_arms(self, rows: Array, own: Array, expected: float, cost: float) -> Sample:
        """Set these rows up as a trial. `own` is a row's weight, negative in its control arm."""
        whole, treated = self.centered.rows.trial, own > 0
        design = whole.design.take(rows)
        is_whole = design.units is not None and constant_within(treated, design.units)
        weights = design.row_weights * np.abs(own)
        units = design.units if is_whole else None
        design = replace(design, treated=treated, units=units, weights=weights)
        trial = Trial(
            whole.rows[rows],
            whole.outcome[rows],
            Features((), (), len(rows)),
            design,
            follow_up=whole.follow_up and whole.follow_up.take(rows),
        )
        residuals = self._missed[rows] + expected * (treated - 0.5)
        scores = weighted_scores(residuals, np.zeros(1), treated, np.broadcast_to(0.5, len(rows)))
        pseudo = self.centered.pseudo
        scores = with_levels(scores.of_pseudo_outcomes(pseudo and pseudo.take(rows)), design)
        return Sample(trial, scores, self.context, boundary=cost, by_arm_means=True)

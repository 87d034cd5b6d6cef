"""A rule's estimates from rows in memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sigtest.arrays import Array
from sigtest.estimates.arms import compare_curves
from sigtest.estimates.totals import Totals
from sigtest.inference.adjusted import Fitted
from sigtest.inference.contrasts import Contrast
from sigtest.inference.estimate import Estimate, NullDistribution
from sigtest.inference.events import Events
from sigtest.inference.groups import GROUPS
from sigtest.inference.reference import null_distribution
from sigtest.inference.sample import Sample
from sigtest.inference.sums import HIGH, LOW, SCORE, Sums
from sigtest.inference.tally import Tally
from sigtest.rules.parts import Part
from sigtest.rules.policy import switch_signs
from sigtest.state import Comparison, Counts, Subgroup


@dataclass(frozen=True)
class RuleOnRows(Totals):
    """The totals of rows in memory, which can be drawn again. `selected` is the rule's values."""

    selected: Array
    sample: Sample
    _nulls: dict[str, NullDistribution] = field(default_factory=dict)
    _fits: dict[str, Fitted] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        selected: Array,
        sample: Sample,
        groups: Sequence[str] = ("subgroup",),
        by_scores: bool = False,
    ) -> RuleOnRows:
        """Add up the rows. A rule whose test compares mean scores with draws is `by_scores`."""
        trial, scores, design = sample.trial, sample.scores, sample.design
        tallies = {
            name: Tally.of(
                GROUPS[name].weights(selected) * design.row_weights,
                trial,
                scores,
                moments=bool(sample.events),
            )
            for name in groups
        }
        sums, has_arms = Sums.of_rows(selected, scores.values, design), design.treated is not None
        boundary, counts = sample.boundary_in(np.abs(selected)), Counts.of(trial)
        by_arm_means = sample.by_arm_means and not by_scores
        return cls(sums, tallies, counts, has_arms, boundary, by_arm_means, selected, sample)

    @classmethod
    def everyone(cls, sample: Sample) -> RuleOnRows:
        """Take all rows as the subgroup."""
        return cls.of(np.ones(len(sample.trial)), sample)

    def fitted(self, name: str) -> Fitted:
        """Return a group's arm means."""
        if name not in self._fits:
            rows, members = self.sample.adjusted, GROUPS[name].weights(self.selected)
            with np.errstate(all="ignore"):  # an arm of one unit has no variance
                is_simple = rows.has_equal_rows and self._is_in_or_out
                found = rows.among_equal_rows(members > 0) if is_simple else rows.in_group(members)
            self._fits[name] = found
        return self._fits[name]

    @cached_property
    def _is_in_or_out(self) -> bool:
        return np.array_equal(self.selected, np.sign(self.selected))

    @property
    def has_reference(self) -> bool:
        """Whether the scores are signed by a reference."""
        return self.sample.trial.reference is not None

    @property
    def events(self) -> Events | None:
        """The outcome's description, if it is binary or mostly zero."""
        return self.sample.events

    @property
    def largest_effect(self) -> float:
        """The range of an outcome that is known to have one."""
        return self.sample.outcome_range

    @property
    def is_never_negative(self) -> bool:
        """Whether no outcome is below zero."""
        return bool(self.sample.trial.outcome.min() >= 0)

    @property
    def row_scores(self) -> Array:
        """The rows' scores, centered so that a group's effect is their mean in it."""
        sample, a = self.sample, self.selected
        if not self.by_arm_means:
            return sample.plain_scores.values
        # A row with a weight between 0 and 1 counts for the group that is tested.
        names = ("neutral", "high", "low") if "high" in self.tallies else ("outside", "subgroup")
        missed = [
            self.fitted(x).missed if self.has_both_arms(x) else np.zeros((2, 1)) for x in names
        ]
        codes = (a > 0).view(np.uint8) + 2 * (a < 0).view(np.uint8)
        scores = sample.adjusted.recentered(codes, np.hstack(missed))  # type: ignore[arg-type]
        if not self.has_reference:
            return scores
        return switch_signs(sample.trial) * scores + sample.boundary

    def _null(self, name: str, estimate: Estimate, draws: int) -> NullDistribution:
        if name not in self._nulls:
            self._nulls[name] = null_distribution(
                estimate, self.contrast(name), self.sample, draws, self.about_events(name)
            )
        return self._nulls[name]

    def arms(self, name: str) -> Comparison:
        """Compare a group's arms as they were observed, by curves if the outcome is censored."""
        if self.sample.trial.follow_up is None:
            return super().arms(name)
        return compare_curves(name, GROUPS[name].weights(self.selected), self.sample)

    def part(self, part: Part) -> Subgroup:
        """Estimate the effect in a leaf or a fifth. A reported group keeps its interval."""
        members, rows = part.members, int(part.members.sum())
        same = (
            x
            for x in self._nulls
            if x in GROUPS and np.array_equal(GROUPS[x].weights(self.selected), members)
        )
        name = next(same, None)
        effect = self.calibrated(name) if name else group_effect(members.astype(float), self.sample)
        return Subgroup(
            part.label, rows, effect, float(self.selected[members].mean()) if rows else math.nan
        )

    def contrast(self, name: str) -> Contrast:
        """Spell out the hypothesis about an estimate."""
        sums, weights = self.sums, self.sample.design.row_weights
        if name in GROUPS:
            return Contrast(weights * GROUPS[name].weights(self.selected))
        if name == "covariance":
            return Contrast.between(
                self.selected - sums.mean(HIGH - LOW), weights, sums.mean(SCORE)
            )
        first, second = (GROUPS[side] for side in self._names(name))
        high, low = (x.weights(self.selected) / sums.mean(x.mass) for x in (first, second))
        both = sums.mean(first.score + second.score, first.mass + second.mass)
        return Contrast.between(high - low, weights, both)


def group_effect(members: Array, sample: Sample) -> Estimate:
    """Estimate the average effect in a group, given each row's weight in it."""
    return RuleOnRows.of(members, sample).calibrated("subgroup")

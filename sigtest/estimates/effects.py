"""A rule's estimates by name: each group's effect, a "difference", and the "covariance"."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.checks.subgroup import obstacle
from sigtest.context import TEST
from sigtest.estimates.arms import compare_curves, compare_means
from sigtest.estimates.ratio import log_ratio_scores
from sigtest.inference.contrasts import Contrast
from sigtest.inference.draws import FEWEST_DRAWS
from sigtest.inference.estimate import Estimate, NullDistribution, RatioEstimate
from sigtest.inference.events import Events, Hypothesis
from sigtest.inference.groups import GROUPS
from sigtest.inference.reference import null_distribution
from sigtest.inference.sample import Sample
from sigtest.inference.sums import HIGH, LOW, SCORE, Sums
from sigtest.inference.tally import EXPOSED, FIRST, SQUARED, Tally
from sigtest.rules.parts import Part
from sigtest.state import Comparison, Counts, Subgroup


@dataclass(frozen=True)
class Totals:
    """All that the estimates need, which can be added up over the parts of a sample.

    The scores in the `sums` are net of the `boundary`, which a group's effect gets back.
    """

    sums: Sums
    tallies: dict[str, Tally]
    counts: Counts
    has_arms: bool
    boundary: float

    def sides(self, name: str) -> list[Tally]:
        """Return the tallies of the groups that an estimate rests on."""
        return [self.tallies[side] for side in self._names(name)]

    def _names(self, name: str) -> tuple[str, ...]:
        if name in GROUPS:
            return (name,)
        return ("high", "low") if "high" in self.tallies else ("subgroup", "outside")

    def estimate(self, name: str) -> Estimate:
        """Estimate with the normal or t distribution. It is NaN if the rows allow no estimate."""
        if obstacle(self.sides(name), self.has_arms):
            return Estimate()
        last = GROUPS[self._names(name)[-1]]
        if name == "covariance":
            found = self.sums.covariance()
        elif name == "difference":
            found = self.sums.difference(last.score, last.mass)
        else:
            found = self.sums.ratio(last.score, last.mass)
        # Scores that do not vary, up to rounding, leave no noise to compare the effect with.
        if not found.se > 1e-12 * abs(found.value):
            return Estimate()
        found = replace(found, null=NullDistribution.large_sample(self.counts.groups))
        # If nobody is affected, the arms' events are alike, and the robust variance will do.
        expects_effects = name == "covariance" or (self.boundary and name in GROUPS)
        return replace(found, hypothesis=self.about_events(name)) if expects_effects else found

    def lift(self, effect: Estimate) -> Estimate:
        """Estimate the lift, net of the margin, with the same test as the subgroup's effect."""
        hypothesis = effect.shifted(-effect.origin).shifted(0.0, self.sums.mean(HIGH)).hypothesis
        return replace(self.sums.lift(), null=effect.null, hypothesis=hypothesis)

    @property
    def events(self) -> Events | None:
        """The outcome's description, if it is made of events."""
        return self.tallies["everyone" if "everyone" in self.tallies else "subgroup"].events()

    def about_events(self, name: str) -> Hypothesis | None:
        """Spell out what each value of an estimand says of the events in its groups."""
        if (events := self.events) is None:
            return None
        sums, groups = self.sums, [GROUPS[side] for side in self._names(name)]
        counts = np.stack([side.counts for side in self.sides(name)], axis=-1)
        risks = events.risks(*counts[[EXPOSED, SQUARED, FIRST]])
        if name in GROUPS:
            return Hypothesis(risks, np.ones(1), self.boundary, np.ones(1))
        shares = np.array([sums.mean(group.mass) for group in groups])
        weights = np.array([1.0, -1.0])
        if name == "covariance":
            weights = shares * (np.array([1, -groups[1].low]) - sums.mean(HIGH - LOW))
        both = sums.mean(groups[0].score + groups[1].score, groups[0].mass + groups[1].mass)
        slopes = weights / shares / np.sum(weights**2 / shares)
        return Hypothesis(risks, weights, both + self.boundary, slopes)

    def calibrated(self, name: str, draws: int = FEWEST_DRAWS) -> Estimate:
        """Estimate on the outcome's scale, with the distribution that suits the rows."""
        found = self.estimate(name)
        found = replace(found, null=self._null(name, found, draws)) if found.se > 0 else found
        return found.shifted(self.boundary if name in GROUPS else 0.0)

    def _null(self, name: str, estimate: Estimate, draws: int) -> NullDistribution:
        return estimate.null

    def arms(self, name: str) -> Comparison:
        """Compare a group's arms as they were observed."""
        return compare_means(
            name, self.tallies[name], self.tallies.get("everyone", self.tallies[name])
        )

    def ratio(self) -> RatioEstimate | None:
        """Estimate the subgroup's ratio of means, if there is one."""
        return None


@dataclass(frozen=True)
class RuleOnRows(Totals):
    """The same for rows in memory, which can be drawn again. `selected` is the rule's values."""

    selected: Array
    sample: Sample
    _nulls: dict[str, NullDistribution] = field(default_factory=dict)

    @classmethod
    def of(
        cls, selected: Array, sample: Sample, groups: Sequence[str] = ("subgroup",)
    ) -> RuleOnRows:
        """Add up the rows."""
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
        boundary = sample.boundary_in(np.abs(selected))
        return cls(sums, tallies, Counts.of(trial), has_arms, boundary, selected, sample)

    @classmethod
    def everyone(cls, sample: Sample) -> RuleOnRows:
        """Take all rows as the subgroup."""
        return cls.of(np.ones(len(sample.trial)), sample)

    @property
    def events(self) -> Events | None:
        """The outcome's description, if it is made of events."""
        return self.sample.events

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

    def ratio(self) -> RatioEstimate | None:
        """Estimate the subgroup's ratio of means, if the outcome is never negative."""
        plain = self.sample.plain
        if (
            self.sample.design.treated is None
            or plain.trial.outcome.min() < 0
            or not self.selected.any()
        ):
            return None
        if (found := log_ratio_scores(self.selected, plain)) is None:
            return RatioEstimate()
        error = group_effect(
            self.selected,
            replace(
                plain,
                plain_scores=found[1],
                is_of_outcome=False,
                context=plain.context.stage(TEST, 3),
            ),
        )
        return RatioEstimate(Estimate(found[0], error.se, null=error.null))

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

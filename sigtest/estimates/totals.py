"""A rule's estimates by name: each group's effect, a "difference", and the "covariance"."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from sigtest.checks.subgroup import obstacle
from sigtest.estimates.arms import compare_means
from sigtest.estimates.ratio import ratio_of_means
from sigtest.inference.adjusted import Fitted
from sigtest.inference.draws import FEWEST_DRAWS
from sigtest.inference.estimate import (
    Estimate,
    NullDistribution,
    RatioEstimate,
)
from sigtest.inference.events import Events, Hypothesis
from sigtest.inference.groups import GROUPS
from sigtest.inference.sums import HIGH, LOW, ONE, Sums
from sigtest.inference.tally import EXPOSED, FIRST, SQUARED, Tally
from sigtest.inference.variance import satterthwaite
from sigtest.state import Comparison, Counts


@dataclass(frozen=True)
class Totals(ABC):
    """All that the estimates need, which can be added up over the parts of a sample.

    The scores in the `sums` are net of the `boundary`, which a group's effect gets back.

    Attributes
    ----------
    by_arm_means
        Whether a group's effect is the difference of its arms' adjusted means. Otherwise it is
        the paper's estimator, the group's mean score.
    """

    sums: Sums
    tallies: dict[str, Tally]
    counts: Counts
    has_arms: bool
    boundary: float
    by_arm_means: bool

    @abstractmethod
    def fitted(self, name: str) -> Fitted:
        """Return a group's arm means. The products of two groups' errors give their covariance."""

    @property
    @abstractmethod
    def has_reference(self) -> bool:
        """Whether the scores are signed by a reference, and so are net of the boundary."""

    @property
    @abstractmethod
    def events(self) -> Events | None:
        """The outcome's description, if it is binary or mostly zero."""

    @property
    @abstractmethod
    def largest_effect(self) -> float:
        """The range of an outcome that is known to have one, and else infinity."""

    @property
    @abstractmethod
    def is_never_negative(self) -> bool:
        """Whether no outcome is below zero."""

    def sides(self, name: str) -> list[Tally]:
        """Return the tallies of the groups that an estimate rests on."""
        return [self.tallies[side] for side in self._names(name)]

    def _names(self, name: str) -> tuple[str, ...]:
        if name in GROUPS:
            return (name,)
        return ("high", "low") if "high" in self.tallies else ("subgroup", "outside")

    def calibrated(self, name: str, draws: int = FEWEST_DRAWS) -> Estimate:
        """Estimate on the outcome's scale, with the distribution that suits the rows."""
        found = self.estimate(name)
        if found.se > 0 and not self.by_arm_means:
            found = replace(found, null=self._null(name, found, draws))
        return found.shifted(self.boundary if name in GROUPS else 0.0)

    def _null(self, name: str, estimate: Estimate, draws: int) -> NullDistribution:
        return estimate.null

    def estimate(self, name: str) -> Estimate:
        """Estimate with the normal or t distribution. It is NaN if the rows allow no estimate."""
        if obstacle(self.sides(name), self.has_arms):
            return Estimate()
        found = self._from_arm_means(name) if self.by_arm_means else self._from_scores(name)
        # Scores that do not vary, up to rounding, leave no noise to compare the effect with.
        if not found.se > 1e-12 * abs(found.value):
            return Estimate()
        largest = self.largest_effect * (2 if name == "difference" else 1)
        center = -self.boundary if name in GROUPS else 0.0
        return replace(found, bounds=(center - largest, center + largest))

    def _from_scores(self, name: str) -> Estimate:
        last = GROUPS[self._names(name)[-1]]
        if name == "covariance":
            found = self.sums.covariance()
        elif name == "difference":
            found = self.sums.difference(last.score, last.mass)
        else:
            found = self.sums.ratio(last.score, last.mass)
        found = replace(found, null=NullDistribution.large_sample(self.counts.groups))
        # If nobody is affected, the arms' events are alike, and the robust variance will do.
        expects_effects = name == "covariance" or (self.boundary and name in GROUPS)
        return replace(found, hypothesis=self.about_events(name)) if expects_effects else found

    def _from_arm_means(self, name: str) -> Estimate:
        """Estimate a group's difference in means, or a weighted sum of several groups'."""
        coefficients = self._coefficients(name)
        means, c = [self.fitted(x).means for x in coefficients], np.array([*coefficients.values()])
        value = float(c @ [self._effect(x) for x in coefficients])
        own = np.abs(c) * [x.se[0] for x in means]
        se = float(np.linalg.norm(own))
        errors = [self.fitted(x).errors for x in coefficients]
        if name not in GROUPS and errors[0] is not None:  # the groups may share rows or clusters
            se = float(np.linalg.norm(c @ np.array(errors))) or se
        if np.isnan(own).any() or not se > 0:
            return Estimate()
        degrees = float(satterthwaite(own**2, np.array([x.degrees[0] for x in means])))
        if name not in GROUPS and self.counts.groups is not None:  # clusters may span the groups
            degrees = min(degrees, float(self.fitted("everyone").means.degrees[0]))
        # Third cumulants add up, and a negative coefficient exchanges the tails.
        tails = [x.skewness[:: 1 if k > 0 else -1, 0] for x, k in zip(means, c, strict=True)]
        skewness = (own / np.linalg.norm(own)) ** 3 @ tails
        null, for_interval = NullDistribution.of(degrees, skewness), None
        if means[0].is_binary and skewness.any():  # as in `ArmMeans`
            for_interval = NullDistribution(null.degrees)
        found = Estimate(
            value, se, null=null, interval_null=for_interval, hypothesis=self.about_events(name)
        )
        if name != "covariance":
            return found
        # The covariance is about the rule's variance times a difference of effects.
        rule, mean = HIGH - LOW, self.sums.mean(HIGH - LOW)
        spread = self.sums.ratio(HIGH + LOW - 2 * mean * rule + mean**2 * ONE, ONE)
        return times_an_estimate(found, spread.se / spread.value)

    def _effect(self, group: str) -> float:
        """Return a group's effect, net of the boundary."""
        if not self.by_arm_means:
            return self.sums.mean(GROUPS[group].score, GROUPS[group].mass)
        difference = float(self.fitted(group).means.difference[0])
        return difference if self.has_reference else difference - self.boundary

    def _coefficients(self, name: str) -> dict[str, float]:
        """Write an estimate as a sum of groups' effects.

        The covariance of the rule a with the effect is the sum of share * (a - mean a) * effect.
        """
        names = self._names(name)
        if name != "covariance":
            return dict(zip(names, (1.0, -1.0), strict=False))
        values = {names[0]: 1, names[1]: -GROUPS[names[1]].low}
        if self.has_both_arms("neutral") and not np.isnan(self.fitted("neutral").means.se[0]):
            values["neutral"] = 0
        shares = np.array([self.sums.mean(GROUPS[x].mass) for x in values])
        a = np.array([*values.values()])
        return dict(zip(values, shares * (a - np.average(a, weights=shares)), strict=True))

    def has_both_arms(self, group: str) -> bool:
        """Tell whether a group was counted, and has treated and control units."""
        size = self.tallies[group].size if group in self.tallies else None
        return size is not None and min(size.treated, size.control) > 0

    def lift(self, effect: Estimate) -> Estimate:
        """Estimate the lift, net of the margin, with the same test as the subgroup's effect."""
        net, share = effect.shifted(-effect.origin), self.sums.ratio(HIGH, ONE)
        lift = replace(net.shifted(0.0, share.value), bounds=net.bounds)
        if self.by_arm_means:
            return times_an_estimate(lift, share.se / share.value)
        return replace(
            self.sums.lift(), null=effect.null, hypothesis=lift.hypothesis, bounds=net.bounds
        )

    def about_events(self, name: str) -> Hypothesis | None:
        """Spell out what each value of an estimand says of the events in its groups."""
        if (events := self.events) is None:
            return None
        sums, names = self.sums, self._names(name)
        counts = np.stack([side.counts for side in self.sides(name)], axis=-1)
        risks = events.risks(*counts[[EXPOSED, SQUARED, FIRST]])
        risks = replace(risks, small_sample=self.by_arm_means)
        if name in GROUPS:
            return Hypothesis(risks, np.ones(1), self.boundary, np.ones(1))
        shares = np.array([sums.mean(GROUPS[x].mass) for x in names])
        weights = np.array([1.0, -1.0])
        if name == "covariance":
            weights = shares * (np.array([1, -GROUPS[names[1]].low]) - sums.mean(HIGH - LOW))
        both = float(np.average([self._effect(x) for x in names], weights=shares))
        slopes = weights / shares / np.sum(weights**2 / shares)
        return Hypothesis(risks, weights, both + self.boundary, slopes)

    def arms(self, name: str) -> Comparison:
        """Compare a group's arms as they were observed."""
        return compare_means(
            name, self.tallies[name], self.tallies.get("everyone", self.tallies[name])
        )

    def ratio(self, effect: Estimate) -> RatioEstimate | None:
        """Estimate the subgroup's ratio of means, if the outcome is never negative."""
        size = self.tallies["subgroup"].size
        if not (self.has_arms and self.is_never_negative and size.rows):
            return None
        if not effect.se > 0:
            return RatioEstimate()
        return ratio_of_means(self.fitted("subgroup").means, effect)


def times_an_estimate(product: Estimate, relative_error: float) -> Estimate:
    """Allow for the error of a factor that was taken as known.

    If the product is t, that adds (t * relative_error)^2 to its variance. The test of 0 stays.
    """
    added = relative_error**2
    se = math.sqrt(product.se**2 + added * product.value**2)
    return replace(product, se=se, covariance=-added * product.value, spread=added)

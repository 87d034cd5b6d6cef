"""How each number allows for a rule's having won the simultaneous search."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sigtest.arrays import Array
from sigtest.estimates.effects import RuleOnRows
from sigtest.evaluation.finish import Choice
from sigtest.inference.estimate import Estimate, NullDistribution, RatioEstimate
from sigtest.inference.shrunken import Shrinkage
from sigtest.search.candidates import EVERYONE
from sigtest.search.choice import Search
from sigtest.search.evidence import Evidence
from sigtest.state import Estimates

_SPREAD_OF_LARGEST = 0.35  # the largest of many z varies about this much, where one z varies by 1


@dataclass(frozen=True)
class Searched(Choice):
    """The `rule` that won in a `family` with this `z`. The `evidence` is weighed only if needed."""

    is_fixed = False

    search: Search
    family: int
    z: float
    rule: RuleOnRows
    evidence: Callable[[], Evidence]

    def test(self, found: Estimates) -> Estimates:
        """Give the estimates the search's distribution, and add the shrunken ones."""
        lift = self.search.adjusted(found.lift, self.family, z=self.z)
        effect = replace(found.effect, null=lift.null, interval_null=lift.interval_null)
        if self.family == EVERYONE or math.isnan(effect.value):  # no winner among many
            return replace(found, effect=effect, lift=lift)
        bias, sd = self._shrinkage()
        share, design = self._share, self.rule.sample.design
        per_head = 2 * share * (1 - share) if self.search.observed.heterogeneity else share
        null = NullDistribution.large_sample(None if design.groups is None else design.n_groups)
        effect, lift = effect.corrected(bias), lift.corrected(per_head * bias)
        shrinkage = Shrinkage(sd, per_head * sd, null, self.search.observed.sign)
        return replace(found, effect=effect, lift=lift, shrinkage=shrinkage)

    def groups(self) -> dict[str, Estimate]:
        """Estimate the sides that are not tested. Both limits allow for the search."""
        names = ["outside"] if self._share < 1 else []
        names = ["high", "low"] if self.search.observed.heterogeneity else names
        found = {name: self.rule.calibrated(name) for name in names}
        return {name: self.widened(x) if x.se > 0 else x for name, x in found.items()}

    def ratio(self, ratio: RatioEstimate) -> RatioEstimate:
        """Give a ratio the effect's critical values.

        Their statistics are sums over the same overlapping rules, and so are correlated much alike.
        """
        null = self.search.adjusted(ratio.log, self.family).interval_null
        assert null is not None
        return replace(ratio, log=replace(ratio.log, null=null))

    def widened(self, estimate: Estimate) -> Estimate:
        """Give it the critical value that holds for all rules at once."""
        return self.search.adjusted(estimate, self.family, is_winner=False)

    def carried_over(self, estimate: Estimate, errors: Array) -> tuple[Estimate, Array]:
        """Allow for the search in another outcome, by its correlation with the main one."""
        name = "difference" if self.search.observed.heterogeneity else "subgroup"
        main, sample = self.rule.estimate(name), self.rule.sample
        own = sample.design.group_sums(
            self.rule.contrast(name).terms(sample.scores.values, main.value)
        )
        if not main.se > 0:
            return estimate, errors
        slope = float(errors @ own / (own @ own))
        correlation = float(np.clip(slope * np.linalg.norm(own) / np.linalg.norm(errors), -1, 1))
        adjusted = self.search.carried_over(estimate, self.family, correlation)
        return adjusted, errors - (1 - _SPREAD_OF_LARGEST) * slope * own

    @cached_property
    def _share(self) -> float:
        return float(
            np.average(self.rule.selected > 0, weights=self.rule.sample.design.row_weights)
        )

    def _shrinkage(self) -> tuple[float, float]:
        """Return what shrinking toward everyone's effect takes off, and the posterior sd."""
        observed, evidence = self.search.observed, self.evidence()
        # The estimate is a plain mean, even where the evidence weighs the rows by precision.
        weights = self.rule.sample.design.row_weights / evidence.sample.design.row_weights
        members = ((self.rule.selected > 0) * weights)[None]
        (mean,), (sd,) = evidence.shrunken(members, chosen_from=len(observed.z))
        (own,), _ = evidence.deviations(members)
        bias = observed.sign * max(float(own - mean), 0.0)
        if observed.heterogeneity:  # high minus low = (high minus everyone) / (1 - share)
            return bias / (1 - self._share), float(sd) / (1 - self._share)
        return bias, math.hypot(sd, evidence.overall_se)

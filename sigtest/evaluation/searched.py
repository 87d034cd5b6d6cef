"""How each number allows for a rule's having won the simultaneous search."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sigtest.arrays import Array
from sigtest.estimates.effects import RuleOnRows
from sigtest.estimates.ratio import padded_log_ratio
from sigtest.evaluation.finish import Choice
from sigtest.inference.estimate import Estimate, RatioEstimate
from sigtest.search.candidates import EVERYONE
from sigtest.search.choice import Search
from sigtest.search.evidence import Evidence
from sigtest.state import Estimates

_SPREAD_OF_LUCK = 0.35  # the largest of many z varies about this much, where one z varies by 1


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
        """Give the estimates the search's distribution, and take off what they owe to luck."""
        lift = self.search.adjusted(found.lift, self.family, z=self.z)
        effect = replace(found.effect, null=lift.null, interval_null=lift.interval_null)
        share = self._share
        per_head = 2 * share * (1 - share) if self.search.observed.heterogeneity else share
        return replace(
            found, effect=effect.corrected(self._luck), lift=lift.corrected(per_head * self._luck)
        )

    def groups(self) -> dict[str, Estimate]:
        """Estimate the sides that are not tested. Both limits allow for the search.

        They lose or gain what the corrected estimate does, so that everyone's effect stays.
        """
        share, luck = self._share, self._luck
        lucks = {"outside": -luck * share / (1 - share)} if share < 1 else {}
        if self.search.observed.heterogeneity:
            lucks = {"high": luck * (1 - share), "low": -luck * share}
        found = {name: self.rule.calibrated(name) for name in lucks}
        for name, x in found.items():
            if x.se > 0:
                found[name] = self.search.adjusted(x, self.family, is_winner=False).corrected(
                    lucks[name]
                )
        return found

    def ratio(self, ratio: RatioEstimate, effect: Estimate | None = None) -> RatioEstimate:
        """Give a ratio the effect's critical values, and the correction of any `effect`.

        Their statistics are sums over the same overlapping rules, and so are correlated much alike.
        """
        if effect and effect.optimism and math.isnan(ratio.value):
            value, se = padded_log_ratio(self.rule.tallies["subgroup"])
            ratio = replace(ratio, log=replace(ratio.log, value=value, se=se))
        null = self.search.adjusted(ratio.log, self.family).interval_null
        assert null is not None
        log = replace(ratio.log, null=null)
        if not (effect and effect.optimism and effect.plain):
            return replace(ratio, log=log)
        # tanh(log ratio / 2) is the difference of the two means over their sum, which stays.
        relative = effect.value * abs(math.tanh(log.value / 2) / effect.plain)
        corrected = 2 * math.atanh(np.clip(relative, -0.999, 0.999))
        return replace(ratio, log=log.corrected(log.value - corrected))

    def widened(self, estimate: Estimate) -> Estimate:
        """Give it the critical value that holds for all rules at once."""
        return self.search.adjusted(estimate, self.family, is_winner=False)

    def carried_over(self, estimate: Estimate, errors: Array) -> tuple[Estimate, Array]:
        """Pass a part of the winner's luck on to another outcome, by their correlation."""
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
        adjusted = adjusted.corrected(correlation * self._luck * estimate.se / main.se)
        return adjusted, errors - (1 - _SPREAD_OF_LUCK) * slope * own

    @cached_property
    def _share(self) -> float:
        return float(
            np.average(self.rule.selected > 0, weights=self.rule.sample.design.row_weights)
        )

    @cached_property
    def _luck(self) -> float:
        """How far shrinking toward everyone's effect moves the estimate, but never past zero."""
        observed, inside = self.search.observed, self.rule.selected > 0
        name = "difference" if observed.heterogeneity else "subgroup"
        plain = observed.sign * self.rule.calibrated(name).value
        if self.family == EVERYONE or math.isnan(plain):  # no winner among many
            return 0.0
        evidence = self.evidence()
        # The estimate is a plain mean, even where the evidence weighs the rows by precision.
        members = inside * self.rule.sample.design.row_weights / evidence.sample.design.row_weights
        shrunken, _ = evidence.shrunken(members[None], chosen_from=len(observed.z))
        excess = evidence.deviations(members[None])[0] - shrunken
        luck = max(float(excess[0]) / (1 - self._share * observed.heterogeneity), 0.0)
        return observed.sign * (min(luck, plain) if plain > 0 else luck)

"""Calibrate the search, choose the rule to report, and allow for that choice in its numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.estimate import Estimate, NullDistribution, widest
from sigtest.inference.sample import Sample
from sigtest.search.axes import Axis
from sigtest.search.calibration import Calibration
from sigtest.search.candidates import EITHER, EVERYONE, ONE, SETS, SHARP, TWO, Candidates
from sigtest.search.maxima import replays
from sigtest.search.rules import ShortRule
from sigtest.search.sets import largest_of_sets
from sigtest.search.sharpening import ROWS_TO_SHARPEN, Sharpener, count_of_rules, is_counted
from sigtest.search.statistics import Observed, rule_statistics, variance_shares
from sigtest.tables.features import Features

_NEAR_TIE = math.log(2)  # a simpler rule wins unless its p-value is more than twice as large


@dataclass(frozen=True)
class Winner:
    """A rule, its family, and its statistic, whose sign tells a high group from a low one."""

    rule: ShortRule
    family: int
    z: float


@dataclass(frozen=True)
class Search:
    """The candidates, their statistics, and what the best of them reaches by chance."""

    features: Features
    candidates: Candidates
    observed: Observed
    sample: Sample
    calibration: Calibration
    source: str

    @classmethod
    def of(
        cls, features: Features, candidates: Candidates, observed: Observed, sample: Sample
    ) -> Search:
        """Repeat the search on each kind of draw that the sample calls for."""
        kinds, maxima = replays(observed, sample), []
        for kind in kinds:
            drawn = kind.run(candidates, observed, sample, candidates.categories)
            for k, levels in enumerate(zip(drawn.bins, candidates.categories, strict=True)):
                drawn.largest[SETS + k] = largest_of_sets(
                    *levels, observed, sample.design.row_weights
                )
            maxima.append(kind.as_z(drawn.largest))
            if len(features) >= ROWS_TO_SHARPEN and features.columns:
                maxima[-1][SHARP] = _beyond_the_draws(maxima[-1][ONE], features, observed, sample)
        source = " and ".join(kind.draws.name for kind in kinds)
        return cls(
            features,
            candidates,
            observed,
            sample,
            Calibration.of(maxima, candidates.shares),
            source,
        )

    def winner(self, rule: int) -> Winner:
        """Describe a candidate."""
        family = int(self.candidates.families[rule])
        short = ShortRule(self.candidates.conditions(rule), family == EITHER)
        return Winner(short, family, float(self.observed.z[rule]))

    def best(self, for_value: bool) -> Winner | None:
        """Return the rule with the smallest adjusted p, or the passing one with the surest lift."""
        observed, families = self.observed, self.candidates.families
        z = np.abs(observed.z) if observed.heterogeneity else observed.z
        leaders = _leaders(z, families)
        if not len(leaders):
            return None
        critical = np.array([self._critical(k) for k in range(len(self.candidates.shares))])[
            families
        ]
        passes = z > critical
        if for_value and passes.any():
            surest = np.where(
                passes, observed.totals * (1 - np.where(passes, critical, 0) / z.clip(1e-9)), 0
            )
            best, leaders = int(np.argmax(surest)), _leaders(surest, families)
        else:
            evidence = np.array([self.calibration.evidence(z[k], families[k]) for k in leaders])
            is_as_good = (evidence >= evidence.max() - _NEAR_TIE) & (
                passes[leaders] == passes.any()
            )
            best = int(leaders[np.argmax(is_as_good)])
        if z.max() > self._critical(SHARP):
            return self._sharpened(self.winner(best), [self.winner(x) for x in leaders], for_value)
        return self.winner(best)

    def _critical(self, family: int) -> float:
        return NullDistribution(draws=self.calibration.draws(family)).critical(self.sample.alpha, 1)

    def _sharpened(self, best: Winner, leaders: list[Winner], for_value: bool) -> Winner:
        """Try finer cuts, from the leading rules, and from a leading set with one condition."""
        features, observed, design = self.features, self.observed, self.sample.design
        singles = [x.rule for x in leaders if x.family == ONE]
        sets = [x.rule for x in leaders if x.family >= SETS and is_counted(x.rule, features)]
        starts = [*singles, *sets, *(x.rule for x in leaders if x.family in (TWO, EITHER))]
        if TWO in self.candidates.grid.family:
            seconds = [self.winner(k).rule for k in self.by_covariate()[:2]]
            starts += [
                ShortRule(rule.conditions + second.conditions, is_opposite)
                for rule in sets
                for second in seconds
                for is_opposite in (False, True)[: 2 - observed.heterogeneity]
                if rule.conditions[0].feature != second.conditions[0].feature
            ]
        squares = variance_shares(observed.terms, design.groups)
        goal = observed.fewest, observed.heterogeneity, for_value, observed.budget
        sharpener = Sharpener(features, observed.terms, squares, design.row_weights, *goal)
        for rule in reversed(sharpener.better_rules(best.rule, starts)):
            axis = Axis.of_region(rule.holds(features), ())
            alone = Candidates.of_everyone(len(features)).adding([axis], [(1, 0, SHARP)])
            z = float(
                rule_statistics(
                    alone,
                    self.sample,
                    observed.fewest,
                    observed.sign,
                    observed.heterogeneity,
                    observed.budget,
                ).z[1]
            )
            if (abs(z) if observed.heterogeneity else z) > self._critical(SHARP):
                return Winner(rule, SHARP, z)
        return best

    def by_covariate(self) -> list[int]:
        """Return each covariate's best single condition, the strongest first."""
        grid, observed = self.candidates.grid, self.observed
        z = (
            np.abs(observed.z)
            if observed.heterogeneity
            else np.where(observed.z != 0, observed.z, -np.inf)
        )
        spans = (grid.first_rule[pair : pair + 2] for pair in np.flatnonzero(grid.family == ONE))
        found = [int(start + np.argmax(z[start:stop])) for start, stop in spans]
        return sorted((rule for rule in found if observed.z[rule]), key=lambda rule: -z[rule])

    def adjusted(
        self, estimate: Estimate, family: int, is_winner: bool = True, z: float = 0.0
    ) -> Estimate:
        """Give an estimate the search's distribution, and never a narrower one than its own.

        The winner's far limit needs no allowance. It beat the rule with the best true z, so its
        error is at least that rule's, which is one ordinary statistic.

        The search's `z` for the rule may have another variance than the estimate's statistic. The
        draws are put on the scale of the latter, so that the p-value is that of `z`.
        """
        sign, draws = self.observed.sign, self.calibration.draws(family)
        if z and abs(estimate.statistic) > 0:
            draws = draws * abs(estimate.statistic / z)
        own = np.sort(sign * estimate.null.as_draws(len(draws)))
        test = np.maximum(draws, own)
        if family == EVERYONE:  # its own test allows for more skew, and must pass at its level too
            larger = np.exp(self.calibration.log_levels(family).clip(max=0)) * len(own)
            test = np.maximum(test, own[::-1][larger.astype(int).clip(max=len(own) - 1)])
        both_ways = widest(test, own) if is_winner else widest(test, own, -draws[::-1])
        null, interval = (
            NullDistribution(draws=np.sort(sign * x), source=self.source) for x in (test, both_ways)
        )
        return replace(estimate, null=null, interval_null=interval)

    def carried_over(self, estimate: Estimate, family: int, correlation: float) -> Estimate:
        """Adjust the winner's effect on another outcome, whose error has this correlation.

        That error is the winner's times the correlation, plus noise that had no part in the choice.
        """
        luck, rng = self.calibration.draws(family), self.sample.context.rng
        own = estimate.null.as_draws(len(luck))
        mixed = correlation * self.observed.sign * luck + math.sqrt(
            1 - correlation**2
        ) * rng.permutation(own)
        return replace(
            estimate, null=NullDistribution(draws=widest(np.sort(mixed), own), source=self.source)
        )


def _leaders(merit: Array, families: Array) -> Array:
    """Return the best rule of each family that has any with merit."""
    found = np.array(
        [np.argmax(np.where(families == k, merit, 0)) for k in range(families.max() + 1)]
    )
    return found[(families[found] == np.arange(len(found))) & (merit[found] > 0)]


def _beyond_the_draws(
    single: Array, features: Features, observed: Observed, sample: Sample
) -> Array:
    """Stand in for the largest z on the finest grid, by Bonferroni's bound.

    Where the draws of `single` conditions have a longer tail than the normal, it is carried on.
    """
    rules, count = count_of_rules(features), len(single)
    tails = np.arange(count, 0, -1) / (count + 1) / rules
    groups = None if sample.design.groups is None else sample.design.n_groups
    bound = -NullDistribution.large_sample(groups).quantile(tails)
    carried = np.sqrt(
        np.sort(single).clip(min=0) ** 2 + 2 * math.log(rules / len(features.columns) / 10)
    )
    return sample.context.rng.permutation(np.maximum(bound, carried))

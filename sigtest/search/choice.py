"""Calibrate the search, choose the rule to report, and allow for that choice in its numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sigtest.context import Context
from sigtest.inference.draws import FEWEST_DRAWS, draw_count
from sigtest.inference.estimate import Estimate, NullDistribution, widest
from sigtest.inference.sample import Sample
from sigtest.kernels.lanes import LANES
from sigtest.search.calibration import Calibration
from sigtest.search.candidates import EVERYONE, FAMILIES, Candidates
from sigtest.search.maxima import Replay, replays
from sigtest.search.statistics import Observed

DRAWS = 1_999  # two seeds then seldom disagree on the verdict
_WORK = 4_000_000  # rows times pairs of axes, beyond which half as many draws are made
_SMALLEST_ALPHA = 5e-4  # for which more are made
_NEAR_TIE = math.log(2)  # a simpler rule wins unless its p-value is more than twice as large
_FEWEST_WINS = 10  # perturbations in which the chosen family wins, to average over


@dataclass(frozen=True)
class Search:
    """The candidates, their statistics, and what the best of them reaches by chance."""

    candidates: Candidates
    observed: Observed
    replays: list[Replay]
    calibration: Calibration

    @classmethod
    def of(cls, candidates: Candidates, observed: Observed, sample: Sample) -> Search:
        """Repeat the search on each kind of draw that the sample calls for."""
        kinds = replays(candidates, observed, sample)
        most = DRAWS if len(kinds[0].sums.base) * len(candidates.pairs) <= _WORK else FEWEST_DRAWS
        count = draw_count(max(sample.alpha, _SMALLEST_ALPHA), most)
        maxima = [kind.maxima(count, sample.context) for kind in kinds]
        return cls(candidates, observed, kinds, Calibration.of(maxima))

    def best_rule(self, alpha: float, for_value: bool) -> int | None:
        """Return the rule with the smallest adjusted p, or the passing one with the surest lift."""
        observed, calibration, families = self.observed, self.calibration, self.candidates.families
        z = np.abs(observed.z) if observed.heterogeneity else observed.z
        leaders = np.array([np.argmax(np.where(families == k, z, -np.inf)) for k in FAMILIES])
        leaders = leaders[(families[leaders] == FAMILIES) & (z[leaders] > 0)]
        if not len(leaders):
            return None
        nulls = (NullDistribution(draws=calibration.draws(family)) for family in FAMILIES)
        critical = np.array([null.critical(alpha, 1) for null in nulls])[families]
        if for_value and len(passing := np.flatnonzero(z > critical)):
            surest = observed.totals[passing] * (1 - critical[passing] / z[passing])
            return int(passing[np.argmax(surest)])
        evidence, passes = (
            calibration.evidence(z[leaders], families[leaders]),
            (z > critical)[leaders],
        )
        is_as_good = (evidence >= evidence.max() - _NEAR_TIE) & (passes == passes.any())
        return int(leaders[np.argmax(is_as_good)])

    def adjusted(self, estimate: Estimate, rule: int, sign: int) -> Estimate:
        """Give a rule's estimate the search's distribution, and never a narrower than its own."""
        draws = self.calibration.draws(int(self.candidates.families[rule]))
        own = np.sort(sign * estimate.null.as_draws(len(draws)))
        test = np.maximum(draws, own)
        source = " and ".join(kind.draws.name for kind in self.replays)
        null, both_ways = (np.sort(sign * x) for x in (test, widest(test, -draws[::-1], own)))
        return replace(
            estimate,
            null=NullDistribution(draws=null, source=source),
            interval_null=NullDistribution(draws=both_ways, source=source),
        )

    def optimism(self, rule: int, context: Context) -> float:
        """Return the share of the chosen rule's estimate that it is expected to owe to luck.

        The choice is repeated with noise added to the statistics, which then stand for the truth.
        What the winner owes to that noise is its optimism (Guo and He 2021).
        """
        family, replay = self.candidates.families[rule], self.replays[0]
        if family == EVERYONE:  # no winner among many, and the trial's own result
            return 0.0
        rules, step = replay.rules._replace(offset=self.observed.z.astype(np.float32)), 0.02
        z, louder = (
            replay.largest(rules._replace(scale=rules.scale * x), 2 * LANES, context.stage(9))
            for x in (1, 1 + step)
        )
        wins = self.calibration.evidence(z, np.array(FAMILIES)[:, None]).argmax(axis=0) == family
        noise = (louder[family] - z[family]) / step
        noise = noise[wins].mean() if wins.sum() >= _FEWEST_WINS else noise.mean()
        return float(np.clip(noise / abs(self.observed.z[rule]), 0, 1))

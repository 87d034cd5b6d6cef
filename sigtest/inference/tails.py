"""Allow for a long tail that the subgroup's own rows may have missed.

The samples that reject falsely are those that missed the tail, and they look little skewed. The
tail is therefore measured on all the rows tested. Where the arms differ in shape it is measured in
each arm alone, so that two tails cannot cancel.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sigtest.arrays import Array
from sigtest.design.assignment import Design
from sigtest.design.trial import Trial
from sigtest.scores.base import Scores, is_binary

_UNLIKE = 2.3  # the z of either rank test from which the arms count as unlike
# With a long tail a small difference matters, and the samples that mislead also hide it. Less is
# then asked of the tests; and nothing if the arms are unequal, since their skews do not cancel.
LONG_TAIL, _UNLIKE_IF_LONG, _UNEQUAL = 1.0, 1.5, 0.1  # a skewness (exponential: 2), a z, a share
_MAYBE_NOISIER = 1.0  # the z of the test of spread
_RANKED_UNITS = 20_000  # are plenty for those tests
# By the Edgeworth expansion of a t statistic, a skewness of g moves a one-sided 5% level by
# about 0.11 g. This tolerates 0.4 points.
MOST_SKEW = 0.04
_UNSEEN = 2.0  # a few hundred lognormal values show about half of their true skewness


@dataclass(frozen=True)
class Tails:
    """The skewness of the `scores` and of the residuals, and how the arms differ.

    Attributes
    ----------
    within_arms, pooled
        The skewness of each arm's own residuals, and of both together; 0 unless it is clear.
    deviations
        The standard deviation of each arm's residuals.
    spread, asymmetry
        The z of rank tests that treated residuals vary more than those of controls, and that
        they lean further to the right.
    """

    scores: Array
    design: Design
    within_arms: Array
    spread: float
    asymmetry: float
    treated_share: float = 0.5
    pooled: float = 0.0
    deviations: tuple[float, float] = (1.0, 1.0)

    @classmethod
    def of(cls, scores: Scores, trial: Trial) -> Tails:
        """Measure the tails on all rows."""
        design, weights = trial.design, trial.design.row_weights
        if scores.residuals is None:
            return cls(scores.values, replace(design, treated=None), np.zeros(2), math.inf, 0.0)
        if is_binary(scores.outcome_of(trial)):
            # No tail can hide, so the arms' skews may cancel; and they differ only with the risk.
            mean, errors = _unit_errors(scores.values, design)
            z = mean * design.length / (float(np.linalg.norm(errors)) or 1.0)
            return cls(scores.values, replace(design, treated=None), np.zeros(2), 0.0, z)
        treated = design.arms[design.unit_rows]
        some = slice(None, None, math.ceil(len(treated) / _RANKED_UNITS))
        arms, masses = treated[some], design.unit_sums(weights)[some]
        residuals = design.unit_sums(weights * scores.residuals)[some] / masses
        for arm in (arms, ~arms):
            residuals[arm] -= residuals[arm] @ masses[arm] / max(masses[arm].sum(), 1e-300)
        control, others = residuals[~arms], residuals[arms]
        return cls(
            scores.values,
            design,
            np.array([_clear_skewness(control), _clear_skewness(others)]),
            *_rank_tests(residuals, arms),
            float(treated.mean()),
            _clear_skewness(residuals),
            (_deviation(control), _deviation(others)),
        )

    @cached_property
    def by_arm(self) -> Array:
        """The skewness of one unit's score, split by any arms (control, treated)."""
        design, (_, errors) = self.design, _unit_errors(self.scores, self.design)
        errors = errors / (math.sqrt(np.mean(errors * errors)) or 1.0)
        cubes = errors * errors * errors / len(errors)
        if design.treated is None:
            return np.array([0.0, cubes.sum()])
        return np.bincount(design.treated[design.unit_rows], cubes, 2)

    @property
    def is_skewed(self) -> bool:
        """Whether the residuals are clearly skewed, in either arm or in both together."""
        return bool(self.pooled or self.within_arms.any())

    @property
    def are_unlike(self) -> bool:
        """Whether the arms may differ in shape, so that redraws are not exact."""
        difference = max(abs(self.spread), abs(self.asymmetry))
        if np.abs(self.within_arms).max() < LONG_TAIL:
            return difference > _UNLIKE
        return difference > _UNLIKE_IF_LONG or abs(self.treated_share - 0.5) > _UNEQUAL

    def allowance(
        self, squares: Array, cubes: Array, is_above: Array, ratio: Array | float = 1.0
    ) -> Array:
        """Return the skewness that `critical_value` needs for differences in means.

        `squares` and `cubes` add up those powers of the units' shares of their arm, by arm and
        group. A mean of units with the deviation s and the skewness g then has the variance
        s^2 squares and the third cumulant g s^3 cubes. The control mean is multiplied by `ratio`.

        The result goes by tail (upper, lower). An estimate that `is_above` the null value is
        tested in the upper one, and only the tested tail allows for skewness that was not seen.
        """
        skewness = self.pooled * (cubes[1] - cubes[0]) / squares.sum(axis=0) ** 1.5
        # An arm's tail counts alone if the arms clearly differ, or if it may be the noisier one.
        are_different = max(abs(self.spread), abs(self.asymmetry)) > _UNLIKE
        counts = are_different | (np.array([-self.spread, self.spread]) > _MAYBE_NOISIER)
        s = np.vstack(np.broadcast_arrays(ratio * self.deviations[0], self.deviations[1]))
        g = (self.within_arms * counts * [-1, 1])[:, None]
        parts = g * s**3 * cubes / np.sum(s**2 * squares, axis=0) ** 1.5
        alone = np.array([-parts, parts]).clip(min=0).sum(axis=1)
        alone = alone * np.where([is_above, ~is_above], _UNSEEN, 1.0)
        found = np.maximum(np.array([-skewness, skewness]), alone)
        return np.where(found > MOST_SKEW, found, 0.0)

    def is_noisier(self, arm: bool) -> bool:
        """Tell whether an arm's residuals are clearly the more spread out."""
        return (self.spread if arm else -self.spread) > _UNLIKE

    def skew_range(self, weights: Array, design: Design) -> tuple[float, float]:
        """Return how far a sum of scores with these row weights may be skewed left and right.

        If the arms are alike, redraws take care of the skew, and both are zero.
        """
        if not self.are_unlike:
            return 0.0, 0.0
        shares = design.unit_sums(weights) / design.unit_sums(design.row_weights)
        squares = shares * shares
        parts = self.by_arm * np.sum(squares * shares) / np.sum(squares) ** 1.5
        return float(parts.clip(max=0).sum()), float(parts.clip(min=0).sum())


def allow_for_tails(quantiles: Array, left: Array | float, right: Array | float) -> Array:
    """Move normal or t quantiles outward by the Cornish-Fisher term of a t statistic (Hall 1992).

    A sum that is skewed to the left makes large statistics likelier, and the other way round.
    """
    skew = np.where(quantiles > 0, left, right)
    return np.asarray(quantiles - _UNSEEN * skew * (2 * quantiles**2 + 1) / 6)


def _unit_errors(scores: Array, design: Design) -> tuple[float, Array]:
    """Return the mean score, and what each unit adds to its error."""
    mean = float(np.average(scores, weights=design.weights))
    return mean, design.unit_sums(design.row_weights * (scores - mean))


def _deviation(values: Array) -> float:
    return float(values.std()) if len(values) else 0.0


def _clear_skewness(values: Array) -> float:
    """Return the skewness, or 0 if normal values could show as much (two standard errors)."""
    if len(values) < 3 or not values.std() > 0:
        return 0.0
    skewness = float(np.mean(((values - values.mean()) / values.std()) ** 3))
    return skewness if abs(skewness) > 2 * math.sqrt(6 / len(values)) else 0.0


def _rank_tests(residuals: Array, treated: Array) -> tuple[float, float]:
    """Rank the distances from each arm's median, and compare the arms: plain, and with signs."""
    n1, n0 = int(treated.sum()), int((~treated).sum())
    if not (n1 and n0):
        return 0.0, 0.0
    medians = np.where(treated, np.median(residuals[treated]), np.median(residuals[~treated]))
    ranks = average_ranks(np.abs(residuals - medians))

    def z(values: Array) -> float:
        gap = values[treated].mean() - values[~treated].mean()
        return float(gap / (values.std() * math.sqrt(1 / n1 + 1 / n0) or 1.0))

    signed = np.sign(residuals - medians) * (ranks - ranks.mean())
    return z(ranks), z(signed)


def average_ranks(values: Array) -> Array:
    """Rank from 0, sharing ties. scipy.stats would take a second to import."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts + 1) / 2)[places])

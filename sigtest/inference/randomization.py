"""The randomization test, inverted: redraw the assignment under each hypothesis about the effect.

If the effects were those of a hypothesis, taking them out of the treated outcomes would leave
residuals that are the same in either arm. So the statistic can be computed again for any other
assignment. As the hypothesis moves away from the estimate the observed statistic grows, and
passes each redrawn one at some point. Its values at those points are the distribution that we
keep: their tail at zero is the randomization p-value, and their quantiles give the interval.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.contrasts import Contrast
from sigtest.inference.draws import Redraws, over_draws
from sigtest.inference.estimate import TIE, Estimate
from sigtest.inference.many_rows import Largest
from sigtest.inference.sample import Sample
from sigtest.inference.statistic import z_statistic
from sigtest.kernels.draws import redrawn_sums
from sigtest.scores.base import ipw_factor, per_effect

_HALVINGS = 20  # find each point to a millionth of a standard error


@dataclass(frozen=True)
class Units:
    """The assignment units that enter a sum: a row of each, and its arm and propensity.

    Under the hypothesis that the estimand is d below the estimate, a unit's weighted residual
    is `residuals + d * shifts`.
    """

    rows: Array
    treated: Array
    p: Array
    residuals: Array
    shifts: Array

    @classmethod
    def of(cls, contrast: Contrast, value: float, sample: Sample) -> Units:
        """Add the rows up by unit."""
        design, scores = sample.design, sample.scores
        assert scores.residuals is not None
        assert scores.propensities is not None
        step = per_effect(design.arms, scores.propensities)
        residuals = contrast.weights * (scores.residuals - contrast.effects(value) * step)
        shifts = contrast.weights * contrast.slope * step
        active = np.flatnonzero(design.unit_sums(np.abs(contrast.weights)))
        rows = active if isinstance(design.unit_rows, slice) else design.unit_rows[active]
        residuals, shifts = (design.unit_sums(x)[active] for x in (residuals, shifts))
        return cls(rows, design.arms[rows], scores.propensities[rows], residuals, shifts)


def redrawn_statistics(units: Units, estimate: Estimate, sample: Sample, count: int) -> Array:
    """Return, in order, the observed statistic at the point where it passes each redrawn one."""
    observed, redrawn = (_Statistics.of(x, sample) for x in _sums(units, sample, count))
    return _passing_points(observed, redrawn, estimate)


def redrawn_among_many(units: Units, sample: Sample, count: int) -> Array:
    """Return the same from the largest groups. With so many, it is z itself under redraws."""
    design, squares = sample.design, units.residuals**2 / (units.p * (1 - units.p))
    if design.groups is None:
        largest = Largest.of(squares, sample.context)
        kept, factors = largest.kept, largest.factors
    else:
        groups = design.groups[units.rows]
        largest = Largest.of(np.bincount(groups, squares), sample.context)
        kept = np.flatnonzero(np.isin(groups, largest.kept))
        factors = largest.factors[largest.kept.searchsorted(groups[kept])]
    some = Units(*(x[kept] for x in vars(units).values()))
    _, (a, _, aa, *_) = _sums(replace(some, residuals=some.residuals * factors), sample, count)
    return largest.statistics(a, aa, sample.context)


def _sums(units: Units, sample: Sample, count: int) -> tuple[Array, Array]:
    """Return the seven sums of `redrawn_sums`, as observed and under each redraw."""
    design = sample.design
    groups = units.rows if design.groups is None else design.groups[units.rows]
    order = np.argsort(groups, kind="stable")
    present, sizes = np.unique(groups, return_counts=True)
    pairs = np.column_stack([units.residuals, units.shifts])
    in_either_arm = [pairs * ipw_factor(arm, units.p)[:, None] for arm in (False, True)]
    terms = np.stack(in_either_arm, 1)[order]
    ends = np.cumsum(sizes)
    masses = sample.masses[present]

    def sums_under(arms: Array) -> Array:
        out = np.zeros((9, arms.shape[1]))
        redrawn_sums(terms, ends, masses, arms, out)
        return out[:7]

    assert sample.scores.propensities is not None
    redraws = Redraws.of(design, sample.scores.propensities, units.rows[order])
    observed = sums_under(units.treated[order, None].astype(np.float32))
    return observed, over_draws(sums_under, redraws, count, sample.context)


@dataclass(frozen=True)
class _Statistics:
    """The statistic of the sum A + d B as a function of d, for one assignment or many."""

    a: Array
    b: Array
    variance_a: Array
    covariance: Array
    variance_b: Array

    @classmethod
    def of(cls, sums: Array, sample: Sample) -> _Statistics:
        a, b, aa, ab, bb, am, bm = np.ascontiguousarray(sums)
        return cls(
            a,
            b,
            np.maximum(sample.covariance(aa, (a, am), (a, am)), 1e-14 * aa),
            sample.covariance(ab, (a, am), (b, bm)),
            sample.covariance(bb, (b, bm), (b, bm)),
        )

    def at(self, d: Array | float) -> Array:
        variance = self.variance_a + d * (2 * self.covariance + d * self.variance_b)
        return z_statistic(self.a + d * self.b, np.maximum(variance, 1e-14 * self.variance_a))


def _passing_points(observed: _Statistics, redrawn: _Statistics, estimate: Estimate) -> Array:
    def excess(d: Array | float) -> Array:
        return redrawn.at(d) - observed.at(d)

    # Bisect on the angle arctan(d / se), which brings every distance into a finite range. The
    # first cut is at an effect of zero, so that the p-value there is exact.
    se, z, at_zero = estimate.se, estimate.statistic, excess(estimate.value)
    zero, end = math.atan(estimate.value / se), math.pi / 2
    low, high = np.where(at_zero > 0, zero, -end), np.where(at_zero > 0, end, zero)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_ahead = excess(se * np.tan(middle)) > 0
        low, high = np.where(is_ahead, middle, low), np.where(is_ahead, high, middle)
    points = estimate.statistic_at(estimate.value - se * np.tan((low + high) / 2))
    points = np.where(high == end, np.inf, np.where(low == -end, -np.inf, points))
    points = np.where(at_zero > 0, np.fmax(points, z + 2 * TIE), np.fmin(points, z - 2 * TIE))
    points[np.abs(at_zero) <= TIE] = z

    # A redraw of the observed assignment is never passed, and counts in both tails.
    same = (np.abs(excess(se)) <= TIE) & (np.abs(excess(-se)) <= TIE)
    upper, lower = (np.sort(np.where(same, side, points)) for side in (np.inf, -np.inf))
    return np.where(np.arange(len(points)) < len(points) // 2, lower, upper)

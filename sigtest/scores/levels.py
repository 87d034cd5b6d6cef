"""Take the outcome's level from the rows that are tested, where the centering has it wrong.

A later period, a new site or a block has a level of its own. Left in the residuals, that level
cancels between the arms and so adds no noise to the estimate, but the standard error counts it.

A row's level is (1 - p) times the mean residual of the *other* treated units plus p times that
of the other controls (Wu and Gagnon-Bartsch 2018). Leaving the row's own unit out makes the level
independent of its arm, so the score keeps its mean.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from sigtest.arrays import Array
from sigtest.design.assignment import Design
from sigtest.scores.base import Scores, ipw_factor

# A level is used only if it removes this share of the scores' variance; else the score stays the
# paper's. The second is for a propensity that is stated or modelled, where a wrong level does
# add noise, and so costs power but does not distort the standard error.
WORTHWHILE, WORTHWHILE_IF_STATED = 0.03, 0.1
# Among few units a gain must also be more than chance: that of a level 3 standard errors off,
# which is about 10 / units, but never more than a quarter.
_BY_CHANCE, _MOST_NEEDED = 10, 0.25
_FEWEST_UNITS = 7  # of a stratum, and 2 in each arm, for it to have a level of its own
# A level of this many standard deviations is a quarter of a percent of the variance.
_NEGLIGIBLE, _MANY_ROWS = 0.05, 20_000

#: For each row, the mass and the total residual of some other rows in one arm.
ArmSums: TypeAlias = tuple[Array, Array]


def level(control: ArmSums, treated: ArmSums, p: Array) -> Array:
    """Return (1 - p) mean(treated) + p mean(control), or 0 where an arm has no other rows."""
    (control_mass, control_total), (treated_mass, treated_total) = control, treated
    known = np.minimum(control_mass, treated_mass) > 1e-9 * (control_mass + treated_mass)
    with np.errstate(divide="ignore", invalid="ignore"):
        found = (1 - p) * treated_total / treated_mass + p * control_total / control_mass
    return np.where(known, found, 0.0)


def has_own_level(units: Array, treated: Array) -> Array:
    """Tell which strata, with these numbers of units, are large enough for a level."""
    return np.asarray((units >= _FEWEST_UNITS) & (np.minimum(treated, units - treated) >= 2))


def choose(variances: Sequence[float], units: int, worthwhile: float) -> int:
    """Take the next of: no level, a common level, one for each stratum, only for a clear gain."""
    best, worthwhile = 0, max(worthwhile, min(_BY_CHANCE / units, _MOST_NEEDED))
    for k, variance in enumerate(variances):
        best = k if variance < (1 - worthwhile) * variances[best] else best
    return best


def with_levels(scores: Scores, design: Design, worthwhile: float = WORTHWHILE) -> Scores:
    """Subtract from the residuals whichever level does best."""
    if scores.residuals is None or scores.propensities is None:
        return scores
    if _is_plainly_level(scores.residuals, scores.propensities, design):
        return scores
    factor = ipw_factor(design.arms, scores.propensities)
    candidates = [0.0, *_levels(scores.residuals, factor, scores.propensities, design)]
    weights = design.row_weights
    variances = [
        design.unit_sums(weights * (scores.values - factor * candidate)).var()
        for candidate in candidates
    ]
    best = choose(variances, sum(design.arm_units()), worthwhile)
    if not best:
        return scores
    residuals = scores.residuals - candidates[best]
    own_share = None
    if best == 1:
        masses = weights * np.abs(factor) * np.array([~design.arms, design.arms])
        control, treated = ((x.sum(), x @ scores.residuals) for x in masses)
        own_share = candidates[1] - level(control, treated, scores.propensities)
    return replace(scores, values=factor * residuals, residuals=residuals, own_share=own_share)


def _is_plainly_level(residuals: Array, p: Array, design: Design) -> bool:
    """Spare a large and simple sample the candidates, if its level is far too small to matter."""
    structure = (design.strata, design.groups, design.weights)
    if design.length < _MANY_ROWS or any(x is not None for x in structure) or np.ptp(p):
        return False
    treated, control = residuals.compress(design.arms), residuals.compress(~design.arms)
    common = (1 - p[0]) * treated.mean() + p[0] * control.mean()
    return bool(abs(common) < _NEGLIGIBLE * min(treated.std(), control.std()))


def _levels(residuals: Array, factor: Array, p: Array, design: Design) -> Iterator[Array]:
    def others(within: Array | None, own: Array | None) -> Array:
        def in_arm(arm: Array) -> ArmSums:
            mass = design.row_weights * np.abs(factor) * arm
            return _sum_of_others(mass, within, own), _sum_of_others(mass * residuals, within, own)

        return level(in_arm(~design.arms), in_arm(design.arms), p)

    common = others(None, design.groups)
    yield common
    if design.strata is not None:
        is_large = has_own_level(*design.stratum_counts.T)[design.strata]
        yield np.where(is_large, others(design.strata, design.units), common)


def _sum_of_others(values: Array, within: Array | None, own: Array | None) -> Array:
    """Add up the rows of the same cell `within`, but for those that share the code `own`."""
    total = values.sum() if within is None else np.bincount(within, values)[within]
    return np.asarray(total - (values if own is None else np.bincount(own, values)[own]))

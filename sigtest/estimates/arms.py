"""The two arms of each group, as they were observed."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtrc

from sigtest.arrays import Array
from sigtest.estimates.hazards import CoxModel, hazard_ratio
from sigtest.inference.estimate import RatioEstimate
from sigtest.inference.sample import Sample
from sigtest.inference.tally import MASS, ONES, OTHER, ROWS, TOTAL, Tally
from sigtest.scores.base import ipw_factor
from sigtest.state import Arm, Comparison, Curve
from sigtest.survival.descriptions import (
    STEPS_PER_TICK,
    KaplanMeier,
    median_follow_up,
    time_grid,
)
from sigtest.tables.codes import constant_within

_BY_CHANCE = 0.01


def compare_means(name: str, tally: Tally, everyone: Tally) -> Comparison:
    """Give each arm's rows and mean, and its events if everyone's outcome is 0 or 1."""
    is_binary = not everyone.counts[OTHER].any()
    control, treated = (
        Arm(int(rows), total / mass if rows else math.nan, int(ones) if is_binary else None)
        for rows, mass, total, ones in tally.counts[[ROWS, MASS, TOTAL, ONES]].T.tolist()
    )
    return Comparison(name, treated, control)


def shares_differ(units: Array, treated: Array) -> bool:
    """Tell whether strata of these sizes differ in their treated share by more than chance."""
    p = treated.sum() / units.sum()
    chi_squared = np.sum((treated - units * p) ** 2 / (units * p * (1 - p)))
    return len(units) > 1 and bool(chdtrc(len(units) - 1, chi_squared) < _BY_CHANCE)


def chances_differ(sample: Sample) -> bool:
    """Tell whether the chance of treatment varies, which confounds the arms as they stand."""
    p = sample.plain_scores.propensities
    if p is None or p.min() == p.max():
        return False
    is_share = sample.trial.propensity is None and not _varies_within_strata(sample)
    return shares_differ(*sample.design.stratum_counts.T) if is_share else True


def _varies_within_strata(sample: Sample) -> bool:
    p, strata = sample.plain_scores.propensities, sample.design.strata
    assert p is not None
    return bool(p.min() < p.max()) if strata is None else not constant_within(p, strata)


def arm_weights(weights: Array, sample: Sample) -> Array:
    """Let rows count by one over the chance of their arm, where that chance varies."""
    p = sample.plain_scores.propensities
    assert p is not None
    if not chances_differ(sample):
        return weights
    return np.asarray(weights * np.abs(ipw_factor(sample.design.arms, p)))


def compare_curves(name: str, members: Array, sample: Sample) -> Comparison:
    """Give each arm's Kaplan-Meier curve, and the hazard ratio."""
    trial = sample.trial
    follow_up, p = trial.follow_up, sample.plain_scores.propensities
    assert follow_up is not None
    assert p is not None
    weights = arm_weights(members * trial.design.row_weights, sample)
    grid = time_grid(float(follow_up.time.max()) or follow_up.horizon)

    def arm(rows: Array) -> Arm:
        if not len(rows):
            return Arm(0, math.nan, 0)
        own = follow_up.take(rows)
        fit = KaplanMeier.of(own, weights[rows])
        steps = np.searchsorted(grid, own.time[~own.event]).clip(max=len(grid) - 1)
        censored = np.bincount(steps, minlength=len(grid))
        curve = Curve(grid, fit.at(grid), fit.at_risk(grid), STEPS_PER_TICK, censored)
        return Arm(len(rows), fit.mean(own.horizon, own.target), int(own.event.sum()), curve)

    rows = np.flatnonzero(weights)
    model = CoxModel.of(trial, p, members).take(rows)
    ratio = RatioEstimate(hazard_ratio(model).log)
    treated, control = arm(rows[model.design.arms]), arm(rows[~model.design.arms])
    median = median_follow_up(model.follow_up)
    return Comparison(name, treated, control, ratio, median, model.traits)


def control_mean(members: Array, sample: Sample) -> float | None:
    """Average the outcome over a group's controls, by the propensity where that varies."""
    design, p = sample.design, sample.plain_scores.propensities
    if p is None or not (weights := members * design.row_weights * ~design.arms).any():
        return None
    weights = weights / (1 - p) if chances_differ(sample) else weights
    return float(np.average(sample.trial.outcome, weights=weights))

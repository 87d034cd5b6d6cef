"""The two arms of each group, as they were observed."""

from __future__ import annotations

import math

import numpy as np

from sigtest.arrays import Array
from sigtest.design.trial import Trial
from sigtest.inference.estimate import Estimate, NullDistribution, RatioEstimate
from sigtest.inference.tally import MASS, ONES, OTHER, ROWS, TOTAL, Tally
from sigtest.state import Arm, Comparison, Curve
from sigtest.survival.descriptions import STEPS_PER_TICK, KaplanMeier, log_hazard_ratio, time_grid


def compare_means(name: str, tally: Tally, everyone: Tally) -> Comparison:
    """Give each arm's rows and mean, and its events if everyone's outcome is 0 or 1."""
    is_binary = not everyone.counts[OTHER].any()
    control, treated = (
        Arm(int(rows), total / mass if rows else math.nan, int(ones) if is_binary else None)
        for rows, mass, total, ones in tally.counts[[ROWS, MASS, TOTAL, ONES]].T.tolist()
    )
    return Comparison(name, treated, control)


def compare_curves(name: str, members: Array, trial: Trial) -> Comparison:
    """Give each arm's Kaplan-Meier curve, and the hazard ratio."""
    follow_up, weights = trial.follow_up, members * trial.design.row_weights
    assert follow_up is not None
    grid = time_grid(float(follow_up.time.max()) or follow_up.horizon)

    def arm(rows: Array) -> Arm:
        if not len(rows):
            return Arm(0, math.nan, 0)
        own = follow_up.take(rows)
        fit = KaplanMeier.of(own, weights[rows])
        curve = Curve(grid, fit.at(grid), fit.at_risk(grid), STEPS_PER_TICK)
        return Arm(len(rows), fit.mean(own.horizon, own.target), int(own.event.sum()), curve)

    rows = np.flatnonzero(weights)
    inside = trial.design.take(rows)
    null = NullDistribution.large_sample(None if inside.groups is None else inside.n_groups)
    value, se = log_hazard_ratio(follow_up.take(rows), inside, weights[rows])
    hazard_ratio = RatioEstimate(Estimate(value, se, null=null))
    return Comparison(name, arm(rows[inside.arms]), arm(rows[~inside.arms]), hazard_ratio)

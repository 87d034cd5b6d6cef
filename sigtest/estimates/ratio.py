"""A group's treated mean over its control mean."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.estimate import Estimate, RatioEstimate
from sigtest.inference.sample import Sample
from sigtest.inference.tally import MASS, ONES, OTHER, TOTAL, Tally
from sigtest.scores.base import Scores, per_effect


def geometric_ratio(effect: Estimate, unit: float) -> RatioEstimate:
    """Turn the effect on a logarithm, whose base is exp(unit), into a ratio of geometric means."""
    in_units = ("value", "se", "covariance", "optimism", "origin")
    scaled: dict[str, Any] = {name: unit * getattr(effect, name) for name in in_units}
    return RatioEstimate(replace(effect, **scaled))


def padded_ratio(tally: Tally) -> RatioEstimate:
    """Add half an event to each arm, as is usual where one of them has none."""
    masses = tally.counts[MASS]
    totals = tally.counts[TOTAL]
    events = tally.counts[[ONES, OTHER]].sum(axis=0)
    if not (events.sum() and masses.all()):
        return RatioEstimate()
    control, treated = (totals + totals.sum() / events.sum() / 2) / masses
    return RatioEstimate(
        Estimate(math.log(treated / control), math.sqrt(np.sum(1 / (events + 0.5))))
    )


def log_ratio_scores(members: Array, sample: Sample) -> tuple[float, Scores] | None:
    """Return the log of the ratio, and scores that have its error, by the delta method.

    With m0 a model of the outcome in control, the control mean is that of
    m0 + (1 - W) / (1 - p) (Y - m0), and the treated mean is the control mean plus the effect.
    """
    trial, scores = sample.trial, sample.scores
    assert scores.residuals is not None
    assert scores.propensities is not None
    outcome, treated = scores.outcome_of(trial), trial.design.arms
    p, weights = scores.propensities, trial.design.row_weights * members
    if not all(np.any((weights > 0) & arm & (outcome != 0)) for arm in (treated, ~treated)):
        return None
    effect = np.average(scores.values, weights=weights)
    # The centering is (1 - p) m1 + p m0.
    expected_effects = effect if scores.effects is None else scores.effects
    m0 = outcome - scores.residuals - (1 - p) * expected_effects
    in_control = m0 + ~treated / (1 - p) * (outcome - m0)
    control = np.average(in_control, weights=weights)
    if not min(control, control + effect) > 0:
        return None
    influence = (in_control + scores.values) / (control + effect) - in_control / control
    # These are the scores of Y over its arm's mean, in which the arms are alike if the effect
    # multiplies every outcome.
    scaled = replace(scores, values=influence, residuals=influence * per_effect(treated, p))
    return math.log1p(effect / control), scaled

"""How far the offer raises take-up in the subgroup, and the effect on those whom it moves."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.context import COMPLIERS
from sigtest.errors import Notes
from sigtest.estimates.effects import RuleOnRows, group_effect
from sigtest.inference.estimate import Estimate
from sigtest.inference.sample import Sample
from sigtest.notes import caveat
from sigtest.scores.base import Recipe, Scores
from sigtest.scores.centering import Centering
from sigtest.scores.levels import with_levels
from sigtest.scores.propensity import Propensity
from sigtest.scores.registry import fit_scorer
from sigtest.scores.weighted import weighted_scores

_ROUNDING = 1e-12


@dataclass(frozen=True)
class _Stages:
    """The scores of the outcome and of take-up, and each row's weight in the subgroup."""

    outcome: Scores
    take_up: Scores
    weights: Array


def complier_effect(
    rule: RuleOnRows, propensity: Propensity, notes: Notes
) -> tuple[Estimate, Estimate]:
    """Return the offer's effect on take-up, and the outcome's effect divided by it."""
    if not rule.estimate("subgroup").se > 0:
        return Estimate(), Estimate()
    plain = rule.sample.plain
    context = plain.context.stage(COMPLIERS).muted()
    sample = replace(plain, context=context, by_arm_means=rule.by_arm_means)
    stages = _stages(rule.selected, sample, propensity)
    assert sample.trial.received is not None
    of_take_up = replace(sample.trial, outcome=sample.trial.received, follow_up=None)
    first_stage = RuleOnRows.of(
        rule.selected, replace(sample, trial=of_take_up, plain_scores=stages.take_up)
    )
    take_up = first_stage.calibrated("subgroup")
    if rule.by_arm_means:  # the two means of these scores are the two effects that are printed
        outcome = replace(stages.outcome, values=rule.row_scores)
        stages = _Stages(
            outcome, replace(stages.take_up, values=first_stage.row_scores), stages.weights
        )
    value = float(np.average(stages.take_up.values, weights=stages.weights))
    if not take_up.se > _ROUNDING:  # take-up follows the arm, or is the same in all rows
        take_up = Estimate(round(value, 12), 0.0)
    is_constant = np.ptp(sample.trial.received[stages.weights > 0]) == 0
    if is_constant or abs(value) < _ROUNDING:
        notes.warn("The subgroup's take-up is the same in both arms, so it has no complier effect.")
        return Estimate(0.0, 0.0) if is_constant else take_up, Estimate()
    if take_up.interval(sample.alpha)[1] < 0 or take_up.value == -1:
        notes.warn(
            caveat(
                "Take-up is lower among those who were offered the treatment.",
                "Check that received= is 1 for taking it, and that treated= is the offer.",
            )
        )
    return take_up, _anderson_rubin(stages, rule.selected, sample)


def _stages(selected: Array, sample: Sample, propensity: Propensity) -> _Stages:
    trial, outcome = sample.trial, sample.scores
    received, weights = trial.received, trial.design.row_weights * selected
    assert received is not None
    if propensity.estimated:  # doubly robust scores need models of take-up too
        recipe = Recipe(Centering.from_argument("auto"), propensity)
        of_take_up = replace(trial, outcome=received, follow_up=None)
        return _Stages(outcome, fit_scorer(of_take_up, recipe, sample.context)[1], weights)
    arms, p = trial.design.arms, outcome.propensities
    assert p is not None
    assert outcome.residuals is not None

    def by_arm_means(values: Array) -> Scores:
        treated, control = (np.average(values, weights=weights * arm) for arm in (arms, ~arms))
        return weighted_scores(values, (1 - p) * treated + p * control, arms, p)

    if not trial.covariates.columns:  # centered alike, the ratio is two-stage least squares
        alike = by_arm_means(outcome.residuals)
        outcome = replace(outcome, values=alike.values, residuals=alike.residuals)
    take_up = by_arm_means(received)
    if trial.design.strata is not None:
        take_up = with_levels(take_up, trial.design)
    return _Stages(outcome, take_up, weights)


def _anderson_rubin(stages: _Stages, selected: Array, sample: Sample) -> Estimate:
    """Test each value t by the offer's effect on Y - t D, which is zero at the true one.

    With d = estimate - t, that is the sum of (Y - estimate D) + d D, whose variance is a quadratic
    in d. So the interval is Fieller's.
    """
    y, d, weights = stages.outcome, stages.take_up, stages.weights
    moved = float(weights @ d.values)
    value = float(weights @ y.values) / moved
    design, sign = sample.design, math.copysign(1.0, moved)
    errors = design.group_sums(weights * (y.values - value * d.values)) / moved
    sizes = design.group_sums(weights * d.values) / moved - sample.masses / sample.masses.sum()
    correction = design.n_groups / (design.n_groups - 1)

    assert y.residuals is not None
    assert d.residuals is not None
    rest = replace(
        y, values=y.values - value * d.values, residuals=y.residuals - value * d.residuals
    )
    null = group_effect(
        selected, replace(sample, plain_scores=rest.times(sign), is_of_outcome=False)
    ).null
    se = math.sqrt(correction * errors @ errors)
    covariance, spread = (correction * float(x @ sizes) for x in (errors, sizes))
    return Estimate(value, se, covariance, spread, null)

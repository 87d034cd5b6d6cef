"""Score the trial, and analyse it as a whole with the guards of any stated subgroup."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sigtest.checks.post_treatment import adjustment
from sigtest.context import CENTER, TEST
from sigtest.errors import SigtestError
from sigtest.estimates.effects import RuleOnRows
from sigtest.evaluation.finish import Tested, finish
from sigtest.evaluation.stated import Stated
from sigtest.evaluation.study import Study, sample_to_test
from sigtest.formula.logarithms import log_unit
from sigtest.learners.training import LearnerOutput
from sigtest.models.base import Blend
from sigtest.rules.boxes import BoxRule
from sigtest.scores.base import Scorer, Scores
from sigtest.scores.censored import CensoredScorer
from sigtest.scores.propensity import estimate_propensities
from sigtest.scores.weighted import WeightedScorer, weighted_scores
from sigtest.state import TrainedAnalysis
from sigtest.subgroups.factors import Factor
from sigtest.subgroups.hazards import HazardRatios
from sigtest.subgroups.means import Differences, Ratios
from sigtest.subgroups.regression.protocol import Protocol, model_rows
from sigtest.subgroups.regression.scale import Regression
from sigtest.subgroups.scale import Scale


def analyse_everyone(
    study: Study, is_ratio: bool, protocol: Protocol | None, factors: list[Factor]
) -> tuple[TrainedAnalysis, Scale]:
    """Return the analysis, and the scale on which the levels of the `factors` are estimated."""
    plan, trial, context = study.plan, study.trial, study.context
    if protocol is not None:
        rows, traits = model_rows(study, protocol)
        scale = Regression(rows, traits, trial, factors, context.stage(TEST, 1), plan.alpha)
        return _without_scores(study), scale
    if is_ratio and trial.follow_up is not None:
        return _by_hazards(study)
    if is_ratio:
        _check_has_ratio(study)
    scorer, scores = study.score_as_a_whole()
    sample = sample_to_test(plan, scorer, trial, scores, context)
    rule = RuleOnRows.everyone(sample)
    tested = Tested(Stated.name, rule, rule, adjustment(trial, scores))
    result = finish(_trained(study, scorer), tested, context.notes)
    if trial.design.strata is None and study.settings.recipe.centering.name == "none":
        sample = replace(sample, plain_scores=_around_the_mean(study, scores))
    if not is_ratio:
        return _trained(study, scorer), Differences(sample)
    ratio = result.details.ratio if result.details else None
    if ratio is None or math.isnan(ratio.value):
        raise SigtestError(
            f"There is no ratio, because the mean of {study.reader.outcome_name!r} is 0 in one "
            'arm. Use scale="difference".'
        )
    return _trained(study, scorer), Ratios(sample, ratio.value)


def _check_has_ratio(study: Study) -> None:
    name, lowest = study.reader.outcome_name, study.trial.outcome.min()
    if log_unit(study.reader.outcome) is not None:
        raise SigtestError(
            f"The outcome {name!r} is a logarithm, so its differences are logs of ratios already. "
            'Use scale="difference", or leave the logarithm out.'
        )
    if lowest < 0:
        raise SigtestError(
            f'scale="ratio" needs an outcome that is never negative, but {name!r} goes down to '
            f'{lowest:g}. Use scale="difference".'
        )


def _around_the_mean(study: Study, scores: Scores) -> Scores:
    """Center by the outcome's mean, which moves no estimate but steadies the test over all."""
    trial = study.trial
    if study.settings.recipe.propensity.estimated:
        return scores
    assert scores.propensities is not None
    outcome = scores.outcome_of(trial)
    mean = np.average(outcome, weights=trial.design.row_weights)
    plain = weighted_scores(outcome, mean, trial.design.arms, scores.propensities)
    return plain.of_pseudo_outcomes(scores.pseudo)


def _by_hazards(study: Study) -> tuple[TrainedAnalysis, Scale]:
    trial, context, propensity = study.trial, study.context, study.settings.recipe.propensity
    if propensity.estimated:
        p = estimate_propensities(propensity, trial, context.stage(CENTER))
    else:
        p = propensity.known(trial)
    scale = HazardRatios(trial, p, context.stage(TEST, 1), study.plan.alpha)
    return _without_scores(study), scale


def _without_scores(study: Study) -> TrainedAnalysis:
    """Describe an analysis by a model, which centers nothing."""
    propensity = study.settings.recipe.propensity
    kind = WeightedScorer if study.trial.follow_up is None else CensoredScorer
    return _trained(study, kind((Blend(0.0),) * (1 + propensity.estimated), propensity, (), "none"))


def _trained(study: Study, scorer: Scorer) -> TrainedAnalysis:
    """Describe the analysis. A table scores no further rows, and so keeps no model."""
    scorer = replace(scorer, models=(Blend(0.0),) * len(scorer.models))
    return study.trained(study.trial, scorer, LearnerOutput(BoxRule.constant(1.0)))

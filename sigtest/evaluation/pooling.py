"""Pool training rows and hold-out again, for the trial's ordinary result."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.design.assignment import Design
from sigtest.design.trial import Trial
from sigtest.evaluation.study import Study, sample_to_test
from sigtest.inference.sample import Sample
from sigtest.scores.base import Scorer, Scores, ipw_factor

#: Rows, and scores whose centering has not seen their outcomes.
Scored = tuple[Trial, Scores]


def pooled_split(study: Study, scorer: Scorer, *parts: Scored) -> Sample:
    """Put a split together, with the propensities and levels of the whole trial."""
    trial, propensity = study.trial, scorer.propensity
    is_censored = trial.follow_up is not None and not trial.follow_up.is_complete
    is_divided = trial.covariates.columns and sum(len(own) for own, _ in parts) == len(trial)
    if study.mirrors_arms(scorer, trial) or is_censored or not is_divided:
        scores = _scored_afresh(study)  # censoring is best modelled on all rows
    else:
        leveled = [(own, _sample(study, scorer, own, _whole(own, x)).scores) for own, x in parts]
        order = np.empty(len(study.frame), np.intp)
        order[np.concatenate([own.rows for own, _ in parts])] = np.arange(len(trial))
        scores = _joined(leveled).take(order[trial.rows])
        if scores.residuals is not None and not propensity.estimated:
            scores = scores.with_propensities(trial.design.arms, propensity.known(trial))
    return _sample(study, scorer, trial, scores)


def pooled_samples(study: Study, scorer: Scorer, *parts: Scored) -> Sample:
    """Join separate samples, each of which is a stratum or several."""
    if study.mirrors_arms(scorer, study.trial):
        parts = (study.trial, _scored_afresh(study)), *parts[1:]
    outcome = np.concatenate([scores.outcome_of(own) for own, scores in parts])
    design = Design.stacked([own.design for own, _ in parts])
    trial = Trial(
        np.arange(len(outcome)), outcome, study.trial.features, design, study.trial.propensity
    )
    return _sample(study, scorer, trial, _joined([(own, _whole(own, x)) for own, x in parts]))


def residuals_to_pool(study: Study, scorer: Scorer, scores: Scores) -> Array | None:
    """Return the residuals of training rows, to be pooled with rows that are not in memory."""
    if study.mirrors_arms(scorer, study.trial):
        scores = _scored_afresh(study)
    return _sample(study, scorer, study.trial, _whole(study.trial, scores)).scores.residuals


def _sample(study: Study, scorer: Scorer, trial: Trial, scores: Scores) -> Sample:
    return sample_to_test(study.plan, scorer, trial, scores, study.context, is_whole=False).plain


def _scored_afresh(study: Study) -> Scores:
    return replace(study, context=study.context.muted()).score_as_a_whole()[1]


def _whole(trial: Trial, scores: Scores) -> Scores:
    """Recover the residuals, since training rows do not keep theirs."""
    if scores.propensities is None:
        return scores
    return replace(
        scores, residuals=scores.values / ipw_factor(trial.design.arms, scores.propensities)
    )


def _joined(parts: list[Scored]) -> Scores:
    columns = zip(*((x.values, x.residuals, x.propensities) for _, x in parts), strict=True)
    values, residuals, p = (None if x[0] is None else np.concatenate(x) for x in columns)
    assert values is not None
    return Scores(values, residuals, p, depends_on_arm=any(x.depends_on_arm for _, x in parts))

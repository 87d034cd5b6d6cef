"""Test a finished rule on rows that it has not seen: a hold-out, or a later sample."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.checks.duplicates import check_identifiers
from sigtest.checks.overlap import check_new_sample, checksum
from sigtest.checks.post_treatment import adjustment
from sigtest.checks.sample import check_sample, usable
from sigtest.context import TEST, Context
from sigtest.design.trial import Trial
from sigtest.estimates.effects import RuleOnRows
from sigtest.evaluation.finish import Tested, finish
from sigtest.evaluation.secondary import score_secondary
from sigtest.evaluation.study import sample_to_test
from sigtest.inference.sample import Sample
from sigtest.models.base import predict
from sigtest.rules.parts import parts_of, rank_and_select
from sigtest.rules.policy import rule_features
from sigtest.scores.base import Scores
from sigtest.state import AnalysisState, RowOutputs, TrainedAnalysis
from sigtest.workers import Workers

NEW = "new"


def test_new(trained: TrainedAnalysis, frame: pd.DataFrame, workers: Workers) -> AnalysisState:
    """Test the rule, with its centering, on a fresh sample."""
    context = Context(trained.plan.seed, workers)
    reader, propensity, notes = trained.reader, trained.scorer.propensity, context.notes
    trial = trained.read(frame, notes)
    check_new_sample(trained, checksum(trial), notes)
    trial = usable(trial, reader, propensity, "new data", notes)
    check_sample(trial, reader, propensity, notes)
    check_identifiers(frame, trial, reader, notes)
    tested, scores = on_unseen_rows(trained, trial, NEW, context)
    rows = RowOutputs.of(trained, frame, trial, np.ones(len(trial), bool), Scores(scores))
    return AnalysisState(trained, finish(trained, tested, notes), rows)


def on_unseen_rows(
    trained: TrainedAnalysis,
    trial: Trial,
    evaluation: str,
    context: Context,
    pooled: Callable[[Sample], Sample] = lambda sample: sample.plain,
) -> tuple[Tested, Array]:
    """Score the rows by the training's centering, and apply the rule. Also return the scores.

    `pooled` gives the whole trial, if they are a part of one.
    """
    trial, plan, policy = trial.for_testing(), trained.plan, trained.policy
    scores = trained.scorer.score(trial, context.stage(TEST))
    sample = sample_to_test(plan, trained.scorer, trial, scores, context)
    features = rule_features(trial, policy.reference)
    ranking, selected = rank_and_select(policy.model, features, context.workers)
    rule = RuleOnRows.of(selected, sample, plan.groups)
    parts = () if plan.subgroup else parts_of(policy, features, ranking)
    tested = Tested(
        evaluation,
        rule,
        RuleOnRows.everyone(pooled(sample)),
        adjustment(trial, scores),
        is_new_frame=True,
        subgroups=map(rule.part, parts),
        outcomes=score_secondary(trained, sample, selected),
        effects=predict(policy.effect, features, context.workers) if policy.effect else None,
    )
    return tested, rule.row_scores

"""Test each fold with the rule learned on the folds before it.

Each fold's terms have mean zero given the earlier ones, so their sum is tested like a
hold-out's. Pooling ordinary cross-fitted folds is not offered. There each pair of folds enters
twice, once in each role, and a normal reference rejects about twice as often as it should.
"""

from __future__ import annotations

import numpy as np

from sigtest.arrays import Array
from sigtest.checks.overlap import check_reference
from sigtest.checks.post_treatment import adjustment
from sigtest.design.splitting import draw_folds
from sigtest.estimates.effects import RuleOnRows
from sigtest.evaluation.base import Evaluation
from sigtest.evaluation.finish import Choice, Tested, finish
from sigtest.evaluation.secondary import cross_fit_secondary
from sigtest.evaluation.study import Study, sample_to_test
from sigtest.inference.sample import Sample
from sigtest.learners.registry import Learner
from sigtest.learners.training import TrainingSet
from sigtest.models.base import predict
from sigtest.state import AnalysisState

N_FOLDS = 5
_TESTED_SHARE = 1 - 1 / N_FOLDS  # the first fold has no rule


class Sequential(Evaluation):
    """Shows that some subgroup benefits. The printed rule is learned from all rows."""

    name = "sequential"
    tests_printed_rule = False

    def run(self, study: Study) -> AnalysisState:
        """Learn a rule to print, and test the rules that are learned along the way."""
        plan, trial, context = study.plan, study.trial, study.context.with_new_notes()
        check_reference(study.settings.earlier, study.frame)
        self.require_groups(study, 4 * N_FOLDS, 'Use evaluation="holdout".')  # 2 an arm and fold
        test_rows = round(_TESTED_SHARE * len(trial))
        scorer, scores = study.score(trial, blind=True)
        training = study.training_set(trial, scores, test_rows)
        trained = study.trained(trial, scorer, study.learn(training))
        # The printed rule may be learned from scores that overstate the effect, but no tested one.
        if study.mirrors_arms(scorer, trial) or study.needs_common_mean:
            _, scores = study.score_within_strata()
        sample = sample_to_test(plan, scorer, trial, scores, context)
        training = training.rescored(
            study.training_set(trial, sample.plain_scores, test_rows).scores
        )
        selected, is_tested, choice = self.learn_along(study, training, sample)
        rows = np.flatnonzero(is_tested)
        trained, outcomes = cross_fit_secondary(study, trained, sample, selected)
        tested = Tested(
            self.name,
            RuleOnRows.of(selected[rows], sample.take(rows), plan.groups),
            RuleOnRows.everyone(sample.plain),
            adjustment(trial, scores),
            choice,
            printed=(trial, predict(trained.policy.model, training.features, context.workers)),
            is_printed_rule=False,
            outcomes=outcomes,
        )
        result = finish(trained, tested, context.notes)
        return study.state(trained, result, sample.plain_scores, is_tested)

    def learn_along(
        self, study: Study, training: TrainingSet, sample: Sample
    ) -> tuple[Array, Array, Choice]:
        """Return the rules' values, which rows they are tested on, and what that choice costs."""
        folds = draw_folds(training.design, N_FOLDS, sample.context.rng)
        return in_sequence(training, study.settings.learner, folds), folds > 0, Choice()


def in_sequence(training: TrainingSet, learner: Learner, folds: Array) -> Array:
    """Give each row the value of the rule that was learned on the folds before its own."""
    selected = np.zeros(len(training))
    for k in range(1, N_FOLDS):
        model = learner(training.take(np.flatnonzero(folds < k))).model
        rows = np.flatnonzero(folds == k)
        selected[rows] = predict(model, training.features.take(rows))
    return selected

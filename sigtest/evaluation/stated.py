"""Test a subgroup that was stated in advance. Nothing is learned, so every row is tested."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sigtest.checks.overlap import check_reference
from sigtest.checks.post_treatment import adjustment
from sigtest.errors import Notes, SigtestError
from sigtest.estimates.effects import RuleOnRows
from sigtest.evaluation.base import Evaluation, conflict
from sigtest.evaluation.finish import Tested, finish
from sigtest.evaluation.secondary import cross_fit_secondary
from sigtest.evaluation.study import DEFAULT_HOLDOUT, Settings, Study, sample_to_test
from sigtest.learners.training import LearnerOutput
from sigtest.models.base import Model, predict
from sigtest.notes import Kind, Note
from sigtest.rules.policy import rule_features
from sigtest.rules.stated import StatedPolicy, stated_rule, switched_by, truth_of
from sigtest.scores.base import Scores
from sigtest.state import AnalysisState, Plan, TrainedAnalysis


class Stated(Evaluation):
    """Chosen by the argument `subgroup`, and not by `evaluation`."""

    name = "stated"

    def conflicts(self, settings: Settings) -> Iterator[SigtestError]:
        """Refuse whatever concerns learning."""
        plan, learner = settings.plan, settings.learner
        given = {
            f'evaluation="{plan.evaluation}"': plan.evaluation != "holdout",
            "holdout=": not settings.holds_out(DEFAULT_HOLDOUT),
            f"method={learner.name!r}": learner.name != "tree",
            "weighted=True": plan.weighted,
            'objective="value"': plan.objective == "value",
            "budget=": plan.budget < 1,
            **{f"{name}=": value is not None for name, value in vars(learner.options).items()},
        }
        remedy = "A stated subgroup is tested as it is, on all rows. Leave one of the two out."
        return (conflict("subgroup=", name, remedy) for name, is_given in given.items() if is_given)

    def run(self, study: Study) -> AnalysisState:
        """Center all rows out of fold, and test the rule on them."""
        plan, trial, context = study.plan, study.trial, study.context.with_new_notes()
        check_reference(study.settings.earlier, study.frame)
        trained, scores, signed = state_rule(study)
        note_undecided(int(np.sum(predict(signed, trial.features) == 0)), plan, context.notes)
        sample = sample_to_test(plan, trained.scorer, trial, scores, context)
        features = rule_features(trial, study.settings.reference)
        selected = predict(trained.policy.model, features, context.workers)
        rule = RuleOnRows.of(selected, sample, plan.groups)
        trained, outcomes = cross_fit_secondary(study, trained, sample, rule.selected)
        whole = RuleOnRows.everyone(sample.plain)
        tested = Tested(self.name, rule, whole, adjustment(trial, scores), outcomes=outcomes)
        return study.state(trained, finish(trained, tested, context.notes), Scores(rule.row_scores))


def state_rule(study: Study) -> tuple[TrainedAnalysis, Scores, Model]:
    """Build the rule and fit the centering. Also return the condition as 1, -1, or 0 if unknown."""
    assert study.stated is not None
    trial, reference = study.trial, study.settings.reference
    model = stated_rule(study.stated, study.reader.encoder)
    signed = truth_of(study.stated, study.reader.encoder)
    switched = switched_by(model, reference, len(trial.features.columns))
    scorer, scores = study.score_as_a_whole()
    trained = study.trained(trial, scorer, LearnerOutput(switched))
    treats = model if reference else None
    policy = StatedPolicy(**vars(trained.policy), condition=study.stated.text, treats=treats)
    return replace(trained, policy=policy, method=Stated.name), scores, signed


def note_undecided(rows: int, plan: Plan, notes: Notes) -> None:
    """Say where the rows went for which the condition is neither true nor false."""
    if rows:
        where = "in neither group" if plan.heterogeneity else "outside the subgroup"
        fact = f"Counted {where}, for lack of a value that the condition needs: $count."
        notes.append(Note(Kind.INPUT, fact, rows=rows))

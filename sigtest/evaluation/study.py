"""What an evaluation is given, and the training that all evaluations share."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.checks.follow_up import check_pseudo_outcomes
from sigtest.checks.overlap import checksum
from sigtest.context import CENTER, DESCRIBE, LEARN, TEST, Context
from sigtest.design.trial import Reader, Trial
from sigtest.errors import is_number
from sigtest.formula.conditions import StatedCondition
from sigtest.inference.sample import Sample
from sigtest.learners.registry import Learner
from sigtest.learners.support.budget import check_budget
from sigtest.learners.training import Goal, LearnerOutput, TrainingSet
from sigtest.models.base import Blend
from sigtest.rules.policy import Policy, Reference, rule_features, switch_signs
from sigtest.rules.profile import importance
from sigtest.scores.base import Recipe, Scorer, Scores
from sigtest.scores.levels import WORTHWHILE, WORTHWHILE_IF_STATED, has_own_level, with_levels
from sigtest.scores.propensity import Propensity
from sigtest.scores.registry import fit_scorer
from sigtest.scores.weighted import weighted_scores
from sigtest.state import (
    AnalysisState,
    Arguments,
    Counts,
    Plan,
    RowOutputs,
    TestResult,
    TrainedAnalysis,
)
from sigtest.tables.columns import Level
from sigtest.tables.labels import variable_labels

DEFAULT_HOLDOUT = 0.5


@dataclass(frozen=True)
class Settings:
    """The checked arguments that do not depend on the data.

    Attributes
    ----------
    holdout
        As the user gave it, since only the data can tell whether a mask fits.
    earlier
        The analysis whose rule is the `reference`, if it is one.
    all_arms
        The treated levels of all comparisons with this control, if there are several.
    """

    plan: Plan
    learner: Learner
    recipe: Recipe
    has_arms: bool
    holdout: object
    planned_size: int | None
    reference: Reference | None
    earlier: TrainedAnalysis | None
    is_censored: bool = False
    has_secondary: bool = False
    has_received: bool = False
    all_arms: tuple[Level, ...] = ()

    def holds_out(self, share: float) -> bool:
        """Tell whether `holdout` is this share."""
        return is_number(self.holdout) and self.holdout == share


@dataclass(frozen=True)
class Study:
    """The settings, and the data as read. `checksum` is that of all rows that were read."""

    settings: Settings
    frame: pd.DataFrame
    reader: Reader
    trial: Trial
    checksum: int
    context: Context
    stated: StatedCondition | None = None
    arguments: Arguments | None = None

    @property
    def plan(self) -> Plan:
        """What is learned, and how it is tested."""
        return self.settings.plan

    def score(self, trial: Trial, blind: bool = False) -> tuple[Scorer, Scores]:
        """Fit the centering on rows that a rule is learned from, and score them out of fold."""
        recipe = replace(
            self.settings.recipe, blind=blind, boundary=self.plan.boundary, for_learning=True
        )
        return fit_scorer(trial, recipe, self.context.stage(CENTER))

    def scorer_for_new_rows(self, trial: Trial, fitted: Scorer | None = None) -> Scorer:
        """Fit the centering that other rows are tested with, unless the one `fitted` will do."""
        if fitted is not None and not self.settings.recipe.is_balanced:
            return fitted
        return fit_scorer(trial, self.settings.recipe, self.context.stage(CENTER))[0]

    def mirrors_arms(self, scorer: Scorer, trial: Trial) -> bool:
        """Tell whether the scores from `score` overstate the effect.

        With a fixed number treated, the arms of a stratum's other rows mirror a row's own, as
        they do under minimization. A centering from those rows then adds a part of the effect to
        the row's score.
        """
        is_balanced = self.settings.recipe.is_balanced
        return bool(scorer.strata) or trial.design.divides_strata or is_balanced

    def score_within_strata(self) -> tuple[Scorer, Scores]:
        """Score all rows with a centering that knows neither the arms nor the strata's levels.

        A level learned from a stratum's other rows would give away a row's arm, because the
        number treated is fixed. `with_levels` adds the levels without that fault.
        """
        trial = self.trial
        strata, weights = trial.design.strata, trial.design.row_weights
        recipe = replace(
            self.settings.recipe,
            blind=True,
            boundary=self.plan.boundary,
            common_mean=self.needs_common_mean,
        )
        if strata is not None and trial.design.treated is not None:
            means = np.bincount(strata, weights * trial.outcome) / np.bincount(strata, weights)
            is_large = has_own_level(*trial.design.stratum_counts.T)
            offsets = ((means - np.average(trial.outcome, weights=weights)) * is_large)[strata]
            recipe = replace(recipe, offsets=offsets)
        return fit_scorer(trial, recipe, self.context.stage(CENTER))

    @property
    def needs_common_mean(self) -> bool:
        """Whether whole clusters were assigned, with the number treated taken as fixed.

        Out of fold, the mean of the other clusters then mirrors a cluster's own arm, which adds
        1 / (G - 1) of the effect to the estimate. One mean for all cancels between the arms.
        """
        design, propensity = self.trial.design, self.settings.recipe.propensity
        has_clusters = design.units is not None and design.treated is not None
        return has_clusters and propensity.is_share(self.trial)

    @property
    def is_centered_by_mean(self) -> bool:
        """Whether `score_as_a_whole` subtracts one mean from all rows."""
        trial, recipe = self.trial, self.settings.recipe
        propensity, name = recipe.propensity, recipe.centering.name
        if name == "none" or propensity.estimated:
            return False
        if self.plan.by_arm_means:  # the arms' own means leave no bias to avoid by folds
            return name == "mean" or not trial.covariates.columns
        return propensity.is_share(trial) and not trial.covariates.columns

    def score_as_a_whole(self) -> tuple[Scorer, Scores]:
        """Score all rows for a rule that was not learned from them.

        Without covariates there is nothing to overfit. One mean then serves all folds, which
        makes everyone's effect the plain difference of the arms.
        """
        trial = self.trial
        without_margin = replace(self.settings, plan=replace(self.plan, margin=0.0))
        scorer, scores = replace(self, settings=without_margin).score_within_strata()
        if scores.propensities is None or not self.is_centered_by_mean:
            return scorer, scores
        outcome = scores.outcome_of(trial)
        mean = np.average(outcome, weights=trial.design.row_weights)
        plain = weighted_scores(outcome, mean, trial.design.arms, scores.propensities)
        return scorer, plain.of_pseudo_outcomes(scores.pseudo)

    def net_outcome(self, trial: Trial, scores: Scores) -> Array:
        """Return the outcome behind the scores, with the margin taken out of the treated rows."""
        outcome, treated = scores.outcome_of(trial), trial.design.treated
        if not self.plan.margin or treated is None:
            return outcome
        return np.asarray(outcome - self.plan.boundary * treated)

    def training_set(self, trial: Trial, scores: Scores, test_rows: int) -> TrainingSet:
        """Lay rows out for a learner, turned so that a score above zero beats the margin."""
        plan, signs = self.plan, self.plan.sign * switch_signs(trial)
        for_value = test_rows if plan.objective == "value" else None
        return TrainingSet(
            features=rule_features(trial, self.settings.reference),
            scores=signs * scores.minus_effect(plan.boundary, trial.design).values,
            design=trial.design,
            goal=Goal(plan.weighted, plan.heterogeneity, for_value, plan.alpha, plan.budget),
            context=self.context.stage(LEARN),
            outcome=signs * self.net_outcome(trial, scores),
            propensities=scores.propensities,
        )

    def learn(self, training: TrainingSet) -> LearnerOutput:
        """Learn the rule that is printed."""
        check_budget(training, self.settings.learner.options.min_samples_leaf)
        return self.settings.learner(training)

    def trained(self, trial: Trial, scorer: Scorer, learned: LearnerOutput) -> TrainedAnalysis:
        """Collect what was learned from these rows, with the notes so far."""
        plan, reference = self.plan, self.settings.reference
        features, rng = rule_features(trial, reference), self.context.stage(DESCRIBE).rng
        # Back from the learner's scores, which are reversed if the reference treats everyone.
        sign = -plan.sign if reference and not reference.varies else plan.sign
        policy = Policy(
            encoder=self.reader.encoder,
            model=learned.model,
            weighted=plan.weighted,
            heterogeneity=plan.heterogeneity,
            importance=importance(learned.model, features, rng),
            reference=reference,
            effect=learned.effect and Blend(plan.boundary, (float(sign),), (learned.effect,)),
        )
        return TrainedAnalysis(
            plan=plan,
            reader=self.reader,
            scorer=scorer,
            policy=policy,
            method=self.settings.learner.name,
            settings=learned.settings,
            training=Counts.of(trial),
            checksums=(self.checksum, checksum(trial)),
            notes=tuple(self.context.notes),
            labels=variable_labels(self.frame, self.reader.names() | policy.names()),
            arguments=self.arguments,
        )

    def state(
        self,
        trained: TrainedAnalysis,
        result: TestResult | None,
        scores: Scores,
        is_tested: Array | None = None,
    ) -> AnalysisState:
        """Collect the analysis, given the scores of all rows. By default all were tested."""
        tested = np.full(len(self.trial), result is not None) if is_tested is None else is_tested
        rows = RowOutputs.of(trained, self.frame, self.trial, tested, scores)
        return AnalysisState(trained, result, rows)


def level_threshold(plan: Plan, scorer: Scorer, is_stated: bool) -> float | None:
    """Return the gain from which the tested rows' own levels are used, or None for never."""
    if scorer.propensity == Propensity() and not is_stated:
        return WORTHWHILE
    as_in_the_paper = plan.inference == "normal" or scorer.description == "none"
    return None if as_in_the_paper else WORTHWHILE_IF_STATED


def uses_arm_means(plan: Plan, scorer: Scorer, is_stated: bool) -> bool:
    """Tell whether a fixed group's effect is a difference of its arms' means, or the paper's."""
    return plan.by_arm_means and level_threshold(plan, scorer, is_stated) is not None


def sample_to_test(
    plan: Plan,
    scorer: Scorer,
    trial: Trial,
    scores: Scores,
    context: Context,
    is_whole: bool = True,
) -> Sample:
    """Take the outcome's level from the scored rows, and set them up for a test.

    Unless they are the whole of a sample, their follow-up is judged as that of a subgroup.
    """
    if is_whole:
        check_pseudo_outcomes(trial, scores)
    is_stated = trial.propensity is not None
    if (worthwhile := level_threshold(plan, scorer, is_stated)) is not None:
        scores = with_levels(scores, trial.design, worthwhile)
    by_arm_means = scores.residuals is not None and uses_arm_means(plan, scorer, is_stated)
    return Sample(
        trial,
        scores,
        context.stage(TEST, 1),
        plan.inference,
        plan.alpha,
        plan.boundary,
        by_arm_means=by_arm_means,
    )

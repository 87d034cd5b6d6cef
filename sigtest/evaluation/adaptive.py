"""Test everyone, and failing that a region that was shrunk without seeing its rows' arms.

The two looks share the level. The region is a function of the covariates, of arm-blind residuals
and of the rows that were revealed, so the rows that never were are a fair hold-out for it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from sigtest.arrays import Array
from sigtest.errors import SigtestError, counted
from sigtest.estimates.effects import RuleOnRows
from sigtest.evaluation.base import Evaluation, conflict
from sigtest.evaluation.blind import BlindScores
from sigtest.evaluation.finish import Choice, Tested, finish
from sigtest.evaluation.secondary import cross_fit_secondary
from sigtest.evaluation.shrinking import Shrinker
from sigtest.evaluation.study import Settings, Study, sample_to_test
from sigtest.evaluation.variation import with_variation
from sigtest.inference.draws import DRAWS
from sigtest.inference.estimate import Estimate, RatioEstimate
from sigtest.inference.sample import Sample
from sigtest.inference.statistic import z_statistic
from sigtest.learners.training import LearnerOutput
from sigtest.models.base import predict
from sigtest.notes import Kind, Note
from sigtest.rules.boxes import BoxRule
from sigtest.rules.policy import rule_features
from sigtest.scores.base import Scores
from sigtest.state import (
    AnalysisState,
    Estimates,
    SecondaryOutcome,
)

_GROUPS_TO_SHRINK, _MOST_COVARIATES = 20, 500


@dataclass(frozen=True)
class _Look(Choice):
    """One of two looks, which has a `share` of the level, at a rule with this `size`."""

    is_fixed = False

    share: float
    size: float = 1.0

    def test(self, found: Estimates) -> Estimates:
        """Give the test its share, and the lift per head of all rows, not only the tested ones."""
        effect = found.effect.with_share(self.share)
        lift = effect.shifted(-effect.origin).shifted(0.0, self.size)
        return replace(found, effect=effect, lift=lift, share=self.size)

    def ratio(self, ratio: RatioEstimate) -> RatioEstimate:
        """Give its interval the same share."""
        return replace(ratio, log=ratio.log.with_share(self.share))

    def widened(self, estimate: Estimate) -> Estimate:
        """Give its interval the same share."""
        return estimate.with_share(self.share)

    def outcome(self, outcome: SecondaryOutcome) -> SecondaryOutcome:
        """Give its tests the same share."""
        alone, together = (
            min(p / self.share, 1.0) for p in (outcome.pvalue, outcome.adjusted_pvalue)
        )
        effect = outcome.effect.with_share(self.share)
        return replace(outcome, effect=effect, pvalue=alone, adjusted_pvalue=together)


class Adaptive(Evaluation):
    """Certifies a flexible rule, and learns only from rows that its test does not need."""

    name = "adaptive"
    needs_level = True

    def conflicts(self, settings: Settings) -> Iterator[SigtestError]:
        """Refuse what has no ranking, or needs the arms of all rows."""
        learner, plan = settings.learner, settings.plan
        instead = 'evaluation="simultaneous" with method="tree"'
        if plan.heterogeneity:
            yield conflict(
                self.argument, "sigheterogeneity", f"It finds one region. Use {instead}."
            )
        if learner.name not in ("auto", "plugin"):
            remedy = (
                f'It cuts along a ranking. Use method="auto", or for a readable rule {instead}.'
            )
            yield conflict(self.argument, f"method={learner.name!r}", remedy)
        if plan.weighted:
            remedy = 'Its rules are in or out. Use evaluation="holdout" for weights.'
            yield conflict(self.argument, "weighted=True", remedy)
        if settings.recipe.propensity.estimated:
            remedy = f"Its model would see the arms of the rows to be tested. Use {instead}."
            yield conflict("An estimated propensity", self.argument, remedy)
        yield from super().conflicts(settings)

    def run(self, study: Study) -> AnalysisState:
        """Learn a rule and test it, if the trial's size allows."""
        self._check_size(study)
        return self.take_looks(study)

    def take_looks(self, study: Study) -> AnalysisState:
        """Take the first look, and the second if that does not pass."""
        plan, trial, context = study.plan, study.trial, study.context.with_new_notes()
        blind = BlindScores.of(study, context)
        shrinker = Shrinker.of(study, blind)
        look = _Look(shrinker.first_look_share())
        sample = replace(blind.sample, alpha=plan.alpha * look.share)
        learned = LearnerOutput(BoxRule.constant(1.0), {"chose": "everyone"})
        selected, is_tested = np.ones(len(trial)), np.ones(len(trial), bool)
        rule = RuleOnRows.everyone(sample)
        pvalue = 1.0
        if look.share:
            pvalue = rule.calibrated("subgroup", DRAWS).with_share(look.share).pvalue(plan.sign)
        if look.share < 1 and not pvalue < plan.alpha:
            region, revealed = shrinker.shrink()
            if len(region.cuts) and (hidden := _with_both_arms(study, ~revealed)).any():
                learned = LearnerOutput(
                    region, {"chose": f"a region, in {counted(len(region.cuts), 'cut')}"}
                )
                selected = predict(
                    region, rule_features(trial, study.settings.reference), context.workers
                )
                sample, look = _second_look(study, blind, selected, hidden, sample)
                rule, is_tested = RuleOnRows.of(selected[hidden], sample), hidden
                if lost := int(np.sum(~revealed & ~hidden)):
                    context.notes.append(
                        Note(
                            Kind.INPUT,
                            "Not tested: $count in strata left with only one arm.",
                            rows=lost,
                        )
                    )

        if np.average(selected, weights=trial.design.row_weights) > plan.budget + 1e-12:
            raise SigtestError(
                f"budget={plan.budget:g} is below the smallest region that {self.argument} can "
                'test here. Raise the budget, or use evaluation="holdout".'
            )
        trained = study.trained(trial, blind.scorer, learned)
        trained, outcomes = cross_fit_secondary(study, trained, sample, rule.selected)
        whole = RuleOnRows.everyone(blind.sample.plain)
        tested = Tested(
            self.name, rule, whole, blind.moved, look, (trial, selected), outcomes=outcomes
        )
        scores = blind.sample.plain_scores.values.copy()
        scores[is_tested] = sample.plain_scores.values
        state = study.state(
            trained, finish(trained, tested, context.notes), Scores(scores), is_tested
        )
        return with_variation(study, state, blind)

    def _check_size(self, study: Study) -> None:
        instead = 'Use evaluation="simultaneous" with method="tree".'
        self.require_groups(study, _GROUPS_TO_SHRINK, instead)
        if (count := len(study.trial.features.columns)) > _MOST_COVARIATES:
            raise SigtestError(
                f"{self.argument} takes at most {_MOST_COVARIATES} covariates, and the formula "
                f"has {count:,}. {instead}"
            )


def _with_both_arms(study: Study, hidden: Array) -> Array:
    """Leave out of the test the strata whose hidden rows are all in one arm."""
    design = study.trial.design
    if design.treated is None or not study.settings.recipe.propensity.is_share(study.trial):
        return hidden
    strata = np.zeros(design.length, int) if design.strata is None else design.strata
    treated, control = (np.bincount(strata, hidden & arm) for arm in (design.arms, ~design.arms))
    return np.asarray(hidden & (np.minimum(treated, control) > 0)[strata])


def _second_look(
    study: Study, blind: BlindScores, selected: Array, hidden: Array, everyone: Sample
) -> tuple[Sample, _Look]:
    """Score the region's hidden rows as the small trial that they are."""
    plan, rows = study.plan, np.flatnonzero(hidden)
    held = study.trial.take(rows).for_testing()
    scores = replace(everyone.plain_scores, values=blind.residuals, residuals=None).take(rows)
    if blind.has_arms:
        p = study.settings.recipe.propensity.known(held)
        scores = replace(scores, residuals=scores.values).with_propensities(held.design.arms, p)
    scores = scores.minus_effect(-plan.boundary, held.design)
    alpha = plan.alpha - everyone.alpha
    if selected[hidden].all():
        alpha += min(_spent(everyone, hidden, plan.sign), everyone.alpha)
    sample = sample_to_test(plan, blind.scorer, held, scores, everyone.context, is_whole=False)
    size = float(np.average(selected, weights=study.trial.design.row_weights))
    return replace(sample, alpha=alpha, known_tails=everyone.tails), _Look(alpha / plan.alpha, size)


def _spent(everyone: Sample, is_tested: Array, sign: int) -> float:
    """Return the chance that the first look would have passed, given the revealed rows.

    If the region does nothing, those are results that the second look never sees. Its level
    can rise by as much (Cheng, Spector and Janson 2025), though here never above alpha.
    """
    design = everyone.design
    terms = sign * design.row_weights * everyone.scores.values
    whole, hidden = (np.sum(design.group_sums(terms * x) ** 2) for x in (1.0, is_tested))
    needed = -ndtri(everyone.alpha) * math.sqrt(whole) - terms[~is_tested].sum()
    return float(ndtr(-z_statistic(needed, hidden)))

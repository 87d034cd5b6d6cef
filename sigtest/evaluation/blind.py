"""The scores of the evaluations that test the printed rule on the rows that it came from."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.checks.overlap import check_reference
from sigtest.checks.post_treatment import adjustment
from sigtest.context import Context
from sigtest.design.balance import Imbalance
from sigtest.evaluation.study import Study, sample_to_test
from sigtest.inference.sample import Sample
from sigtest.learners.support.variance import fit_variance
from sigtest.models.base import CrossFit, predict
from sigtest.rules.policy import rule_features
from sigtest.scores.base import Scorer, Scores
from sigtest.scores.levels import has_own_level
from sigtest.search.quiet import is_uneven

_ROWS_FOR_VARIANCE = 50_000


@dataclass(frozen=True)
class BlindScores:
    """All rows, centered out of fold by a model that never saw an arm.

    Attributes
    ----------
    sample
        For the test. Its levels do use the arms, but never a row's own.
    residuals
        The outcome less the centering and its stratum's plain mean, which use no arm at all.
        If the user gave the scores, they are those. A margin is taken out first, since the arms
        are alike only without it.
    """

    scorer: Scorer
    sample: Sample
    moved: Imbalance
    residuals: Array

    @classmethod
    def of(cls, study: Study, context: Context) -> BlindScores:
        """Center and score the whole trial."""
        check_reference(study.settings.earlier, study.frame)
        design = study.trial.design
        scorer, scores = study.score_within_strata()
        sample = sample_to_test(study.plan, scorer, study.trial, scores, context)
        moved = adjustment(study.trial, scores)
        net = scores.minus_effect(study.plan.boundary, design)
        if net.residuals is None:
            return cls(scorer, sample, moved, net.values)
        strata = np.zeros(design.length, int)
        if design.strata is not None:
            units = design.stratum_counts[:, 0]
            strata = np.where(has_own_level(units, units / 2)[design.strata], design.strata + 1, 0)
        means = np.bincount(strata, net.residuals) / np.bincount(strata).clip(min=1)
        return cls(scorer, sample, moved, net.residuals - means[strata])

    @property
    def has_arms(self) -> bool:
        """Whether there are arms to be blind to."""
        return self.sample.design.treated is not None

    def variances(self, study: Study) -> Array:
        """Return each row's variance out of fold, or for very many rows from a sample's model."""
        count = len(self.residuals)
        rows = np.arange(0, count, math.ceil(count / _ROWS_FOR_VARIANCE))
        fit = self.fit_variance(study, rows)
        if len(rows) == count:
            return fit.out_of_fold
        if not is_uneven(fit.out_of_fold, self.residuals[rows]):
            return np.ones(count)
        features = rule_features(study.trial, study.settings.reference)
        found = predict(fit.model, features, study.context.workers)
        found[rows] = fit.out_of_fold
        return found

    def fit_variance(self, study: Study, rows: Array, in_sample: bool = False) -> CrossFit:
        """Model the squared residuals of these rows, without their arms."""
        training = study.training_set(study.trial, Scores(self.residuals), len(self.residuals))
        blind = replace(
            training,
            scores=self.residuals,
            design=replace(training.design, treated=None),
            goal=replace(training.goal, heterogeneity=False),
        )
        return fit_variance(blind if len(rows) == len(blind) else blind.take(rows), in_sample)

"""One run of each kind: on another split, or on a random half of the independent groups.

Halves are drawn without replacement. A bootstrap sample has the noise of the data and as much
again of its own, and so favors small subgroups that a fresh trial does not find.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sigtest.arrays import Array
from sigtest.checks.sample import usable
from sigtest.context import SPLIT, Context
from sigtest.design.splitting import draw_holdout
from sigtest.evaluation.adaptive import Adaptive
from sigtest.evaluation.blind import BlindScores
from sigtest.evaluation.holdout import Holdout, train_rule
from sigtest.evaluation.listing import SIMULTANEOUS, Listing, calibrated_search, model_of
from sigtest.evaluation.study import Settings, Study
from sigtest.evaluation.variation import first_question_only
from sigtest.inference.sample import Sample
from sigtest.models.base import Model
from sigtest.search.candidates import Candidates
from sigtest.search.choice import Search
from sigtest.state import AnalysisState

HALF = 0.5


@dataclass(frozen=True)
class Run:
    """The rule of one run. On another split it also has a test."""

    model: Model
    pvalue: float = np.nan
    effect: float = np.nan


def runner(state: AnalysisState, study: Study) -> Callable[[Context], Run]:
    """Return the function that makes one run, from a context with that run's seed."""
    if state.trained.is_split:
        share = study.settings.holdout or state.nobs / len(study.trial)
        return partial(_on_another_split, replace(study.settings, holdout=share), study)
    if study.plan.evaluation == SIMULTANEOUS:
        return RepeatedSearch.of(study).on_half
    if study.plan.evaluation == Adaptive.name:
        return partial(_shrink_on_half, study)
    test_rows = state.nobs or study.settings.planned_size or len(study.trial)
    return partial(_learn_on_half, study, test_rows)


@dataclass(frozen=True)
class RepeatedSearch:
    """The search with its scores, its list of rules and its calibration, which all runs share.

    The distribution of each family's largest z depends little on the number of rows.
    """

    study: Study
    listing: Listing
    candidates: Candidates
    search: Search

    @classmethod
    def of(cls, study: Study) -> RepeatedSearch:
        """Score the rows, list the rules and calibrate them, as the analysis did."""
        listing = Listing.of(study, BlindScores.of(study, study.context))
        search, candidates, _ = calibrated_search(study, listing, study.context)
        return cls(study, listing, candidates, search)

    def on_half(self, context: Context) -> Run:
        """Choose the rule on a random half."""
        return self.on_rows(draw_half(self.study, context), context)

    def on_rows(self, is_drawn: Array, context: Context) -> Run:
        """Give the other rows no weight, so that a rule is large enough if it is in all rows."""
        sample = self.search.sample
        design = replace(sample.design, weights=sample.design.row_weights * is_drawn)
        return self.on_sample(
            replace(sample, trial=replace(sample.trial, design=design), context=context)
        )

    def on_sample(self, sample: Sample) -> Run:
        """Choose among the same rules by the statistics of this sample."""
        plan = self.study.plan
        candidates, observed = self.listing.observed(self.candidates, sample, plan.heterogeneity)
        search = replace(self.search, candidates=candidates, observed=observed, sample=sample)
        best = search.best(plan.objective == "value")
        return Run(model_of(best, self.listing.features, plan.heterogeneity))


def _on_another_split(settings: Settings, study: Study, context: Context) -> Run:
    settings = replace(settings, plan=replace(study.plan, seed=context.seed))
    state = Holdout().run(replace(study, settings=settings, context=context))
    return Run(state.trained.policy.model, state.pvalue, state.terms()["effect"].value)


def _learn_on_half(study: Study, test_rows: int, context: Context) -> Run:
    half = _half_study(study, context)
    return Run(train_rule(half, half.trial, test_rows)[0].policy.model)


def _shrink_on_half(study: Study, context: Context) -> Run:
    with first_question_only():
        return Run(Adaptive().take_looks(_half_study(study, context)).trained.policy.model)


def draw_half(study: Study, context: Context) -> Array:
    """Mark half of the rows of each arm and stratum. Clusters and small strata stay whole."""
    return draw_holdout(study.trial.design, HALF, context.stage(SPLIT).rng)


def _half_study(study: Study, context: Context) -> Study:
    """Keep half of the rows, and halve the sizes that the user gave in rows."""
    learner, reader = study.settings.learner, study.reader
    sizes: dict[str, Any] = {
        name: math.ceil(HALF * rows)
        for name in ("min_samples_leaf", "min_samples_arm")
        if (rows := getattr(learner.options, name))
    }
    learner = replace(learner, options=replace(learner.options, **sizes))
    trial = study.trial.take(np.flatnonzero(draw_half(study, context)))
    trial = usable(trial, reader, study.settings.recipe.propensity, "half sample", context.notes)
    settings = replace(study.settings, learner=learner)
    return replace(study, settings=settings, trial=trial, context=context)

"""List the simultaneous search's rules, search them, and test the winner."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sigtest.arrays import Array
from sigtest.context import TEST, Context
from sigtest.errors import SigtestError
from sigtest.estimates.effects import RuleOnRows
from sigtest.evaluation.blind import BlindScores
from sigtest.evaluation.finish import Tested, finish
from sigtest.evaluation.searched import Searched
from sigtest.evaluation.secondary import cross_fit_secondary
from sigtest.evaluation.study import Study
from sigtest.inference.sample import Sample
from sigtest.learners.support.budget import check_budget
from sigtest.learners.training import LearnerOutput
from sigtest.models.base import predict
from sigtest.rules.boxes import BoxRule
from sigtest.rules.policy import rule_features
from sigtest.rules.words import box_words
from sigtest.search.budget import cuts_that_fit, smallest_within
from sigtest.search.candidates import (
    EVERYONE,
    MOST_PAIRED,
    QUIET,
    SHARP,
    Candidates,
    prognostic_covariates,
    smallest_rule,
)
from sigtest.search.choice import Search, Winner
from sigtest.search.evidence import Evidence
from sigtest.search.quiet import quiet_region
from sigtest.search.sets import with_sets
from sigtest.search.statistics import Observed, row_terms, rule_statistics, variance_shares
from sigtest.state import AnalysisState, Subgroup
from sigtest.tables.features import Features

SIMULTANEOUS, DEEPEST = "simultaneous", 2
_LISTED = 20  # covariates in `subgroups()`, since each keeps its own draws


@dataclass(frozen=True)
class Listing:
    """The rules that the covariates allow, which both questions start from."""

    blind: BlindScores
    features: Features
    candidates: Candidates
    depth: int
    fewest: int
    sign: int
    budget: float

    @classmethod
    def of(cls, study: Study, blind: BlindScores) -> Listing:
        """List them without looking at the arms."""
        options = study.settings.learner.options
        features = rule_features(study.trial, study.settings.reference)
        depth, budget, rows = options.max_depth or DEEPEST, study.plan.budget, len(features)
        fewest = options.min_samples_leaf or smallest_within(smallest_rule(rows), rows, budget)
        if budget < 1:
            training = study.training_set(study.trial, blind.sample.plain_scores, rows)
            check_budget(training, options.min_samples_leaf)
        paired = list(range(len(features.columns)))[:MOST_PAIRED]
        if blind.has_arms:
            paired = prognostic_covariates(
                features, study.net_outcome(study.trial, blind.sample.plain_scores)
            )
        also = cuts_that_fit(features, study.trial.design.row_weights, budget)
        candidates = Candidates.of(features, depth, paired, fewest / rows, also)
        return cls(blind, features, candidates, depth, fewest, study.plan.sign, budget)

    def observed(
        self, candidates: Candidates, sample: Sample, heterogeneity: bool
    ) -> tuple[Candidates, Observed]:
        """Add the sets of levels, and compute every rule's z."""
        terms = row_terms(sample, self.sign, heterogeneity)
        candidates = with_sets(candidates, terms, variance_shares(terms, sample.design.groups))
        return candidates, rule_statistics(
            candidates,
            sample,
            self.fewest,
            self.sign,
            heterogeneity,
            1.0 if heterogeneity else self.budget,
        )

    @cached_property
    def evidence(self) -> Evidence:
        """The same rules, as contrasts between their rows and all others."""
        return Evidence(*self.observed(self.candidates, self.blind.sample, True), self.blind.sample)

    def evidence_by_precision(self, candidates: Candidates, variances: Array) -> Evidence:
        """Weigh other contrasts, with quiet rows counting for more than noisy ones."""
        sample = self.blind.sample
        design = replace(sample.design, weights=sample.design.row_weights / variances)
        sample = replace(sample, trial=replace(sample.trial, design=design))
        return Evidence(*self.observed(candidates, sample, True), sample)


def search_and_test(study: Study, listing: Listing, context: Context) -> AnalysisState:
    """Search the listed rules, choose one, and test it on the same rows."""
    plan, features = study.plan, listing.features
    sample = replace(listing.blind.sample, trial=study.trial, context=context.stage(TEST, 1))
    search, _, evidence = calibrated_search(study, listing, context)
    if plan.budget < 1 and not search.observed.is_listed.any():
        raise SigtestError(
            f"budget={plan.budget:g} is below the smallest rule that the search can test. "
            'Raise the budget, or use evaluation="holdout".'
        )
    best = search.best(plan.objective == "value")
    settings = {"max_depth": listing.depth, "min_samples_leaf": listing.fewest}
    settings |= {"quiet_region": True} if QUIET in search.candidates.grid.family else {}
    settings |= {"level_sets": True} if search.candidates.categories else {}
    settings |= {"finer_cuts": True} if best and best.family == SHARP else {}
    settings["rules"] = int(np.count_nonzero(search.observed.z))
    model = model_of(best, features, plan.heterogeneity)
    trained = study.trained(study.trial, listing.blind.scorer, LearnerOutput(model, dict(settings)))
    # A chosen rule keeps the statistic that the draws have. Everyone has its ordinary analysis.
    family, z = (best.family, best.z) if best and best.family != EVERYONE else (EVERYONE, 0.0)
    selected = predict(model, features, context.workers)
    rule = RuleOnRows.of(selected, sample, plan.groups, by_scores=family != EVERYONE)
    trained, outcomes = cross_fit_secondary(study, trained, sample, rule.selected)
    tested = Tested(
        SIMULTANEOUS,
        rule,
        RuleOnRows.everyone(sample.plain),
        listing.blind.moved,
        Searched(search, family, z, rule, evidence),
        subgroups=() if plan.heterogeneity else _by_covariate(search),
        outcomes=outcomes,
    )
    result = finish(trained, tested, context.notes)
    if plan.heterogeneity and result.details:
        details = replace(result.details, evidence=tuple(evidence().shares.tolist()))
        result = replace(result, details=details)
    return study.state(trained, result, sample.plain_scores)


def model_of(best: Winner | None, features: Features, heterogeneity: bool) -> BoxRule:
    """Write the winner as a rule. Without one, nobody is selected."""
    if best is None:
        return BoxRule.constant(0.0)
    inside = math.copysign(1.0, best.z)
    return best.rule.model(features, inside, -inside * heterogeneity)


def calibrated_search(
    study: Study, listing: Listing, context: Context
) -> tuple[Search, Candidates, Callable[[], Evidence]]:
    """Search all rows.

    Also return the rules before any sets of levels were added, and a function for the evidence
    by which the winner's estimate is shrunken.
    """
    # On a stream of its own, so that the winner's own draws are those of the same rule stated.
    sample = replace(listing.blind.sample, trial=study.trial, context=context.stage(TEST, 4))
    features, candidates, blind = listing.features, listing.candidates, listing.blind
    evidence: Callable[[], Evidence] = partial(getattr, listing, "evidence")
    if study.plan.heterogeneity:
        search = Search.of(features, evidence().candidates, evidence().observed, sample)
        return search, candidates, evidence
    # Without arms to be blind to, the sizes of the scores would give away the effect. And rows
    # that are quiet for lack of events mostly have as little effect as noise.
    if blind.has_arms and not sample.events:
        variances = blind.variances(study)
        noise = np.abs(blind.residuals), variances
        if region := quiet_region(
            candidates, features, noise, listing.fewest, sample.context.workers
        ):
            candidates = candidates.with_quiet_region(region, and_one=listing.depth > 1)
            evidence = partial(listing.evidence_by_precision, candidates, variances)
    candidates = candidates.with_opposites()
    search = Search.of(features, *listing.observed(candidates, sample, False), sample)
    return search, candidates, evidence


def _by_covariate(search: Search) -> Iterator[Subgroup]:
    """Estimate each covariate's best single condition, strongest first."""
    features, sample = search.features, search.sample

    def estimate(rule: int) -> Subgroup:
        winner = search.winner(rule)
        members, box = winner.rule.holds(features), winner.rule.model(features).boxes[0]
        rows = RuleOnRows.of(members.astype(float), sample, by_scores=True)
        effect = search.adjusted(rows.estimate("subgroup"), winner.family, False, winner.z)
        effect = effect.shifted(rows.boundary)
        return Subgroup(box_words(box, features.columns), int(np.count_nonzero(members)), effect)

    return sample.context.workers.map(estimate, search.by_covariate()[:_LISTED])

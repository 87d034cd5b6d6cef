"""Search short rules on all rows, and pay for the search with a simultaneous critical value.

The list of rules depends on the covariates and on arm-blind residuals only, and every one is
tried. That is why the claim holds for whichever rule is chosen, as it would not after a greedy
search.
"""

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
from sigtest.evaluation.base import Evaluation, conflict
from sigtest.evaluation.blind import BlindScores
from sigtest.evaluation.finish import Tested, finish
from sigtest.evaluation.searched import Searched
from sigtest.evaluation.secondary import cross_fit_secondary
from sigtest.evaluation.study import Settings, Study
from sigtest.inference.sample import Sample
from sigtest.learners.training import LearnerOutput
from sigtest.models.base import predict
from sigtest.rules.boxes import BoxRule
from sigtest.rules.policy import rule_features
from sigtest.rules.words import box_words
from sigtest.search.candidates import (
    EVERYONE,
    MOST_PAIRED,
    QUIET,
    SHARP,
    Candidates,
    prognostic_covariates,
    smallest_rule,
)
from sigtest.search.choice import Search
from sigtest.search.evidence import Evidence
from sigtest.search.quiet import quiet_region
from sigtest.search.sets import with_sets
from sigtest.search.statistics import Observed, row_terms, rule_statistics, variance_shares
from sigtest.state import AnalysisState, Subgroup, TestResult, TrainedAnalysis
from sigtest.tables.features import Features

_OPTIONS = ("max_depth", "min_samples_leaf")
_DEEPEST = 2
_GROUPS_TO_SEARCH = 12  # with fewer clusters or pairs, draws cannot pay for any search
_LISTED = 20  # covariates in `subgroups()`, since each keeps its own draws


class Simultaneous(Evaluation):
    """Certifies a short readable rule, and uses every row for that."""

    name = "simultaneous"

    def conflicts(self, settings: Settings) -> Iterator[SigtestError]:
        """Refuse what has no fixed list of rules."""
        learner, plan = settings.learner, settings.plan
        if learner.name != "tree":
            other = "adaptive" if learner.name in ("auto", "plugin") else "holdout"
            remedy = f'It searches short rules. Use method="tree", or evaluation="{other}".'
            yield conflict(self.argument, f"method={learner.name!r}", remedy)
        if plan.weighted:
            remedy = 'Its rules are in or out. Use evaluation="holdout" for weights.'
            yield conflict(self.argument, "weighted=True", remedy)
        if plan.inference == "normal":
            remedy = 'The largest of many statistics is not normal. Use inference="auto".'
            yield conflict(self.argument, 'inference="normal"', remedy)
        for name, value in vars(learner.options).items():
            if value is not None and name not in _OPTIONS:
                remedy = "It tries every rule, and takes only max_depth and min_samples_leaf."
                yield conflict(self.argument, f"{name}=", remedy)
        if (depth := learner.options.max_depth) is not None and not 1 <= depth <= _DEEPEST:
            remedy = 'Use 1 or 2 conditions, or evaluation="holdout" for deeper trees.'
            yield conflict(self.argument, f"max_depth={depth}", remedy)
        yield from super().conflicts(settings)

    def run(self, study: Study) -> AnalysisState:
        """Search, choose, and test the chosen rule on the same rows."""
        self.require_groups(study, _GROUPS_TO_SEARCH, "State one rule in advance instead.")
        context = study.context.with_new_notes()
        return self.search(study, Listing.of(study, BlindScores.of(study, context)), context)

    def search(self, study: Study, listing: Listing, context: Context) -> AnalysisState:
        """Do that with the rules that have been listed."""
        plan, features = study.plan, listing.features
        sample = replace(listing.blind.sample, context=context.stage(TEST, 1))
        search, evidence = _search(study, listing, sample)
        best = search.best(plan.objective == "value")
        settings = {"max_depth": listing.depth, "min_samples_leaf": listing.fewest}
        settings |= {"quiet_region": True} if QUIET in search.candidates.grid.family else {}
        settings |= {"level_sets": True} if search.candidates.categories else {}
        settings |= {"finer_cuts": True} if best and best.family == SHARP else {}
        settings["rules"] = int(np.count_nonzero(search.observed.z))
        model = BoxRule.constant(0.0)
        if best is not None:
            inside = math.copysign(1.0, best.z)
            model = best.rule.model(features, inside, -inside * plan.heterogeneity)
        trained = study.trained(
            study.trial, listing.blind.scorer, LearnerOutput(model, dict(settings))
        )
        rule = RuleOnRows.of(predict(model, features, context.workers), sample, plan.groups)
        trained, outcomes = cross_fit_secondary(study, trained, sample, rule.selected)
        tested = Tested(
            self.name,
            rule,
            RuleOnRows.everyone(sample.plain),
            listing.blind.moved,
            Searched(search, best.family if best else EVERYONE, rule, evidence),
            subgroups=() if plan.heterogeneity else _by_covariate(search),
            outcomes=outcomes,
        )
        return study.state(trained, finish(trained, tested, context.notes), sample.plain_scores)

    def notes(self, trained: TrainedAnalysis, tested: TestResult) -> list[str]:
        """Say what was searched, and what may be claimed."""
        settings = trained.settings
        kinds = "one condition" if settings["max_depth"] == 1 else "up to two conditions"
        if len(trained.policy.features) > MOST_PAIRED and settings["max_depth"] != 1:
            kinds += f" (pairs among the {MOST_PAIRED} covariates that best predict the outcome)"
        quiet = ""
        if settings.get("quiet_region"):
            quiet = " Some start from the region where the outcome is least noisy."
        quiet += " So were all sets of a category's levels." * bool(settings.get("level_sets"))
        quiet += " The best were cut again on a finer grid." * bool(settings.get("finer_cuts"))
        corrected = "; the estimate is corrected for its having been chosen"
        corrected = corrected if tested.estimates.effect.optimism else ""
        return [
            f"All {settings['rules']:,} rules with {kinds} were searched on all rows.{quiet} The "
            f"p-value and the interval allow for the search, so they hold for the printed "
            f"rule{corrected}."
        ]


@dataclass(frozen=True)
class Listing:
    """The rules that the covariates allow, which both questions start from."""

    blind: BlindScores
    features: Features
    candidates: Candidates
    depth: int
    fewest: int
    sign: int

    @classmethod
    def of(cls, study: Study, blind: BlindScores) -> Listing:
        """List them without looking at the arms."""
        options = study.settings.learner.options
        features = rule_features(study.trial, study.settings.reference)
        depth, fewest = (
            options.max_depth or _DEEPEST,
            options.min_samples_leaf or smallest_rule(len(features)),
        )
        paired = list(range(len(features.columns)))[:MOST_PAIRED]
        if blind.has_arms:
            paired = prognostic_covariates(
                features, study.net_outcome(study.trial, blind.sample.plain_scores)
            )
        candidates = Candidates.of(features, depth, paired, fewest / len(features))
        return cls(blind, features, candidates, depth, fewest, study.plan.sign)

    def observed(
        self, candidates: Candidates, sample: Sample, heterogeneity: bool
    ) -> tuple[Candidates, Observed]:
        """Add the sets of levels, and compute every rule's z."""
        terms = row_terms(sample, self.sign, heterogeneity)
        candidates = with_sets(candidates, terms, variance_shares(terms, sample.design.groups))
        return candidates, rule_statistics(
            candidates, sample, self.fewest, self.sign, heterogeneity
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


def _search(
    study: Study, listing: Listing, sample: Sample
) -> tuple[Search, Callable[[], Evidence]]:
    """Search, and say how to get the evidence by which the winner's estimate is shrunken."""
    features, candidates, blind = listing.features, listing.candidates, listing.blind
    evidence: Callable[[], Evidence] = partial(getattr, listing, "evidence")
    if study.plan.heterogeneity:
        return Search.of(features, evidence().candidates, evidence().observed, sample), evidence
    # Without arms to be blind to, the sizes of the scores would give away the effect.
    if blind.has_arms:
        variances = blind.fit_variance(study, np.arange(len(features))).out_of_fold
        noise = np.abs(blind.residuals), variances
        if region := quiet_region(
            candidates, features, noise, listing.fewest, sample.context.workers
        ):
            candidates = candidates.with_quiet_region(region, and_one=listing.depth > 1)
            evidence = partial(listing.evidence_by_precision, candidates, variances)
    return Search.of(
        features, *listing.observed(candidates.with_opposites(), sample, False), sample
    ), evidence


def _by_covariate(search: Search) -> Iterator[Subgroup]:
    """Estimate each covariate's best single condition, strongest first."""
    features, sample = search.features, search.sample
    for winner in map(search.winner, search.by_covariate()[:_LISTED]):
        members, box = winner.rule.holds(features), winner.rule.model(features).boxes[0]
        effect = RuleOnRows.of(members.astype(float), sample).estimate("subgroup")
        effect = search.adjusted(effect, winner.family, is_winner=False).shifted(sample.boundary)
        yield Subgroup(box_words(box, features.columns), int(members.sum()), effect)

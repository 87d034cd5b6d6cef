"""Search short rules on all rows, and pay for the search with a simultaneous critical value.

The list of rules depends on the covariates and on arm-blind residuals only, and every one is
tried. That is why the claim holds for whichever rule is chosen, as it would not after a greedy
search.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sigtest.errors import SigtestError
from sigtest.estimates.effects import RuleOnRows
from sigtest.evaluation.base import Evaluation, conflict
from sigtest.evaluation.blind import BlindScores
from sigtest.evaluation.finish import Choice, Tested, finish
from sigtest.evaluation.study import Settings, Study
from sigtest.inference.estimate import Estimate, RatioEstimate
from sigtest.inference.sample import Sample
from sigtest.learners.training import LearnerOutput
from sigtest.models.base import predict
from sigtest.rules.boxes import BoxRule
from sigtest.rules.policy import rule_features
from sigtest.rules.words import box_words
from sigtest.search.candidates import MOST_PAIRED, ONE, Candidates, prognostic_covariates
from sigtest.search.choice import Search
from sigtest.search.quiet import quiet_region
from sigtest.search.rules import as_rule
from sigtest.search.statistics import rule_statistics
from sigtest.state import AnalysisState, Estimates, Subgroup, TestResult, TrainedAnalysis
from sigtest.tables.features import Features

_OPTIONS = ("max_depth", "min_samples_leaf")
_DEEPEST = 2
_SMALLEST_SHARE, _FEWEST_ROWS = 0.1, 10  # smaller rules seldom win, and raise the price for all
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
        if settings.has_secondary:
            remedy = (
                "Their intervals could not allow for the search on the same rows. Use "
                'evaluation="holdout" or "adaptive".'
            )
            yield conflict(self.argument, "secondary_outcomes=", remedy)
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
        plan, trial, context = study.plan, study.trial, study.context.with_new_notes()
        self.require_groups(study, _GROUPS_TO_SEARCH, "State one rule in advance instead.")
        blind = BlindScores.of(study, context)
        features, sample = rule_features(trial, study.settings.reference), blind.sample
        search, settings = _search(study, features, blind)
        best = search.best_rule(plan.alpha, plan.objective == "value")
        model = _model(search, best, features)
        trained = study.trained(trial, blind.scorer, LearnerOutput(model, settings))
        tested = Tested(
            self.name,
            RuleOnRows.of(predict(model, features, context.workers), sample, plan.groups),
            RuleOnRows.everyone(sample.plain),
            blind.moved,
            _Searched(search, best or 0, plan.sign, sample),
            subgroups=()
            if plan.heterogeneity
            else _by_covariate(search, features, sample, plan.sign),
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
        corrected = "; the estimate is corrected for its having been chosen"
        corrected = corrected if tested.estimates.effect.optimism else ""
        return [
            f"All {settings['rules']:,} rules with {kinds} were searched on all rows.{quiet} The "
            f"p-value and the interval allow for the search, so they hold for the printed "
            f"rule{corrected}."
        ]


def _search(
    study: Study, features: Features, blind: BlindScores
) -> tuple[Search, dict[str, object]]:
    plan, options, sample = study.plan, study.settings.learner.options, blind.sample
    depth = options.max_depth or _DEEPEST
    fewest = options.min_samples_leaf or max(
        math.ceil(_SMALLEST_SHARE * len(features)), _FEWEST_ROWS
    )
    outcome = study.net_outcome(study.trial, sample.plain_scores)
    paired = prognostic_covariates(features, outcome) if blind.has_arms else None
    paired = list(range(len(features.columns)))[:MOST_PAIRED] if paired is None else paired
    candidates = Candidates.of(features, depth, paired, fewest / len(features))
    settings: dict[str, object] = {"max_depth": depth, "min_samples_leaf": fewest}
    # Without arms to be blind to, the sizes of the scores would give away the effect.
    if blind.has_arms and not plan.heterogeneity:
        variances = blind.fit_variance(study, np.arange(len(features))).out_of_fold
        noise = np.abs(blind.residuals), variances
        if region := quiet_region(candidates, features, noise, fewest, sample.context.workers):
            candidates = candidates.with_quiet_region(region, and_one=depth > 1)
            settings["quiet_region"] = True
    observed = rule_statistics(candidates, sample, fewest, plan.sign, plan.heterogeneity)
    settings["rules"] = int(np.count_nonzero(observed.z))
    return Search.of(candidates, observed, sample), settings


def _model(search: Search, rule: int | None, features: Features) -> BoxRule:
    if rule is None:
        return BoxRule.constant(0.0)
    inside = math.copysign(1.0, search.observed.z[rule])
    outside = -inside * search.observed.heterogeneity
    return as_rule(search.candidates.conditions(rule), inside, outside, features)


@dataclass(frozen=True)
class _Searched(Choice):
    """The `rule` that won a search."""

    is_fixed = False

    search: Search
    rule: int
    sign: int
    sample: Sample

    def test(self, found: Estimates) -> Estimates:
        """Give the estimates the search's distribution, and take off what they owe to luck."""
        lift = self.search.adjusted(found.lift, self.rule, self.sign)
        effect = replace(found.effect, null=lift.null, interval_null=lift.interval_null)
        luck = self.search.optimism(self.rule, self.sample.context)
        effect, lift = (x.corrected(luck * (x.value - x.origin)) for x in (effect, lift))
        return replace(found, effect=effect, lift=lift)

    def ratio(self, ratio: RatioEstimate, effect: Estimate | None = None) -> RatioEstimate:
        """Give a ratio the effect's critical value, and its correction in standard errors.

        Their statistics are sums over the same overlapping rules, and so are correlated much alike.
        """
        null = self.search.adjusted(ratio.log, self.rule, self.sign).interval_null
        assert null is not None
        excess = ratio.log.se * effect.optimism / effect.se if effect and effect.optimism else 0.0
        return RatioEstimate(replace(ratio.log, null=null).corrected(excess))


def _by_covariate(
    search: Search, features: Features, sample: Sample, sign: int
) -> tuple[Subgroup, ...]:
    """Estimate each covariate's best single condition, strongest first."""
    candidates, every_z = search.candidates, search.observed.z
    starts, leaders = candidates.grid.first_rule, []
    for pair in np.flatnonzero(candidates.grid.family == ONE):
        z = every_z[starts[pair] : starts[pair + 1]]
        if z.any():
            leaders.append(int(starts[pair] + np.argmax(np.where(z != 0, z, -np.inf))))
    found = []
    for rule in sorted(leaders, key=lambda rule: -every_z[rule])[:_LISTED]:
        model = as_rule(candidates.conditions(rule), 1.0, 0.0, features)
        selected, words = predict(model, features), box_words(model.boxes[0], features.columns)
        effect = search.adjusted(RuleOnRows.of(selected, sample).estimate("subgroup"), rule, sign)
        effect = effect.shifted(sample.boundary)
        found.append(Subgroup(words, int(selected.sum()), effect))
    return tuple(found)

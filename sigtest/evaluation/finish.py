"""The one ending of every evaluation: the guards, the test, and the rows beside it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.checks.assignment import check_balance
from sigtest.checks.attrition import check_group_attrition, count_losses
from sigtest.checks.follow_up import check_tested_follow_up
from sigtest.checks.post_treatment import check_adjustment
from sigtest.checks.subgroup import check_subgroup, check_tail
from sigtest.design.balance import Imbalance
from sigtest.design.trial import Trial
from sigtest.errors import Notes
from sigtest.estimates.arms import chances_differ
from sigtest.estimates.compliers import complier_effect
from sigtest.estimates.effects import RuleOnRows
from sigtest.estimates.gain import gain_curve
from sigtest.estimates.outcomes import OtherOutcomes
from sigtest.estimates.ratio import geometric_ratio
from sigtest.estimates.totals import Totals
from sigtest.formula.logarithms import log_unit
from sigtest.inference.draws import DRAWS, FEWEST_DRAWS
from sigtest.inference.estimate import Estimate, RatioEstimate
from sigtest.inference.sums import HIGH, LOW
from sigtest.inference.wald import WaldRatio
from sigtest.rules.boxes import BoxRule
from sigtest.rules.policy import compare_sides, rule_features
from sigtest.state import (
    Comparison,
    Details,
    Estimates,
    Plan,
    SecondaryOutcome,
    Subgroup,
    TestResult,
    TrainedAnalysis,
)


class Choice:
    """How the numbers allow for the choice of the rule. One that was fixed first owes nothing."""

    #: Whether the rule owes nothing to the rows tested, so that its other groups are fair too.
    is_fixed = True

    def test(self, found: Estimates) -> Estimates:
        """Adjust the effect and the lift, which come as those of a fixed rule."""
        return found

    def groups(self) -> dict[str, Estimate]:
        """Estimate a chosen rule's other groups, where the choice can be allowed for."""
        return {}

    def carried_over(self, estimate: Estimate, errors: Array) -> tuple[Estimate, Array]:
        """Adjust the effect on another outcome, given what each group adds to its error."""
        return estimate, errors

    def ratio(self, ratio: RatioEstimate, effect: Estimate | None = None) -> RatioEstimate:
        """Adjust a ratio in the subgroup, and correct it like any `effect` that is given."""
        return ratio

    def widened(self, estimate: Estimate) -> Estimate:
        """Adjust the interval of any other sum over the subgroup, on both sides."""
        return estimate

    def outcome(self, outcome: SecondaryOutcome) -> SecondaryOutcome:
        """Adjust a secondary outcome, whose p-values have been adjusted for each other."""
        return outcome


@dataclass(frozen=True)
class Tested:
    """What an evaluation tested, and how the rule was chosen.

    Attributes
    ----------
    rule
        The rule's sums over the rows tested, with those rows if they are in memory.
    moved
        How far the centering moved the estimate from the plain difference of the arms.
    whole
        Everyone's sums in the whole trial, without any margin or reference.
    printed
        The rows that the summary describes, and the printed rule's values there, if these are
        not the tested ones.
    effects
        The learner's estimate of each row's effect, if it has one that owes nothing to these rows.
    is_new_frame
        Whether the rows are not from the first frame, whose balance was checked as a whole.
    """

    __test__ = False  # not one of pytest's

    evaluation: str
    rule: Totals
    whole: Totals
    moved: Imbalance | None = None
    choice: Choice = field(default_factory=Choice)
    printed: tuple[Trial, Array] | None = None
    is_printed_rule: bool = True
    is_new_frame: bool = False
    subgroups: Iterable[Subgroup] = ()
    outcomes: OtherOutcomes | None = None
    effects: Array | None = None


def finish(trained: TrainedAnalysis, tested: Tested, notes: Notes) -> TestResult:
    """Test the rule, question what deserves it, and add every estimate beside the test."""
    found = _test(trained.plan, tested)
    _guard(trained, tested, found.lift, notes)
    found, details = _beside_the_test(trained, tested, found, notes)
    result = TestResult(
        tested.evaluation,
        found,
        tested.rule.counts,
        (),
        (),
        tuple(notes),
        tuple(tested.subgroups),
        details,
    )
    return _with_profile(trained, tested, result)


def _test(plan: Plan, tested: Tested) -> Estimates:
    rule = tested.rule
    effect = lift = rule.calibrated(plan.tested_term, DRAWS)
    if lift.se > 0 and plan.heterogeneity:
        effect = rule.calibrated("difference")
    elif lift.se > 0:
        lift = rule.lift(effect)
    elif not any(side.size.rows for side in rule.sides(plan.tested_term)):
        lift = Estimate(0.0)
    sizes = {group: tally.size for group, tally in rule.tallies.items()}
    found = Estimates(
        effect, lift, rule.sums.mean(HIGH - LOW), sizes, by_arm_means=rule.by_arm_means
    )
    return tested.choice.test(found) if lift.se > 0 else found


def _guard(trained: TrainedAnalysis, tested: Tested, lift: Estimate, notes: Notes) -> None:
    rule, plan, propensity = tested.rule, trained.plan, trained.scorer.propensity
    sides = rule.sides(plan.tested_term)
    check_subgroup(sides, rule.has_arms, lift, plan, notes)
    if isinstance(rule, RuleOnRows) and lift.se > 0:  # else there is no p-value to doubt
        trial = rule.sample.trial
        check_tested_follow_up(trial, rule.sample.scores, rule.selected, notes)
        check_group_attrition(trained, trial, notes)
        if lift.null.draws is not None or any(lift.null.skewness):
            check_tail(rule.contrast(plan.tested_term).weights, rule.sample, notes)
        if tested.is_new_frame:
            check_balance(trial, propensity, notes)
        if tested.moved and not propensity.estimated:
            check_adjustment(tested.moved, trial, notes)


def _beside_the_test(
    trained: TrainedAnalysis, tested: Tested, found: Estimates, notes: Notes
) -> tuple[Estimates, Details]:
    plan, rule, choice, whole = trained.plan, tested.rule, tested.choice, tested.whole
    is_everyone = found.sizes.get("subgroup") == whole.tallies["subgroup"].size
    if is_everyone and choice.is_fixed and not trained.policy.reference:
        overall = replace(found.effect, origin=0.0)
    else:
        overall = whole.calibrated("subgroup", FEWEST_DRAWS if choice.is_fixed else DRAWS)
    details = Details(_arms(tested), overall=overall, overall_rows=whole.counts.rows)
    if isinstance(rule, RuleOnRows):
        enrolled = rule.sample.trial.enrolled
        losses = count_losses(trained, enrolled) if enrolled else ()
        details = replace(details, losses=losses, chances_differ=chances_differ(rule.sample))
    if tested.outcomes:
        outcomes = tested.outcomes.estimate(
            plan.heterogeneity, choice.carried_over, not rule.by_arm_means, notes
        )
        details = replace(details, outcomes=tuple(map(choice.outcome, outcomes)))
    if tested.effects is not None and isinstance(rule, RuleOnRows):
        details = replace(details, gain=gain_curve(tested.effects, rule.sample, plan))
    if trained.reader.received and isinstance(rule, RuleOnRows):
        stages = complier_effect(rule, trained.scorer.propensity, notes)
        take_up, wald = (choice.widened(x) if x.se > 0 else x for x in stages)
        luck = found.effect.optimism / take_up.value if wald.se > 0 else 0.0
        details = replace(details, take_up=take_up, complier=WaldRatio(wald.corrected(luck)))
    if trained.policy.reference:  # the other groups would have no meaning
        return found, details
    others = (name for name in rule.tallies if name != "subgroup")
    groups = (
        {name: rule.calibrated(name) for name in others} if choice.is_fixed else choice.groups()
    )
    if not choice.is_fixed or whole.counts.rows == rule.counts.rows:
        groups["everyone"] = overall
        found = replace(found, sizes={**found.sizes, "everyone": whole.tallies["subgroup"].size})
    if "outside" in groups and not found.sizes["outside"].rows:
        groups["everyone"] = found.effect
    elif "outside" in groups and found.sizes["subgroup"].rows and choice.is_fixed:
        has_both = found.effect.se > 0 and groups["outside"].se > 0
        details = replace(
            details, difference=rule.calibrated("difference") if has_both else Estimate()
        )
        groups |= {"heterogeneity": rule.calibrated("covariance")} if has_both else {}
    if not plan.heterogeneity and (choice.is_fixed or tested.is_printed_rule):
        if (unit := log_unit(trained.reader.outcome)) is None or trained.reader.censoring:
            ratio = rule.ratio(found.effect)
            details = replace(details, ratio=ratio and choice.ratio(ratio, found.effect))
        elif rule.has_arms and unit > 0:
            details = replace(details, ratio=geometric_ratio(found.effect, unit), is_geometric=True)
    return replace(found, secondary=groups), details


def _arms(tested: Tested) -> tuple[Comparison, ...]:
    """Compare the arms of each group that has rows. A chosen rule's others have no hazard ratio."""
    rule, choice = tested.rule, tested.choice
    names = [x for x in rule.tallies if rule.has_arms and rule.tallies[x].size.rows]
    if not tested.is_printed_rule:
        return tuple(rule.arms(name) for name in names if name == "everyone")
    found = [rule.arms(name) for name in names]
    for k, arms in enumerate(() if choice.is_fixed else found):
        ratio = arms.hazard_ratio if arms.group == "subgroup" else None
        # The hazard falls as the effect rises, so luck in the choice lies on its other side.
        found[k] = replace(arms, hazard_ratio=ratio and choice.ratio(ratio.inverse()).inverse())
    return tuple(found)


def _with_profile(trained: TrainedAnalysis, tested: Tested, result: TestResult) -> TestResult:
    """Add whom the printed rule selects."""
    if not isinstance(rule := tested.rule, RuleOnRows):
        return result
    policy, (trial, selected) = trained.policy, tested.printed or (rule.sample.trial, rule.selected)
    features, weights = rule_features(trial, policy.reference), trial.design.row_weights
    if trial.reference is not None:
        treated = float(np.average(np.abs(selected - trial.reference), weights=weights))
        result = replace(result, estimates=replace(result.estimates, share=treated))
    sizes = policy.model.node_sizes(features) if isinstance(policy.model, BoxRule) else ()
    workers, groups = rule.sample.context.workers, trial.design.groups
    profile = compare_sides(policy, features, selected, weights, workers, groups)
    return replace(result, profile_rows=profile, node_sizes=sizes)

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
    GainCurve,
    Loss,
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

    def ratio(self, ratio: RatioEstimate) -> RatioEstimate:
        """Adjust the interval of a ratio in the subgroup."""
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

    @property
    def rows(self) -> RuleOnRows | None:
        """The rule with its rows, unless only their sums are in memory."""
        return self.rule if isinstance(self.rule, RuleOnRows) else None


def finish(trained: TrainedAnalysis, tested: Tested, notes: Notes) -> TestResult:
    """Run the test and the validity checks, and add every estimate beside the test."""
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
    plan, propensity = trained.plan, trained.scorer.propensity
    check_subgroup(tested.rule.sides(plan.tested_term), tested.rule.has_arms, lift, plan, notes)
    if (rule := tested.rows) and lift.se > 0:  # else there is no p-value to doubt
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
    """List the other estimates. Some of them make draws, so their order stays as it is."""
    overall = _overall(trained, tested, found)
    arms = _arms(tested)
    outcomes = _outcomes(trained.plan, tested, notes)
    gain = _gain(trained.plan, tested)
    take_up, complier = _compliers(trained, tested, notes)
    found = _with_other_groups(trained, tested, found, overall)
    difference, heterogeneity = _difference(tested, found)
    ratio, is_geometric = _ratio(trained, tested, found.effect)
    details = Details(
        arms=arms,
        ratio=ratio,
        is_geometric=is_geometric,
        overall=overall,
        overall_rows=tested.whole.counts.rows,
        difference=difference,
        outcomes=outcomes,
        take_up=take_up,
        complier=complier,
        gain=gain,
        losses=_losses(trained, tested),
        chances_differ=bool(tested.rows and chances_differ(tested.rows.sample)),
    )
    return replace(found, secondary={**found.secondary, **heterogeneity}), details


def _overall(trained: TrainedAnalysis, tested: Tested, found: Estimates) -> Estimate:
    """Estimate everyone's effect on all rows, unless that is what was tested."""
    is_fixed, whole = tested.choice.is_fixed, tested.whole
    is_everyone = found.sizes.get("subgroup") == whole.tallies["subgroup"].size
    if is_everyone and is_fixed and not trained.policy.reference:
        return replace(found.effect, origin=0.0)
    return whole.calibrated("subgroup", FEWEST_DRAWS if is_fixed else DRAWS)


def _outcomes(plan: Plan, tested: Tested, notes: Notes) -> tuple[SecondaryOutcome, ...]:
    if tested.outcomes is None:
        return ()
    choice, by_scores = tested.choice, not tested.rule.by_arm_means
    outcomes = tested.outcomes.estimate(plan.heterogeneity, choice.carried_over, by_scores, notes)
    return tuple(map(choice.outcome, outcomes))


def _gain(plan: Plan, tested: Tested) -> GainCurve | None:
    if tested.effects is None or tested.rows is None:
        return None
    return gain_curve(tested.effects, tested.rows.row_scores, tested.rows.sample, plan)


def _losses(trained: TrainedAnalysis, tested: Tested) -> tuple[Loss, ...]:
    enrolled = tested.rows.sample.trial.enrolled if tested.rows else None
    return count_losses(trained, enrolled) if enrolled else ()


def _compliers(
    trained: TrainedAnalysis, tested: Tested, notes: Notes
) -> tuple[Estimate | None, WaldRatio | None]:
    """Estimate the rise in take-up, and the effect on compliers."""
    if not (trained.reader.received and tested.rows):
        return None, None
    stages = complier_effect(tested.rows, trained.scorer.propensity, notes)
    take_up, wald = (tested.choice.widened(x) if x.se > 0 else x for x in stages)
    return take_up, WaldRatio(wald)


def _with_other_groups(
    trained: TrainedAnalysis, tested: Tested, found: Estimates, overall: Estimate
) -> Estimates:
    """Add the effect in each group that is not tested, which has no meaning with a reference."""
    rule, choice, whole = tested.rule, tested.choice, tested.whole
    if trained.policy.reference:
        return found
    others = (name for name in rule.tallies if name != "subgroup")
    groups = (
        {name: rule.calibrated(name) for name in others} if choice.is_fixed else choice.groups()
    )
    if not choice.is_fixed or whole.counts.rows == rule.counts.rows:
        groups["everyone"] = overall
        found = replace(found, sizes={**found.sizes, "everyone": whole.tallies["subgroup"].size})
    if "outside" in groups and not found.sizes["outside"].rows:
        groups["everyone"] = found.effect
    return replace(found, secondary=groups)


def _difference(tested: Tested, found: Estimates) -> tuple[Estimate | None, dict[str, Estimate]]:
    """Compare a fixed subgroup with the other rows, and return the test of that by its term."""
    outside = found.secondary.get("outside")
    if outside is None or not tested.choice.is_fixed:
        return None, {}
    if not (found.sizes["outside"].rows and found.sizes["subgroup"].rows):
        return None, {}
    if not (found.effect.se > 0 and outside.se > 0):
        return Estimate(), {}
    difference = tested.rule.calibrated("difference")
    return difference, {"heterogeneity": tested.rule.calibrated("covariance")}


def _ratio(
    trained: TrainedAnalysis, tested: Tested, effect: Estimate
) -> tuple[RatioEstimate | None, bool]:
    """Estimate the subgroup's ratio, and tell whether it is one of geometric means."""
    rule, choice, effect = tested.rule, tested.choice, effect.observed()
    is_of_subgroup = not (trained.plan.heterogeneity or trained.policy.reference)
    if not (is_of_subgroup and (choice.is_fixed or tested.is_printed_rule)):
        return None, False
    if (unit := log_unit(trained.reader.outcome)) is None or trained.reader.censoring:
        ratio = rule.ratio(effect)
        return ratio and choice.ratio(ratio), False
    if rule.has_arms and unit > 0:
        return geometric_ratio(effect, unit), True
    return None, False


def _arms(tested: Tested) -> tuple[Comparison, ...]:
    """Compare the arms of each group that has rows. A chosen rule's others have no hazard ratio."""
    rule, choice = tested.rule, tested.choice
    names = [x for x in rule.tallies if rule.has_arms and rule.tallies[x].size.rows]
    if not tested.is_printed_rule:
        return tuple(rule.arms(name) for name in names if name == "everyone")
    found = [rule.arms(name) for name in names]
    for k, arms in enumerate(() if choice.is_fixed else found):
        ratio = arms.hazard_ratio if arms.group == "subgroup" else None
        # The hazard falls as the effect rises, so the selection bias lies on its other side.
        found[k] = replace(arms, hazard_ratio=ratio and choice.ratio(ratio.inverse()).inverse())
    return tuple(found)


def _with_profile(trained: TrainedAnalysis, tested: Tested, result: TestResult) -> TestResult:
    """Add whom the printed rule selects."""
    if (rule := tested.rows) is None:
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

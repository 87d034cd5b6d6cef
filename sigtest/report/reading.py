"""The summary's sentences: the verdict, how to read the numbers, and what to do next."""

from __future__ import annotations

import math
from collections.abc import Iterable

from sigtest.inference.estimate import Estimate
from sigtest.report.document import Style
from sigtest.report.labels import Labels
from sigtest.report.lines import is_everyone, tests_difference
from sigtest.report.numbers import (
    DIGITS,
    Format,
    common_format,
    format_interval,
    format_pvalue,
    interval_alpha,
    p_equals,
    percent,
    printed_pvalue,
)
from sigtest.report.quantities import Facts
from sigtest.report.wording import wording
from sigtest.state import Details, TestResult, TrainedAnalysis

# A reader who divides the printed effect by its SE notices a gap beyond these.
_NOTICED_SHARE, _NOTICED_GAP = 0.01, 0.02
_SECOND_TEST = "Switching after seeing a result is a second test."
OLD_FILE = (
    "This result was saved in format 1, which kept no arms, ratio, overall effect or further "
    "subgroups. Run the analysis again to get them."
)


def finding(trained: TrainedAnalysis, tested: TestResult | None, style: Style) -> list[str]:
    """Give the verdict, short enough never to wrap, and then say what was tested."""
    if style.in_print:
        return [paper_verdict(trained, tested)] if tested else []
    if tested is None:
        test = style.code("test()", "test_rule()")
        return [f"No rows were held out. Test the rule on a fresh sample with {test}."]
    if reason := _why_untested(trained, tested, style.row):
        return [reason, *_everyones_effect(trained, tested)]
    verdict = f"Result: {_verdict(trained, tested, format_pvalue)}."
    return [
        verdict,
        *_everyones_effect(trained, tested),
        *what_was_tested(trained, tested, style.labels, _one_sided_bound(trained, tested)),
    ]


def what_was_tested(
    trained: TrainedAnalysis, tested: TestResult, labels: Labels, bound: Iterable[str] = ()
) -> list[str]:
    """Give the hypothesis, any `bound`, and a censored outcome's scale, if there was a test."""
    if _why_untested(trained, tested, "row"):
        return []
    found = [f"Tested: whether {_claim(trained, tested)}.", *bound]
    if censoring := trained.reader.censoring:
        acronym = " (RMST)" if censoring.target == "rmst" else ""
        found.append(f"Effects are on the {_scale(trained, labels)}{acronym}.")
    return found


def paper_verdict(trained: TrainedAnalysis, tested: TestResult) -> str:
    """Give the hypothesis and the verdict together."""
    if reason := _why_untested(trained, tested, "observation"):
        return " ".join([reason, *_everyones_effect(trained, tested)])
    verdict = f"Test that {_claim(trained, tested)}: {_verdict(trained, tested, printed_pvalue)}."
    further = [*_one_sided_bound(trained, tested), *_everyones_effect(trained, tested)]
    return " ".join([verdict, *further])


def _everyones_effect(trained: TrainedAnalysis, tested: TestResult) -> list[str]:
    """Give the estimate that stands when a search finds nothing."""
    facts, alpha = Facts(trained, tested), interval_alpha(trained.plan.alpha)
    everyone = facts.details.overall or tested.estimates.secondary.get("everyone")
    if not (facts.is_failed_search and everyone and everyone.se > 0):
        return []
    number = common_format([everyone.se], DIGITS - 1)
    interval = f"{percent(1 - alpha)} interval {format_interval(*everyone.interval(alpha), number)}"
    return [f"The effect in everyone is {number(everyone.value)}, with the {interval}."]


def _why_untested(trained: TrainedAnalysis, tested: TestResult, row: str) -> str:
    if not _is_empty(tested):
        is_untested = math.isnan(tested.estimates.lift.statistic)
        return "Not testable, so p is 1. The notes say why." * is_untested
    if trained.policy.selects_nobody or not wording(tested).tests_printed_rule:
        what = "groups were" if trained.plan.heterogeneity else "subgroup was"
        return f"No {what} found{' to switch' * bool(trained.policy.reference)}, so p is 1."
    return f"Not testable: no tested {row} meets the rule, so p is 1."


def _verdict(trained: TrainedAnalysis, tested: TestResult, write: Format) -> str:
    level, p = percent(trained.plan.alpha), write(tested.estimates.lift.pvalue(trained.plan.sign))
    p = f"(one-sided {p_equals(p)})"
    if Facts(trained, tested).is_significant:
        return f"significant at the {level} level {p}"
    if is_at_floor(trained, tested):
        return f"undecided, as these data allow no p below {level} {p}"
    return f"not significant at the {level} level {p}"


def _is_unsettled(trained: TrainedAnalysis, tested: TestResult, alpha: float) -> bool:
    """Tell whether the test rejects a value that an interval includes."""
    estimate = _tested_estimate(trained, tested)
    low, high = estimate.interval(alpha)
    return Facts(trained, tested).is_significant and low <= estimate.origin <= high


def _tested_estimate(trained: TrainedAnalysis, tested: TestResult) -> Estimate:
    is_covariance = trained.plan.heterogeneity and not tests_difference(tested)
    return tested.estimates.lift if is_covariance else tested.estimates.effect


def _one_sided_bound(trained: TrainedAnalysis, tested: TestResult) -> list[str]:
    """Give the limit that agrees with a significant test, where the printed interval does not."""
    plan, estimate = trained.plan, _tested_estimate(trained, tested)
    if not _is_unsettled(trained, tested, interval_alpha(plan.alpha)):
        return []
    null = "the margin" if estimate.origin else "zero"
    if _is_unsettled(trained, tested, 2 * plan.alpha):
        return [f"The interval errs on the long side, and so includes {null}."]
    bound = estimate.interval(2 * plan.alpha)[plan.sign < 0]
    distance = min(estimate.se, 10 * abs(bound - estimate.origin))  # so that it does not round away
    side = "lower" if plan.sign > 0 else "upper"
    return [
        f"The one-sided {percent(1 - plan.alpha)} {side} bound, "
        f"{common_format([distance])(bound)}, excludes {null}."
    ]


def _scale(trained: TrainedAnalysis, labels: Labels) -> str:
    """Name a censored outcome's target: by its column for the analyst, unless that has a label."""
    reader, name = trained.reader, trained.reader.outcome.with_unit
    assert reader.censoring is not None
    if labels(name) != name:
        return labels.scale(reader)
    if reader.censoring.target == "rmst":
        return f"mean {name} without an event, up to {name} = {reader.censoring.horizon:g}"
    return f"chance of no event by {name} = {reader.censoring.horizon:g}"


def median_follow_up(details: Details) -> float | None:
    """Return that of all rows tested, or else that of the one group that was."""
    by_group = {x.group: x.median_follow_up for x in details.arms}
    return by_group.get("everyone", by_group.get("subgroup"))


def about_z(trained: TrainedAnalysis, tested: TestResult) -> list[str]:
    """Say why z is not the printed effect over its SE, wherever that shows."""
    plan, effect, z = trained.plan, tested.estimates.effect, tested.estimates.lift.statistic
    reasons = []
    if plan.margin:
        reasons.append("measures the distance from the margin")
    is_of_effect = not plan.heterogeneity or tests_difference(tested)
    pairs = [(z, effect.plain - effect.origin, effect.se)] if is_of_effect else []
    difference = tested.details and tested.details.difference
    if difference and (test := tested.estimates.secondary.get("heterogeneity")):
        pairs.append((test.statistic, difference.value, difference.se))
    if any(_differ(*pair) for pair in pairs):
        reasons.append(
            "takes the variance that the null hypothesis implies"
            if tested.estimates.lift.hypothesis
            else "also allows for sampling error in the subgroup's size"
        )
    return [f"z is not effect / SE: it {', and '.join(reasons)}."] if reasons else []


def advice(trained: TrainedAnalysis, tested: TestResult) -> list[str]:
    """Say what a result cannot show, and point to an analysis that would have suited it better."""
    return _better_analysis(trained, tested) + [OLD_FILE] * (tested.details is None)


def _better_analysis(trained: TrainedAnalysis, tested: TestResult) -> list[str]:
    plan = trained.plan
    if plan.heterogeneity and Facts(trained, tested).is_failed_search:
        return [
            "This search looks for two groups to name. Whether the effect varies at all is found "
            f"more often by the overall test of subgroup_table(). {_SECOND_TEST}"
        ]
    if plan.heterogeneity or trained.policy.reference:
        return []
    overall = tested.details.overall if tested.details else None
    everyone = overall or tested.estimates.secondary.get("everyone")
    is_opposite = everyone and all(
        plan.sign * x < 0 for x in everyone.interval(interval_alpha(plan.alpha))
    )
    if is_opposite and not Facts(trained, tested).is_significant:
        side, better, other = (
            ("below", "lower", "less") if plan.sign > 0 else ("above", "higher", "greater")
        )
        return [
            f"The effect in everyone is clearly {side} zero, where this test does not look. If "
            f'{better} is better, the test to use is alternative="{other}". {_SECOND_TEST}'
        ]
    had_choice = trained.method != "all" and trained.policy.features
    if wording(tested).is_split and trained.policy.selects_everyone and had_choice:
        return [
            "The rule is everyone, so the split only cost rows. For the next study, consider "
            f'evaluation="simultaneous", which tests on all rows. {_SECOND_TEST}'
        ]
    return []


def _claim(trained: TrainedAnalysis, tested: TestResult) -> str:
    plan = trained.plan
    null = f"{plan.boundary:g}" if plan.margin else "zero"
    bound = f"{'above' if plan.sign > 0 else 'below'} {null}"
    is_failed = Facts(trained, tested).is_failed_search
    if plan.heterogeneity:
        if is_failed:
            return "some group gains more than the others"
        if tests_difference(tested):
            return "the high group gains more than the low group"
        side = ">" if plan.sign > 0 else "<"
        return f"gains rise from the low to the high group (covariance {side} 0)"
    if trained.policy.reference:
        net = ", net of the margin" if plan.margin else ""
        return f"{'some' if is_failed else 'the'} assignment does better than the reference{net}"
    if is_failed or not wording(tested).tests_printed_rule:
        return f"some subgroup has an average effect {bound}"
    if is_everyone(trained, tested):
        return f"the average effect is {bound}"
    return f"the {'weighted ' * plan.weighted}average effect in the subgroup is {bound}"


def was_tested(tested: TestResult) -> bool:
    """Tell whether the rule selected rows enough to give a statistic."""
    return not (_is_empty(tested) or math.isnan(tested.estimates.lift.statistic))


def _is_empty(tested: TestResult) -> bool:
    sizes = tested.estimates.sizes
    return not any(sizes[name].rows for name in ("subgroup", "high", "low") if name in sizes)


def is_at_floor(trained: TrainedAnalysis, tested: TestResult) -> bool:
    """Tell whether the p-value is the smallest that its reference distribution can give."""
    lift, sign = tested.estimates.lift, trained.plan.sign
    return lift.pvalue(sign) <= lift.null.smallest_pvalue(sign)


def _differ(z: float, effect: float, se: float) -> bool:
    return se > 0 and abs(z - effect / se) > max(_NOTICED_SHARE * abs(z), _NOTICED_GAP)

"""The summary's sentences: the verdict, how to read the numbers, and what to do next."""

from __future__ import annotations

import math

from sigtest.evaluation.registry import wording
from sigtest.report.lines import hazard_ratio, tests_difference
from sigtest.report.numbers import format_pvalue, percent
from sigtest.state import TestResult, TrainedAnalysis

# A reader who divides the printed effect by its SE notices a gap beyond these.
_NOTICED_SHARE, _NOTICED_GAP = 0.01, 0.02
_SECOND_TEST = "Switching after seeing a result is a second test."
CONFOUNDED_ARMS = (
    "The chance of treatment varies, so the arms' plain means are confounded. The effect is not."
)
WEIGHTED_ARMS = (
    "The chance of treatment varies. The curves, their means and the hazard ratio allow for that, "
    "but the counts of events are confounded."
)
OLD_FILE = (
    "This result was saved in format 1, which kept no arms, ratio, overall effect or further "
    "subgroups. Run the analysis again to get them."
)


def finding(trained: TrainedAnalysis, tested: TestResult | None) -> list[str]:
    """Give the verdict, short enough never to wrap, and then say what was tested."""
    if tested is None:
        return ["No rows were held out. Test the rule on a fresh sample with test()."]
    plan, lift = trained.plan, tested.estimates.lift
    if _is_empty(tested):
        if trained.policy.selects_nobody or not wording(tested).tests_printed_rule:
            what = "groups were" if plan.heterogeneity else "subgroup was"
            return [f"No {what} found{' to switch' * bool(trained.policy.reference)}, so p is 1."]
        return ["Not testable: no tested row meets the rule, so p is 1."]
    if math.isnan(lift.statistic):
        return ["Not testable, so p is 1. The notes say why."]
    level, p = percent(plan.alpha), format_pvalue(lift.pvalue(plan.sign))
    p = f"(one-sided p {p.replace('<', '< ') if '<' in p else '= ' + p})"
    if _passed(trained, tested):
        verdict = f"significant at the {level} level {p}"
    elif _is_at_floor(trained, tested):
        verdict = f"undecided, as these data allow no p below {level} {p}"
    else:
        verdict = f"not significant at the {level} level {p}"
    scale = []
    if censoring := trained.reader.censoring:
        acronym = " (RMST)" if censoring.target == "rmst" else ""
        scale = [f"Effects are on the {effect_scale(trained)}{acronym}."]
    return [f"Result: {verdict}.", f"Tested: whether {_claim(trained, tested)}.", *scale]


def effect_scale(trained: TrainedAnalysis) -> str:
    """Name what the treatment's effect is on."""
    name, censoring = trained.reader.outcome.with_unit, trained.reader.censoring
    if censoring is None:
        return name
    if censoring.target == "rmst":
        return f"mean {name} without an event, up to {name} = {censoring.horizon:g}"
    return f"chance of no event by {name} = {censoring.horizon:g}"


def explanations(trained: TrainedAnalysis, tested: TestResult) -> list[str]:
    """Answer the questions that the numbers raise."""
    plan, lift = trained.plan, tested.estimates.lift
    if _is_empty(tested) or math.isnan(lift.statistic):
        return []
    notes = _about_z(trained, tested)
    low, high = lift.interval(plan.alpha)
    if _passed(trained, tested) and low <= 0 <= high:
        null = "the margin" if plan.margin else "zero"
        notes.append(f"The interval is two-sided, so it can include {null} when the test rejects.")
    if tested.estimates.effect.optimism and tested.details and tested.details.arms:
        notes.append("The arms are as observed, and so are not corrected for the rule's choice.")
    if tested.details and tested.details.chances_differ:
        notes.append(WEIGHTED_ARMS if trained.reader.censoring else CONFOUNDED_ARMS)
    if tested.details and hazard_ratio(tested.details):
        notes.append("The hazard ratio is over all follow-up. It describes, and is not the test.")
    if tested.details and (complier := tested.details.complier) and complier.se > 0:
        is_open = math.isinf(complier.interval(plan.alpha)[0])
        notes.append(
            "The effect on compliers assumes that the offer acts only through take-up, and deters "
            "nobody. Its interval is Anderson and Rubin's"
            + (", and has no limits, as take-up may not have moved." if is_open else ".")
        )
    if _is_at_floor(trained, tested) and lift.null.draws is not None:
        notes.append("No draw was more extreme than the data, so p is an upper bound.")
    return notes + wording(tested).notes(trained, tested)


def _about_z(trained: TrainedAnalysis, tested: TestResult) -> list[str]:
    """Say why z is not the printed effect over its SE, wherever that shows."""
    plan, effect, z = trained.plan, tested.estimates.effect, tested.estimates.lift.statistic
    reasons = []
    if plan.margin:
        reasons.append("measures the distance from the margin")
    if effect.optimism:
        reasons.append("uses the uncorrected estimate")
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
    if plan.heterogeneity or trained.policy.reference:
        return []
    overall = tested.details.overall if tested.details else None
    everyone = overall or tested.estimates.secondary.get("everyone")
    is_opposite = everyone and all(plan.sign * x < 0 for x in everyone.interval(plan.alpha))
    if is_opposite and not _passed(trained, tested):
        side, better, other = (
            ("below", "lower", "less") if plan.sign > 0 else ("above", "higher", "greater")
        )
        return [
            f"The effect in everyone is clearly {side} zero, where this test does not look. If "
            f'{better} is better, the test to use is alternative="{other}". {_SECOND_TEST}'
        ]
    had_choice = trained.method != "all" and trained.policy.features
    if tested.evaluation == "holdout" and trained.policy.selects_everyone and had_choice:
        return [
            "The rule is everyone, so the split only cost rows. For the next study, consider "
            f'evaluation="simultaneous", which tests on all rows. {_SECOND_TEST}'
        ]
    return []


def _claim(trained: TrainedAnalysis, tested: TestResult) -> str:
    plan = trained.plan
    null = f"{plan.boundary:g}" if plan.margin else "zero"
    bound = f"{'above' if plan.sign > 0 else 'below'} {null}"
    if plan.heterogeneity:
        if tests_difference(tested):
            return "the high group gains more than the low group"
        side = ">" if plan.sign > 0 else "<"
        return f"gains rise from the low to the high group (covariance {side} 0)"
    if trained.policy.reference:
        return "the assignment does better than the reference" + ", net of the margin" * bool(
            plan.margin
        )
    if not wording(tested).tests_printed_rule:
        return f"some subgroup has an average effect {bound}"
    return f"the {'weighted ' * plan.weighted}average effect in the subgroup is {bound}"


def _is_empty(tested: TestResult) -> bool:
    sizes = tested.estimates.sizes
    return not any(sizes[name].rows for name in ("subgroup", "high", "low") if name in sizes)


def _passed(trained: TrainedAnalysis, tested: TestResult) -> bool:
    return tested.estimates.lift.pvalue(trained.plan.sign) < trained.plan.alpha


def _is_at_floor(trained: TrainedAnalysis, tested: TestResult) -> bool:
    lift, sign = tested.estimates.lift, trained.plan.sign
    return lift.pvalue(sign) <= lift.null.smallest_pvalue(sign)


def _differ(z: float, effect: float, se: float) -> bool:
    return se > 0 and abs(z - effect / se) > max(_NOTICED_SHARE * abs(z), _NOTICED_GAP)

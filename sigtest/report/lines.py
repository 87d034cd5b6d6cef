"""The rows of the summary's tables, as numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from sigtest.inference.estimate import Estimate
from sigtest.report.labels import Labels
from sigtest.report.numbers import interval_alpha
from sigtest.report.quantities import QUANTITIES, Facts, Scale, Shown, as_observed, present
from sigtest.report.wording import wording
from sigtest.state import Arm, Comparison, Details, Plan, TestResult, TrainedAnalysis

NO_FINDING = "Best candidate, which is no finding"
TO_EXPECT = "To expect in a new trial"


@dataclass(frozen=True)
class Line:
    """One row of a table of estimates. NaN is printed as an empty cell.

    `term` is its name in `tidy`. One that `is_repeat` says nothing new, and is only in the CSV.
    There it goes by its `item`, if it has one, since programs read those names.
    """

    term: str
    label: str
    estimate: float = math.nan
    se: float = math.nan
    low: float = math.nan
    high: float = math.nan
    statistic: float = math.nan
    pvalue: float = math.nan
    adjusted_pvalue: float = math.nan
    is_repeat: bool = False
    item: str = ""
    rows: int = 0
    control_mean: float = math.nan
    scale: Scale = Scale.EFFECT
    is_detail: bool = False
    is_shrunken: bool = False

    @classmethod
    def of(cls, term: str, label: str, shown: Shown, alpha: float) -> Line:
        """Show an estimate without a test."""
        return cls(term, label, shown.value, shown.se, *shown.interval(alpha))

    def tested_by(self, test: Estimate, plan: Plan) -> Line:
        """Add a one-sided test."""
        return replace(self, statistic=test.statistic, pvalue=test.pvalue(plan.sign))

    @property
    def is_main(self) -> bool:
        """Whether it is the estimate that was tested."""
        return self.term in ("effect", "lift", "observed") and not self.is_shrunken

    @property
    def is_of_everyone(self) -> bool:
        """Whether it is the trial's ordinary result, which owes nothing to any rule."""
        return self.term in ("everyone", "overall")

    @property
    def values(self) -> tuple[float, ...]:
        """Its numbers, in the order of a CSV file's columns."""
        return self.estimate, self.se, self.low, self.high, self.statistic, self.pvalue


@dataclass(frozen=True)
class ArmsLine:
    """The two arms of one group, which is the `item` in the CSV."""

    group: str
    label: str
    item: str
    treated: Arm
    control: Arm


@dataclass(frozen=True)
class Lines:
    """All rows of a summary's tables, and the `coverage` of their intervals.

    After a search, the estimates whose intervals allow for it stand under the `caption`.
    """

    estimates: list[Line]
    arms: list[ArmsLine]
    outcomes: list[Line]
    coverage: float
    caption: str

    @classmethod
    def of(cls, trained: TrainedAnalysis, tested: TestResult, labels: Labels) -> Lines:
        """List them."""
        alpha = trained.plan.alpha
        is_searched = wording(tested).chooses_on_tested_rows
        return cls(
            estimate_lines(trained, tested),
            arms_lines(trained, tested),
            outcome_lines(tested, alpha, labels),
            1 - interval_alpha(alpha),
            "Intervals and p allow for the search" if is_searched else "",
        )


def estimate_lines(trained: TrainedAnalysis, tested: TestResult) -> list[Line]:
    """List the tested estimate, what describes it further, and then the other groups."""
    facts, plan, alpha = Facts(trained, tested), trained.plan, interval_alpha(trained.plan.alpha)
    effect, lift = tested.estimates.effect.observed(), tested.estimates.lift.observed()
    name = _tested_name(trained, tested)
    main = replace(Line.of("effect", main_label(trained, tested), effect, alpha), item=name)
    if facts.is_shrunken:
        main = replace(main, term="observed", label=f"{main.label}, as observed", item="observed")
    if not plan.heterogeneity or tests_difference(tested):
        main = main.tested_by(lift, plan)
    lines = [main]
    if plan.heterogeneity:
        covariance = Line.of("lift", "Covariance", lift, alpha).tested_by(lift, plan)
        lines.append(replace(covariance, is_repeat=tests_difference(tested)))
    further = _further(facts)
    lines += [x for x in further if x.is_detail]
    if trained.policy.reference and not math.isnan(effect.value):
        label = f"{'Gain' if plan.sign > 0 else 'Change'} per head"
        lines.append(replace(Line.of("per.head", label, lift, alpha), scale=Scale.OWN))
    if facts.is_shrunken:
        shrunken = tested.estimates.shrunken.get("effect", Estimate(tested.estimates.effect.value))
        line = Line.of("effect", TO_EXPECT, shrunken, alpha)
        lines.append(replace(line, item=name, is_shrunken=True))
    lines += [x for x in further if not (x.is_detail or x.is_of_everyone)]
    everyone = [x for x in further if x.is_of_everyone]
    return everyone + lines if facts.is_failed_search else lines + everyone


def tests_difference(tested: TestResult) -> bool:
    """Tell whether every row is high or low, which makes the covariance's test the difference's."""
    neutral = tested.estimates.sizes.get("neutral")
    return wording(tested).tests_printed_rule and neutral is not None and not neutral.rows


def _further(facts: Facts) -> list[Line]:
    """List each quantity that has an estimate, and mark those that repeat another."""
    plan, tested, details, found = facts.trained.plan, facts.tested, facts.details, facts.estimates
    estimates, lines = tested.estimates, {}
    for x in present(facts):
        shown, (label, item) = as_observed(found[x.term]), x.names(facts)
        if not math.isnan(shown.value):
            line = Line.of(x.term, label, shown, interval_alpha(plan.alpha))
            lines[x.term] = replace(line, item=item, scale=x.scale, is_detail=x.is_detail)
    if estimates.is_of_everyone:
        if details.overall_rows == estimates.sizes["subgroup"].rows:
            lines.pop("overall", None)
        ordinary = lines.pop("everyone", None)
        # A search that ends at everyone still widens the interval.
        if ordinary and wording(tested).chooses_on_tested_rows:
            lines["everyone"] = replace(ordinary, label="Everyone, no search", item="")
    if "heterogeneity" in lines:
        # The covariance is the difference times a positive number, so its test is that of both.
        test = estimates.secondary["heterogeneity"]
        bare = Line("heterogeneity", lines["heterogeneity"].label, is_repeat="difference" in lines)
        lines["heterogeneity"] = bare.tested_by(test, plan)
        if "difference" in lines:
            lines["difference"] = lines["difference"].tested_by(test, plan)
    repeats = set()
    if "overall" in lines:
        has_more_rows = details.overall_rows > tested.counts.rows
        repeats.add("everyone" if has_more_rows or "everyone" not in lines else "overall")
    if "outside" in lines and not estimates.sizes["subgroup"].rows:
        repeats.add("outside")
    return [replace(x, is_repeat=True) if x.term in repeats else x for x in lines.values()]


def shown_arms(details: Details) -> list[Comparison]:
    """Pick the groups that divide the rows, or everyone if the rule does not."""
    parts = [x for x in details.arms if x.group != "everyone"]
    is_nobody = [x.group for x in parts] in ([], ["outside"], ["neutral"])
    return [x for x in details.arms if x.group == "everyone"] if is_nobody else parts


def arms_lines(trained: TrainedAnalysis, tested: TestResult) -> list[ArmsLine]:
    """List each group's arms under its name."""
    facts = Facts(trained, tested)
    names = {x.term: x.names(facts) for x in QUANTITIES}
    names["subgroup"] = main_label(trained, tested), _tested_name(trained, tested)
    if trained.policy.reference:
        names["outside"] = "Kept rows", "Kept rows"
    arms = shown_arms(facts.details)
    if facts.is_failed_search and len(arms) > 1:
        arms = [*(x for x in facts.details.arms if x.group == "everyone"), *arms]
    return [ArmsLine(x.group, *names[x.group], x.treated, x.control) for x in arms]


def outcome_lines(tested: TestResult, alpha: float, labels: Labels) -> list[Line]:
    """List the secondary outcomes, with their two-sided tests."""
    return [
        replace(
            Line.of("outcome", labels.column(x.name), x.effect.observed(), interval_alpha(alpha)),
            statistic=x.effect.statistic,
            pvalue=x.pvalue,
            adjusted_pvalue=x.adjusted_pvalue,
            rows=x.rows,
            control_mean=math.nan if x.control_mean is None else x.control_mean,
        )
        for x in (tested.details or Details()).outcomes
    ]


def is_everyone(trained: TrainedAnalysis, tested: TestResult) -> bool:
    """Tell whether the test is that of the plain average effect in everyone."""
    plan, policy = trained.plan, trained.policy
    is_plain = not (plan.heterogeneity or policy.reference) and wording(tested).tests_printed_rule
    return is_plain and policy.selects_everyone


def main_label(trained: TrainedAnalysis, tested: TestResult) -> str:
    """Name the estimate that is tested."""
    if is_everyone(trained, tested):
        return wording(tested).everyone
    if Facts(trained, tested).is_failed_search and not trained.plan.heterogeneity:
        return "Best candidate"
    return _tested_name(trained, tested)


def _tested_name(trained: TrainedAnalysis, tested: TestResult) -> str:
    if trained.plan.heterogeneity:
        return "High minus low"
    if trained.policy.reference:
        return "Switched rows"
    if not wording(tested).tests_printed_rule:
        return "Tested subgroups"
    return "Weighted subgroup" if trained.plan.weighted else "Subgroup"

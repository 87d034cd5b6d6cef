"""What the summary says, as plain text that every format then escapes in its own way."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sigtest.evaluation.registry import wording
from sigtest.report import reading
from sigtest.report.lines import ArmsLine, Line, arms_lines, estimate_lines, outcome_lines
from sigtest.report.settings import describe_settings
from sigtest.report.variation import second_question, strongest_evidence
from sigtest.rules.boxes import BoxRule
from sigtest.rules.policy import Policy
from sigtest.rules.profile import profile_means
from sigtest.state import AnalysisState, TestResult, TrainedAnalysis

if TYPE_CHECKING:
    from sigtest.report.grids import Grid

_PROFILED = 3


@dataclass(frozen=True)
class Content:
    """The summary's parts, top to bottom.

    `finding` is the verdict, and then what was tested. `advice` speaks to the analyst, and so
    has no place in a table for a paper. `target` is that of a censored outcome. A subgroup
    table comes already formatted, as `table`.
    """

    title: str
    heading: str
    rule: list[str]
    finding: list[str]
    coverage: float
    lines: list[Line]
    arms: list[ArmsLine]
    target: str | None
    outcomes: list[Line]
    design: list[tuple[str, str]]
    notes: list[str]
    advice: list[str]
    table: Grid | None = None


def summarize(state: AnalysisState) -> Content:
    """Collect the summary of an analysis."""
    trained, tested = state.trained, state.tested
    plan = trained.plan
    title = "Test for heterogeneous effects" if plan.heterogeneity else "Test of a learned subgroup"
    if plan.subgroup is not None:
        title = "Test of a subgroup stated in advance"
    notes, censoring = [*trained.notes], trained.reader.censoring
    if tested:
        notes = [*reading.explanations(trained, tested), *notes, *tested.notes]
    return Content(
        title=title,
        heading=_heading(trained, tested),
        rule=[*trained.policy.lines(), *(_profile(trained.policy, tested) if tested else ())],
        finding=reading.finding(trained, tested) + _who_gains_more(state),
        coverage=1 - plan.alpha,
        lines=estimate_lines(trained, tested) if tested else [],
        arms=arms_lines(trained, tested) if tested else [],
        target=censoring.target if censoring else None,
        outcomes=outcome_lines(tested, plan.alpha) if tested else [],
        design=describe_settings(trained, tested),
        notes=list(dict.fromkeys(notes)),
        advice=reading.advice(trained, tested) if tested else [],
    )


def _who_gains_more(state: AnalysisState) -> list[str]:
    evidence = strongest_evidence(state.trained.policy, state.tested) if state.tested else []
    return evidence + second_question(state.variation, state.trained.plan.alpha)


def _heading(trained: TrainedAnalysis, tested: TestResult | None) -> str:
    plan = trained.plan
    what = (
        "Groups" if plan.heterogeneity else "Assignment" if trained.policy.reference else "Subgroup"
    )
    if tested is None:
        return f"{what} (not yet tested)"
    if not wording(tested).tests_printed_rule:
        return f"{what} (refitted on all rows; this rule was not itself tested)"
    sizes, total = tested.estimates.sizes, tested.counts.rows
    where = f"{total:,} {wording(tested).tested_rows}"
    if plan.heterogeneity:
        return f"{what}: {sizes['high'].rows:,} high and {sizes['low'].rows:,} low of {where}"
    rows = sizes["subgroup"].rows
    if trained.policy.reference:
        return f"{what}: switches {rows:,} of {where} ({rows / total:.0%})"
    if plan.weighted:
        return f"{what}: {rows:,} of {where} have weight, {tested.estimates.share:.2f} on average"
    return f"{what}: {wording(tested).describe_size(tested)}"


def _profile(policy: Policy, tested: TestResult) -> list[str]:
    """Show who is in and who is out, for a rule that has no words."""
    lines = []
    for j in [] if isinstance(policy.model, BoxRule) else policy.main_features()[:_PROFILED]:
        own = [x for x in tested.profile_rows if x.feature == j and not math.isnan(x.standardized)]
        if not own:
            continue
        row, name = max(own, key=lambda x: abs(x.standardized)), policy.features[j].name
        means = profile_means(row, policy.features)
        if row.level is not None:
            name, means = f"{name} = {row.level}", [f"{mean:.0%}" for mean in means]
        else:
            name, means = f"mean {name}", [_mean_words(mean) for mean in means]
        lines.append(f"{name}: {means[0]} ({policy.sides[0]}), {means[1]} ({policy.sides[1]})")
    return lines


def _mean_words(mean: object) -> str:
    if not isinstance(mean, float):
        return str(mean)
    return f"{mean:,.0f}" if 1e3 <= abs(mean) < 1e12 else f"{mean:.3g}"

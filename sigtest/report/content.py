"""What the summary says, as plain text that every format then escapes in its own way."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sigtest.design.censoring import RMST
from sigtest.evaluation.registry import wording
from sigtest.report import reading
from sigtest.report.footnotes import Paper, paper_words
from sigtest.report.labels import Labels, labels_for
from sigtest.report.lines import (
    ArmsLine,
    Line,
    arms_lines,
    estimate_lines,
    is_everyone,
    outcome_lines,
)
from sigtest.report.numbers import interval_alpha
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

    `finding` is the verdict, and then what was tested. `target` is that of a censored outcome, and
    `mean_name` heads its column. A subgroup table comes already formatted, as `table`. LaTeX and
    Markdown have the words of `paper` around the numbers, in place of all others.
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
    paper: Paper | None = None
    arm_names: tuple[str, str] = ("Treated", "Control")
    mean_name: str = ""


def summarize(state: AnalysisState, labels: Labels | None = None) -> Content:
    """Collect the summary of an analysis. By default the labels are those of its frame."""
    trained, tested, labels = state.trained, state.tested, labels or labels_for(state.trained)
    plan, reader, policy = trained.plan, trained.reader, labels.policy(trained.policy)
    notes, censoring = [*trained.notes], reader.censoring
    if tested:
        notes = [*reading.explanations(trained, tested), *notes, *tested.notes]
    heading = _heading(trained, tested)
    profile = _profile(policy, tested) if tested else []
    in_print = labels.policy(trained.policy, in_print=True).lines()
    mean_name = ""
    if censoring:
        what = "RMST to" if censoring.target == RMST else "Survival at"
        mean_name = f"{what} {labels.duration(reader, censoring.horizon)}"
    return Content(
        title=_title(trained, tested),
        heading=heading,
        rule=policy.lines() + profile,
        finding=reading.finding(trained, tested, labels) + _who_gains_more(state, labels),
        coverage=1 - interval_alpha(plan.alpha),
        lines=estimate_lines(trained, tested) if tested else [],
        arms=arms_lines(trained, tested) if tested else [],
        target=censoring.target if censoring else None,
        outcomes=outcome_lines(tested, plan.alpha, labels) if tested else [],
        design=describe_settings(trained, tested, labels),
        notes=list(dict.fromkeys(notes)),
        advice=reading.advice(trained, tested) if tested else [],
        paper=paper_words(state, labels, heading, in_print + profile),
        arm_names=labels.arms(reader.roles.arms),
        mean_name=mean_name,
    )


def _who_gains_more(state: AnalysisState, labels: Labels) -> list[str]:
    policy, alpha = labels.policy(state.trained.policy), interval_alpha(state.trained.plan.alpha)
    evidence = strongest_evidence(policy, state.tested) if state.tested else []
    return evidence + second_question(state, alpha, labels)


def _title(trained: TrainedAnalysis, tested: TestResult | None) -> str:
    if tested and is_everyone(trained, tested):
        return "Test of the effect in everyone"
    if trained.plan.subgroup is not None:
        return "Test of a subgroup stated in advance"
    is_of_groups = trained.plan.heterogeneity
    return "Test for heterogeneous effects" if is_of_groups else "Test of a learned subgroup"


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
    if is_everyone(trained, tested):
        is_learned = plan.subgroup is None and trained.method != "all"
        return f"{'Selected:' if is_learned else 'Tested on'} all {where}"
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

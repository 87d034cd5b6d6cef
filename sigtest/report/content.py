"""The document of one analysis."""

from __future__ import annotations

import math

from sigtest.notes import Kind, Note
from sigtest.report import reading
from sigtest.report.document import Document, Style
from sigtest.report.footnotes import outcome_line, table_notes
from sigtest.report.lines import NO_FINDING, Lines, is_everyone
from sigtest.report.numbers import interval_alpha
from sigtest.report.panels import figures, panels
from sigtest.report.quantities import Facts
from sigtest.report.settings import describe_settings
from sigtest.report.variation import second_question, strongest_evidence
from sigtest.report.wording import wording
from sigtest.rules.boxes import BoxRule
from sigtest.rules.policy import Policy
from sigtest.rules.profile import profile_means
from sigtest.state import AnalysisState, TestResult, TrainedAnalysis

_PROFILED = 3
_ONE_LINE = 60  # characters of a rule that a paper has in its heading
_DEPENDS_ON_THE_SPLIT = Note(
    Kind.EXPLANATION,
    "The rule depends on the split.",
    "stability(data) shows how much.",
    in_r="stability(fit) shows how much.",
)


def analysis_document(state: AnalysisState, style: Style) -> Document:
    """Report the rule, its test and the estimates beside it."""
    trained, tested = state.trained, state.tested
    head, rule = _head_and_rule(trained, tested, style)
    lines = tested and Lines.of(trained, tested, style.labels)
    return Document(
        title=_title(trained, tested),
        head=head,
        rule=rule,
        verdict=reading.finding(trained, tested, style) + _who_gains_more(state, style),
        panels=list(panels(lines, trained.reader, style)) if lines else [],
        settings=describe_settings(trained, tested, style),
        notes=_notes(state, style),
        data=list(figures(lines)) if lines else [],
        leads_with_verdict=bool(tested and Facts(trained, tested).is_failed_search),
    )


def _notes(state: AnalysisState, style: Style) -> list[Note]:
    trained, tested = state.trained, state.tested
    if tested is None:
        return [*state.notes]
    advice = [Note.plain(text, Kind.EXPLANATION) for text in reading.advice(trained, tested)]
    if wording(tested).is_split and trained.is_split and trained.method != "all":
        advice += [_DEPENDS_ON_THE_SPLIT] if trained.arguments else []
    return [*table_notes(state, style), *state.notes, *advice]


def _head_and_rule(
    trained: TrainedAnalysis, tested: TestResult | None, style: Style
) -> tuple[list[str], list[str]]:
    """Name and count the subgroup. A paper has the outcome first, and a short rule in between."""
    policy = style.labels.policy(trained.policy, style.in_print)
    profile = _profile(policy, tested) if tested else []
    name, size = _heading(trained, tested, style.rows)
    rule = policy.lines() + profile
    if not style.in_print:
        return [f"{name}: {size}" if size else name], rule
    joined = policy.lines(joined=True) + profile
    if tested and is_everyone(trained, tested):
        rule = []
    elif len(joined) == 1 and len(joined[0]) <= _ONE_LINE:
        rule = joined
    if len(rule) == 1 and size:
        size, rule = f"{rule[0]}; {size}", []
    return [outcome_line(trained, style.labels), f"{name}: {size}" if size else name], rule


def _who_gains_more(state: AnalysisState, style: Style) -> list[str]:
    policy, tested = style.labels.policy(state.trained.policy), state.tested
    evidence = (
        strongest_evidence(policy, tested)
        if tested and state.pvalue < state.trained.plan.alpha and not style.in_print
        else []
    )
    return evidence + second_question(state, interval_alpha(state.trained.plan.alpha), style)


def _title(trained: TrainedAnalysis, tested: TestResult | None) -> str:
    if tested and Facts(trained, tested).is_failed_search:
        return (
            f"Search for {'heterogeneous effects' if trained.plan.heterogeneity else 'a subgroup'}"
        )
    if tested and is_everyone(trained, tested):
        return "Test of the effect in everyone"
    if trained.plan.subgroup is not None:
        return "Test of a subgroup stated in advance"
    is_of_groups = trained.plan.heterogeneity
    return "Test for heterogeneous effects" if is_of_groups else "Test of a learned subgroup"


def _heading(trained: TrainedAnalysis, tested: TestResult | None, rows: str) -> tuple[str, str]:
    """Return what the rule is called, and its size if it has one."""
    plan = trained.plan
    what = (
        "Groups" if plan.heterogeneity else "Assignment" if trained.policy.reference else "Subgroup"
    )
    if tested is None:
        return f"{what} (not yet tested)", ""
    words = wording(tested)
    if not words.tests_printed_rule:
        return f"{what} (refitted on all {rows}; this rule was not itself tested)", ""
    sizes, total, share = tested.estimates.sizes, tested.counts.rows, tested.estimates.share
    where = f"{total:,} {words.tested_rows.format(rows=rows)}"
    if Facts(trained, tested).is_failed_search and not trained.policy.selects_nobody:
        what = NO_FINDING
        if is_everyone(trained, tested):
            return "Best candidate", f"all {where}"
    if is_everyone(trained, tested):
        is_learned = plan.subgroup is None and trained.method != "all"
        return f"{'Selected:' if is_learned else 'Tested on'} all {where}", ""
    if plan.heterogeneity:
        return what, f"{sizes['high'].rows:,} high and {sizes['low'].rows:,} low of {where}"
    count = sizes["subgroup"].rows
    if trained.policy.reference:
        return what, f"switches {count:,} of {where} ({count / total:.0%})"
    if plan.weighted:
        return what, f"{count:,} of {where} have weight, {share:.2f} on average"
    if not words.tests_whole_subgroup:
        return what, f"{share:.0%} of the {rows}; tested on {count:,} of them"
    return what, f"{count:,} of {where} ({count / total:.0%})"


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

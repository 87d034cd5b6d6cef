"""Several arms against one control: as a data frame, a summary and a forest plot."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from sigtest.analysis.arms import ArmAnalyses
from sigtest.design.treatment import Arm, Arms
from sigtest.errors import counted
from sigtest.notes import Kind, Note
from sigtest.report import reading, tables
from sigtest.report.document import Document, Panel, Row, Style
from sigtest.report.footnotes import about_shrinking, caveats, outcome_line
from sigtest.report.labels import UNLABELLED, Labels, grouped_by, in_sentence, labels_for
from sigtest.report.lines import TO_EXPECT, Line
from sigtest.report.numbers import (
    common_format,
    format_interval,
    interval_alpha,
    percent,
)
from sigtest.report.plots.canvas import Chart, wrapped
from sigtest.report.plots.effects import forest, has_no_finding, tested_part
from sigtest.report.quantities import Facts
from sigtest.report.settings import describe_settings
from sigtest.report.variation import second_question
from sigtest.report.wording import wording
from sigtest.state import AnalysisState

_OWN_TO_EACH = ("Rows", "Treatment", "Missing", "Follow-up", "Centering", "Method", "Inference")
_SECONDARY = Note(Kind.EXPLANATION, "The secondary outcomes are in each arm's own summary.")


def arm_words(arm: Arm) -> str:
    """Name an arm by its levels."""
    return UNLABELLED.arm("", arm)


def named_arms(found: ArmAnalyses, labels: Labels) -> list[tuple[str, AnalysisState]]:
    """Pair each arm's name, or its label, with its analysis."""
    column = _treatment(found).name
    return [(labels.arm(column, arm), state) for arm, state in found.states.items()]


def _treatment(found: ArmAnalyses) -> Arms:
    arms = found.first.trained.reader.roles.arms
    assert arms is not None
    return arms


def tidy_arms(found: ArmAnalyses, alpha: float) -> pd.DataFrame:
    """Return one row for each arm."""
    rows = [tables.tidy(state, alpha, secondary=False)[:1] for state in found.states.values()]
    table = pd.concat(rows, ignore_index=True).drop(columns="term")
    table.insert(0, "arm", list(found.states))
    table.insert(1, "subgroup", [_rule(state) for state in found.states.values()])
    table.insert(6, "adj.p.value", found.adjusted_pvalues)
    if not found.untested:
        return table
    untested = pd.DataFrame({"arm": found.untested, "subgroup": "not tested"})
    return pd.concat([table, untested], ignore_index=True)


def arms_chart(found: ArmAnalyses, given: object = None, title: object = None) -> Chart:
    """List each arm's subgroup, above everyone in that arm."""
    tested_part(found.first)
    labels = labels_for(found.first.trained, given)
    lines, rows = zip(*_lines(found, labels), strict=True)
    names = iter(_rules(found, labels))
    named = [replace(x, label=next(names)) if x.is_main else x for x in lines]
    subtitle = wrapped(f"{_verdict(found, labels)} Each interval stands alone.", 80)
    return forest(
        found.first, labels, named, rows, wrapped(_heading(found, labels), 72), subtitle
    ).titled(title)


def _rules(found: ArmAnalyses, labels: Labels) -> Iterator[str]:
    for name, state in named_arms(found, labels):
        is_candidate = has_no_finding(state) and not state.trained.policy.selects_nobody
        yield f"{name}{' (no finding)' if is_candidate else ''}: {_rule(state, labels)}"


def _rule(state: AnalysisState, labels: Labels = UNLABELLED) -> str:
    policy = labels.policy(state.trained.policy, in_print=labels is not UNLABELLED)
    return ("; " if policy.weighted else " ").join(policy.lines(joined=True))


def _lines(found: ArmAnalyses, labels: Labels) -> list[tuple[Line, int]]:
    """List each arm's tested effect and, if it differs, everyone's, each with its rows."""
    lines = []
    for (name, state), adjusted in zip(
        named_arms(found, labels), found.adjusted_pvalues, strict=True
    ):
        if (tested := state.tested) is None:
            continue
        alpha, details = interval_alpha(state.trained.plan.alpha), tested.details
        line = Line.of("effect", name, tested.estimates.effect.observed(), alpha)
        line = replace(line, pvalue=state.pvalue, adjusted_pvalue=float(adjusted))
        lines.append((line, rows := tested.estimates.sizes["subgroup"].rows))
        if details and details.complier and not math.isnan(details.complier.value):
            complier = Line.of("complier", "effect on compliers", details.complier, alpha)
            lines.append((complier, rows))
        if shrunken := tested.estimates.shrunken.get("effect"):
            expected = Line.of("effect", in_sentence(TO_EXPECT), shrunken, alpha)
            lines.append((replace(expected, is_shrunken=True), rows))
        if details and details.overall and details.overall_rows > rows:
            overall = Line.of("overall", "everyone, all rows", details.overall, alpha)
            lines.append((overall, details.overall_rows))
    return lines


def _heading(found: ArmAnalyses, labels: Labels) -> str:
    arms = _treatment(found)
    control = f"{labels.column(arms.name)} = {labels.arm(arms.name, arms.control)}"
    return f"{counted(len(found.states), 'arm')} against {control}"


def _verdict(found: ArmAnalyses, labels: Labels) -> str:
    alpha = found.first.trained.plan.alpha
    pairs = zip(named_arms(found, labels), found.adjusted_pvalues, strict=True)
    passed = ", ".join(name for (name, _), pvalue in pairs if pvalue < alpha)
    return f"Significant at the {percent(alpha)} level over all arms: {passed or 'none'}."


def _panels(found: ArmAnalyses, style: Style) -> list[Panel]:
    lines = _lines(found, style.labels)
    number, rows = common_format([line.se for line, _ in lines], style.digits), []
    for x, count in lines:
        pvalues = map(style.pvalue, (x.pvalue, x.adjusted_pvalue))
        size = "" if x.term == "complier" or x.is_shrunken else f"{count:,}"
        cells = [size, number(x.estimate), format_interval(x.low, x.high, number), *pvalues]
        label = "everyone, full sample" if style.in_print and x.term == "overall" else x.label
        rows.append(Row(label, cells, x.is_main, is_detail=not x.is_main))
    interval = style.interval_header(1 - interval_alpha(found.first.trained.plan.alpha))
    header = ["", style.size_header, "Effect", interval, "p", style.adjusted_header]
    return [Panel(header, rows)] if rows else []


def arms_document(found: ArmAnalyses, style: Style) -> Document:
    """Report each arm's subgroup and its test."""
    trained, tested, labels = found.first.trained, found.first.tested, style.labels
    settings = [x for x in describe_settings(trained, tested, style) if x[0] not in _OWN_TO_EACH]
    settings = [(x, f"{text}, for each arm" if x == "Budget" else text) for x, text in settings]
    if trained.plan.subgroup is None:
        settings.insert(-1, ("Method", f"{trained.method}, evaluation: {trained.plan.evaluation}"))
    table = tidy_arms(found, interval_alpha(trained.plan.alpha))
    if tested and wording(tested).is_search:  # its estimates are the shrunken ones
        observed = [(x.estimate, x.low, x.high) for x, _ in _lines(found, labels) if x.is_main]
        columns = ["observed", "observed.low", "observed.high"]
        table = table.join(pd.DataFrame(observed, columns=columns))  # untested arms come last
    outcome = [outcome_line(trained, labels)] if style.in_print else []
    return Document(
        title="Test of a subgroup in each arm",
        head=[*outcome, _heading(found, labels)],
        rule=list(_rules(found, labels)),
        verdict=_finding(found, style) if tested else reading.finding(trained, None, style),
        panels=_panels(found, style),
        settings=settings,
        notes=[
            *(Note.plain(text, Kind.LEGEND) for text in _legend(found)),
            *(Note.plain(text, Kind.FOOTNOTE) for text in _for_readers(found, labels)),
            *_notes(found, labels),
            *([_SECONDARY] if trained.reader.secondary_outcomes else []),
        ],
        data=table.assign(arm=table["arm"].map(arm_words)),
    )


def _finding(found: ArmAnalyses, style: Style) -> list[str]:
    """Give the verdict, the hypothesis, and each arm's answer to the second question."""
    alpha, states = interval_alpha(found.first.trained.plan.alpha), found.states
    claims = [
        reading.what_was_tested(x.trained, x.tested, style.labels)
        for x in states.values()
        if x.tested and not style.in_print
    ]
    answers = (
        " ".join(second_question(x, alpha, style, name))
        for name, x in named_arms(found, style.labels)
    )
    return [
        _verdict(found, style.labels),
        *max(claims, key=len, default=[]),
        *filter(None, answers),
    ]


def _legend(found: ArmAnalyses) -> Iterator[str]:
    """Say how the numbers allow for the arms, and for the choice of the rules."""
    trained, tested = found.first.trained, found.first.tested
    if tested is None:
        return
    yield (
        f"p is one-sided. adj. p allows for all arms, by {found.correction}'s method, so the "
        f"chance of any false claim is at most {percent(trained.plan.alpha)}. Each interval is "
        "two-sided and stands alone. Arms are compared with the control, not with each other."
    )
    if trained.plan.subgroup is None and trained.method != "all":
        yield wording(tested).of_arms
    searched = (Facts(x.trained, x.tested) for x in found.states.values() if x.tested)
    if shrunken := next((x for x in searched if x.is_shrunken), None):
        yield f"Each arm's first line is as observed. {about_shrinking(shrunken)}"
    if trained.plan.budget < 1:
        yield (
            f"The budget of {percent(trained.plan.budget)} holds for each arm. Together the rules "
            "can select more."
        )


def _for_readers(found: ArmAnalyses, labels: Labels) -> list[str]:
    """Say under a printed table what the summary has among its settings."""
    roles, notes, lost = found.first.trained.reader.roles, [], {}
    for name, state in named_arms(found, labels):
        if state.tested and state.tested.details and state.tested.details.losses:
            loss = state.tested.details.losses[0]
            lost[name] = loss.treated_lost
            control = loss.control_lost
    if lost and roles.arms:
        lost[labels.arm(roles.arms.name, roles.arms.control)] = control
        notes.append(f"Missing: {', '.join(f'{n:,} ({arm})' for arm, n in lost.items())}.")
    if roles.cluster:
        notes.append(f"Standard errors are clustered by {grouped_by(roles.cluster, labels)}.")
    if roles.strata:
        notes.append(f"Stratified by {grouped_by(roles.strata, labels)}.")
    if roles.sample_weight:
        notes.append(f"Weighted by {labels.column(roles.sample_weight)}.")
    return notes


def _notes(found: ArmAnalyses, labels: Labels) -> list[Note]:
    """Give each note once, and name its arms unless it holds for all."""
    arms: dict[Note, list[str]] = {}
    for name, state in named_arms(found, labels):
        for note in dict.fromkeys([*caveats(state), *state.notes]):
            if note.kind not in (Kind.OTHER_ARMS, Kind.ONE_OF_SEVERAL):
                arms.setdefault(note, []).append(name)
    return [
        note if len(names) == len(found.states) else replace(note, about=", ".join(names))
        for note, names in arms.items()
    ]

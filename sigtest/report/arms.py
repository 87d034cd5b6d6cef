"""Several arms against one control: as a data frame, a summary and a forest plot."""

from __future__ import annotations

import csv
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pandas as pd

from sigtest.analysis.arms import ONE_OF_SEVERAL, ArmAnalyses
from sigtest.design.treatment import Arm, pooled
from sigtest.errors import counted
from sigtest.evaluation.registry import wording
from sigtest.report import reading, tables
from sigtest.report.content import Content, summarize
from sigtest.report.footnotes import COMPLIERS, Paper, cautions, grouped_by, outcome_line
from sigtest.report.grids import Grid, Row
from sigtest.report.labels import UNLABELLED, Labels, labels_for
from sigtest.report.lines import Line
from sigtest.report.numbers import (
    DIGITS,
    common_format,
    format_interval,
    format_pvalue,
    interval_alpha,
    percent,
    printed_pvalue,
)
from sigtest.report.plots.canvas import Chart, wrapped
from sigtest.report.plots.effects import forest, tested_part
from sigtest.report.summary import Summary, as_cell
from sigtest.report.variation import second_question
from sigtest.rules.words import level_words
from sigtest.state import AnalysisState

_OWN_TO_EACH = ("Rows", "Treatment", "Missing", "Follow-up", "Centering", "Method", "Inference")
_SECONDARY = "The secondary outcomes are in each arm's own summary."


def arm_words(arm: Arm) -> str:
    """Name an arm by its levels."""
    return " or ".join(x if isinstance(x, str) else level_words(x) for x in pooled(arm))


def tidy_arms(found: ArmAnalyses, alpha: float) -> pd.DataFrame:
    """Return one row for each arm."""
    rows = [tables.tidy(state, alpha, secondary=False)[:1] for state in found.states.values()]
    table = pd.concat(rows, ignore_index=True).drop(columns="term")
    table.insert(0, "arm", list(found.states))
    table.insert(1, "subgroup", [_rule(state) for state in found.states.values()])
    table.insert(6, "adj.p.value", found.adjusted_pvalues)
    return table


class ArmsSummary(Summary):
    """The summary of several arms, in the layouts of every other."""

    def __init__(self, found: ArmAnalyses, digits: int = DIGITS, labels: object = None) -> None:
        super().__init__(_content(found, digits, labels_for(found.first.trained, labels)))
        self._table = tidy_arms(found, interval_alpha(found.first.trained.plan.alpha))

    def as_csv(self) -> str:
        """Return the columns of `tidy`, with numbers at full precision."""
        table = self._table.assign(
            arm=[as_cell(arm_words(arm)) for arm in self._table.arm],
            subgroup=self._table.subgroup.map(as_cell),
        )
        return str(table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"))


def arms_chart(found: ArmAnalyses, given: object = None, title: object = None) -> Chart:
    """List each arm's subgroup, above everyone in that arm."""
    tested_part(found.first)
    lines, rows = zip(*_lines(found), strict=True)
    labels = labels_for(found.first.trained, given)
    names = iter(f"{arm_words(arm)}: {_rule(state, labels)}" for arm, state in found.states.items())
    named = [replace(x, label=next(names)) if x.is_main else x for x in lines]
    subtitle = wrapped(f"{_verdict(found)} Each interval stands alone.", 80)
    return forest(
        found.first, labels, named, rows, wrapped(_heading(found, labels), 72), subtitle
    ).titled(title)


def _rule(state: AnalysisState, labels: Labels = UNLABELLED) -> str:
    policy = labels.policy(state.trained.policy, in_print=labels is not UNLABELLED)
    return ("; " if policy.weighted else " ").join(policy.lines()).replace("; or ", " or ")


def _lines(found: ArmAnalyses) -> list[tuple[Line, int]]:
    """List each arm's tested effect and, if it differs, everyone's, each with its rows."""
    lines = []
    for (arm, state), adjusted in zip(found.states.items(), found.adjusted_pvalues, strict=True):
        if (tested := state.tested) is None:
            continue
        alpha = interval_alpha(state.trained.plan.alpha)
        effect = tested.estimates.effect
        details = tested.details
        line = Line.of("effect", arm_words(arm), effect, alpha)
        line = replace(line, pvalue=state.pvalue, adjusted_pvalue=float(adjusted))
        lines.append((line, rows := tested.estimates.sizes["subgroup"].rows))
        if details and details.complier and not math.isnan(details.complier.value):
            lines.append(
                (Line.of("complier", "effect on compliers", details.complier, alpha), rows)
            )
        if details and details.overall and details.overall_rows > rows:
            overall = Line.of("overall", "everyone, all rows", details.overall, alpha)
            lines.append((overall, details.overall_rows))
    return lines


def _heading(found: ArmAnalyses, labels: Labels) -> str:
    arms = found.first.trained.reader.roles.arms
    assert arms is not None
    control = f"{labels.column(arms.name)} = {arm_words(arms.control)}"
    return f"{counted(len(found.states), 'arm')} against {control}"


def _verdict(found: ArmAnalyses) -> str:
    alpha = found.first.trained.plan.alpha
    pairs = zip(found.states, found.adjusted_pvalues, strict=True)
    passed = ", ".join(arm_words(arm) for arm, pvalue in pairs if pvalue < alpha)
    return f"Significant at the {percent(alpha)} level over all arms: {passed or 'none'}."


def _grid(found: ArmAnalyses, digits: int) -> Grid | None:
    lines = _lines(found)
    number, rows = common_format([line.se for line, _ in lines], digits), []
    for x, count in lines:
        pvalues = (format_pvalue(p, digits) for p in (x.pvalue, x.adjusted_pvalue))
        size = "" if x.term == "complier" else f"{count:,}"  # nobody knows who they are
        cells = [size, number(x.estimate), format_interval(x.low, x.high, number), *pvalues]
        rows.append(Row(x.label, cells, x.is_main, is_detail=not x.is_main))
    interval = f"{percent(1 - interval_alpha(found.first.trained.plan.alpha))} interval"
    return Grid(["", "Rows", "Effect", interval, "p", "adj. p"], rows) if rows else None


def _content(found: ArmAnalyses, digits: int, labels: Labels) -> Content:
    first, tested = summarize(found.first, labels), found.first.tested
    design = [(label, text) for label, text in first.design if label not in _OWN_TO_EACH]
    trained, finding, notes = found.first.trained, first.finding, []
    if trained.plan.subgroup is None:
        design.insert(-1, ("Method", f"{trained.method}, evaluation: {trained.plan.evaluation}"))
    if tested:
        claims = (
            [
                x
                for x in reading.finding(state.trained, state.tested, labels)[1:]
                if not x.startswith("The ")
            ]
            for state in found.states.values()
        )
        finding = [_verdict(found), *max(claims, key=len), *_who_gains_more(found, labels)]
        notes = [
            f"p is one-sided. adj. p allows for all arms, by {found.correction}'s method, so the "
            f"chance of any false claim is at most {percent(trained.plan.alpha)}. Each interval is "
            "two-sided and stands alone. Arms are compared with the control, not with each other."
        ]
        notes += _origin(found.first)
    rules = [f"{arm_words(arm)}: {_rule(state, labels)}" for arm, state in found.states.items()]
    return Content(
        title="Test of a subgroup in each arm",
        heading=_heading(found, labels),
        rule=rules,
        finding=finding,
        coverage=first.coverage,
        lines=[],
        arms=[],
        target=first.target,
        outcomes=[],
        design=design,
        notes=[*notes, *_notes(found)],
        advice=[_SECONDARY] * bool(trained.reader.secondary_outcomes),
        table=_grid(found, digits),
        paper=Paper(
            [outcome_line(trained, labels), _heading(found, labels)],
            rules,
            " ".join([finding[0], *_who_gains_more(found, labels, True)]) if tested else "",
            [
                *notes,
                *_for_readers(found, labels),
                *_notes(found, partial(cautions, labels=labels)),
            ],
        ),
    )


def _who_gains_more(found: ArmAnalyses, labels: Labels, in_print: bool = False) -> list[str]:
    """Give each arm's answer to the second question, where its search went on to that."""
    alpha, lines = interval_alpha(found.first.trained.plan.alpha), []
    write = printed_pvalue if in_print else format_pvalue
    for arm, state in found.states.items():
        if text := " ".join(second_question(state, alpha, labels, write, has_outside=False)):
            text = text.replace("gains more:", f"gains more from {arm_words(arm)}:", 1)
            lines.append(text.replace(" rows; p", " observations; p") if in_print else text)
    return lines


def _origin(state: AnalysisState) -> list[str]:
    """Say how the numbers allow for the choice of the rules."""
    trained, tested = state.trained, state.tested
    if tested is None or trained.plan.subgroup is not None or trained.method == "all":
        return []
    if not wording(tested).tests_printed_rule:
        return ["The rules were refitted on all rows, and were not themselves tested."]
    if tested.evaluation == "holdout":
        return ["Each rule was learned on one part of the data, and tested on the other."]
    corrected = ", and its effect is corrected for that" * (tested.evaluation == "simultaneous")
    return [f"Each subgroup's interval and p allow for the search that found it{corrected}."]


def _for_readers(found: ArmAnalyses, labels: Labels) -> list[str]:
    """Say under a printed table what the summary has among its settings."""
    roles, notes, lost = found.first.trained.reader.roles, [], {}
    for arm, state in found.states.items():
        if state.tested and state.tested.details and state.tested.details.losses:
            loss = state.tested.details.losses[0]
            lost[arm_words(arm)] = loss.treated_lost
            control = loss.control_lost
    if lost and roles.arms:
        lost[arm_words(roles.arms.control)] = control
        notes.append(f"Missing: {', '.join(f'{n:,} ({arm})' for arm, n in lost.items())}.")
    if any(line.term == "complier" for line, _ in _lines(found)):
        notes.append(COMPLIERS)
    if roles.cluster:
        notes.append(f"Standard errors are clustered by {grouped_by(roles.cluster, labels)}.")
    if roles.strata:
        notes.append(f"Stratified by {grouped_by(roles.strata, labels)}.")
    if roles.sample_weight:
        notes.append(f"Weighted by {labels.column(roles.sample_weight)}.")
    return notes


def _notes(found: ArmAnalyses, reworded: Callable[[list[str]], list[str]] = list) -> list[str]:
    """Give each note once, and name its arms unless it holds for all."""
    arms: dict[str, list[str]] = {}
    for arm, state in found.states.items():
        notes = [*state.trained.notes, *(state.tested.notes if state.tested else ())]
        notes = [x for x in notes if " in other arms of " not in x and x != ONE_OF_SEVERAL]
        for note in dict.fromkeys(reworded(notes)):
            arms.setdefault(note, []).append(arm_words(arm))
    return [
        note if len(names) == len(found.states) else f"{', '.join(names)}: {note}"
        for note, names in arms.items()
    ]

"""Forest plots: effects with their intervals, beside their sizes and numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sigtest.errors import SigtestError
from sigtest.report.labels import Labels, in_sentence
from sigtest.report.lines import NO_FINDING, Line, estimate_lines, is_everyone
from sigtest.report.numbers import common_format, format_interval, interval_alpha, percent
from sigtest.report.plots.canvas import (
    BLUE,
    GREY,
    Axes,
    Chart,
    axes,
    has_layout,
    keep_inside,
    literal,
    refilled,
    room,
    set_note,
    set_title,
    wrapped,
)
from sigtest.report.quantities import Facts
from sigtest.report.reading import paper_verdict
from sigtest.report.tables import further_subgroups
from sigtest.report.wording import wording
from sigtest.rules.boxes import BoxRule
from sigtest.state import AnalysisState, TestResult

_RULE_LINES = 4
_TICK_INCHES = 0.6
_POINTS, _DIGIT = 9, 0.6  # the font's size, and the width of a digit as a share of it


def effects_chart(state: AnalysisState, labels: Labels) -> Chart:
    """List the tested effect and those of the other groups, under the rule and the verdict."""
    tested = tested_part(state)
    sizes = {name: size.rows for name, size in tested.estimates.sizes.items()}
    sizes["effect"] = sum(sizes.get(name, 0) for name in ("subgroup", "high", "low"))
    sizes["observed"] = sizes["effect"]
    if tested.details:
        sizes["overall"] = tested.details.overall_rows
    lines = [
        x for x in estimate_lines(state.trained, tested) if x.term in sizes and not x.is_repeat
    ]
    if tested.estimates.is_of_everyone and wording(tested).chooses_on_tested_rows:
        lines = [x for x in lines if x.is_main]
    rows, verdict = [sizes[line.term] for line in lines], paper_verdict(state.trained, tested)
    if wording(tested).chooses_on_tested_rows and not is_everyone(state.trained, tested):
        verdict += " The intervals of the observed groups allow for the search."
    has_everyone = has_no_finding(state) and any(x.is_of_everyone for x in lines)
    main = [x.is_of_everyone if has_everyone else x.is_main for x in lines]
    return forest(state, labels, lines, rows, rule_title(state, labels), verdict, main)


def subgroups_chart(state: AnalysisState, labels: Labels) -> Chart:
    """List the further subgroups, with those that the rule selects as the main ones."""
    found, tested = further_subgroups(state), tested_part(state)
    alpha, rows = interval_alpha(state.trained.plan.alpha), [x.rows for x in found]
    policy = state.trained.policy
    is_tree = isinstance(policy.model, BoxRule)
    least = 0.0 if is_tree or policy.weighted else 0.5
    terms = ("effect" if x.selected is None or x.selected > least else "" for x in found)
    lines = [
        Line.of(term, labels(x.label), x.effect, alpha)
        for term, x in zip(terms, found, strict=True)
    ]
    if (everyone := tested.estimates.secondary.get("everyone")) and len(found) > 1:
        lines.append(Line.of("everyone", "Everyone", everyone, alpha))
        rows.append(tested.counts.rows)
    if wording(tested).is_search:
        title = "The best rule on each covariate"
        title += ", in a search that found nothing" if has_no_finding(state) else ""
        note = (
            "These rules overlap, and are no separate findings.\n"
            "Estimates are as observed. The rules' intervals allow for the search."
        )
    else:
        parts = "The tree's leaves" if is_tree else "The model's ranking"
        title = f"{parts}, in the {wording(tested).tested_rows.format(rows='rows')}"
        which = "the high group" if policy.heterogeneity else "selected by the rule"
        note = f"Heavy lines: {'mostly ' * bool(least)}{which}. Each interval stands alone."
    note += "\nFor each level of each variable, see subgroup_table()."
    return forest(state, labels, lines, rows, title, note)


def rule_title(state: AnalysisState, labels: Labels) -> str:
    """Write the rule to head a plot."""
    policy = labels.policy(state.trained.policy, in_print=True)
    if state.tested and is_everyone(state.trained, state.tested):
        return "Everyone"
    if state.tested and not wording(state.tested).tests_printed_rule:
        return "The subgroups of the rules that were learned along the way"
    rule = ("; " if policy.weighted or policy.heterogeneity else " ").join(
        policy.lines(joined=True)
    )
    what = "Groups" if policy.heterogeneity else "Assignment" if policy.reference else "Subgroup"
    return wrapped(f"{NO_FINDING if has_no_finding(state) else what}: {rule}", 72, _RULE_LINES)


def has_no_finding(state: AnalysisState) -> bool:
    """Tell whether the rule is only the best candidate of a search that is not significant."""
    return state.tested is not None and Facts(state.trained, state.tested).is_failed_search


def tested_part(state: AnalysisState) -> TestResult:
    """Return the test, or say that there is none to plot."""
    if state.tested is None:
        raise SigtestError(
            'No rows were held out, so there are no effects to plot. Call test(), or plot("rule").'
        )
    return state.tested


def forest(
    state: AnalysisState,
    labels: Labels,
    lines: Sequence[Line],
    rows: Sequence[int],
    title: str,
    note: str,
    main: Sequence[bool] | None = None,
) -> Chart:
    """Lay these lines out as a forest plot, on the scale of this analysis.

    The `main` ones are drawn heavy: by default those that were tested.
    """
    number = common_format((line.se for line in lines), digits=2)
    table = pd.DataFrame(
        {
            "label": [wrapped(line.label, 34, 4) for line in lines],
            "rows": ["" if x.is_shrunken else f"{n:,}" for x, n in zip(lines, rows, strict=True)],
            "estimate": [line.estimate for line in lines],
            "conf.low": [line.low for line in lines],
            "conf.high": [line.high for line in lines],
            "text": [
                f"{number(x.estimate)} {format_interval(x.low, x.high, number)}".strip()
                or "nothing to test"
                for x in lines
            ],
            "main": [x.is_main for x in lines] if main is None else main,
        }
    )
    boundary = 0.0 if state.trained.policy.reference else state.trained.plan.boundary
    ends = np.r_[0.0, boundary, table[["estimate", "conf.low", "conf.high"]].to_numpy().ravel()]
    low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    spare = 0.08 * (high - low) or 1.0
    axis = pd.DataFrame({"low": [low - spare], "high": [high + spare], "margin": [boundary]})
    scale = (
        f"Effect on {in_sentence(labels.scale(state.trained.reader))}"
        + " (dashed: the margin)" * bool(boundary)
    )
    texts = {
        "title": title,
        "note": wrapped(note, 95, 4),
        "x": wrapped(scale, 40),
        "numbers": f"Effect [{percent(1 - interval_alpha(state.trained.plan.alpha))} CI]",
    }
    return Chart({"effects": table, "axis": axis}, texts)


def draw_forest(chart: Chart, ax: Axes | None) -> Axes:
    """Draw the main effects in colour and the others in grey, with two columns of numbers."""
    table, texts = chart.tables["effects"], chart.texts
    *limits, margin = chart.tables["axis"].iloc[0]
    columns = (("n", table.rows), (texts["numbers"], table.text))
    digits = [max(map(len, [name, *cells])) + 1.5 for name, cells in columns]
    letters = max(len(line) for text in table.label for line in text.split("\n"))
    inches = room(ax, 7.0)
    # In little room the text shrinks, and leaves a fifth of it to the intervals.
    fitting = 0.8 * 72 * inches / (_DIGIT * (sum(digits) + letters))
    points = max(min(_POINTS, 1.7 * inches, fitting), 4.5)
    title = refilled(texts["title"], inches, points + 1)
    note = refilled(texts["note"], inches, points - 1)
    each = max(0.34, 0.17 * (table.label.str.count("\n").max() + 1) + 0.06)
    ax = axes(ax, 7.0, 1.45 + 0.17 * (title + note + texts["x"]).count("\n") + each * len(table))
    ax.axvline(0, color="black", linewidth=0.8, linestyle=":")
    if margin:
        ax.axvline(margin, color="black", linewidth=0.8, linestyle="--")
    _draw_intervals(ax, table, limits)
    right = 0.0
    for (name, cells), width in zip(columns, digits, strict=True):
        right += width * _DIGIT * points
        place = {"textcoords": "offset points", "ha": "right", "size": points}
        ax.annotate(name, (1, 1), (right, 0), "axes fraction", weight="bold", **place)
        for y, cell in enumerate(cells):
            signed = re.sub(r"(?<!e)-", "\u2212", cell).replace("inf", "\u221e")
            ax.annotate(signed, (1, y), (right, 0), ax.get_yaxis_transform(), va="center", **place)
    ax.set_yticks(range(len(table)), list(map(literal, table.label)))
    ax.set(xlim=limits, ylim=(len(table) - 0.4, -0.6))
    ax.set_xlabel(literal(texts["x"]), size=points + 1)
    beside_text = inches - _DIGIT * (sum(digits) + letters) * points / 72
    ax.locator_params(axis="x", nbins=int(np.clip(beside_text / _TICK_INCHES, 2, 6)))
    ax.spines["left"].set_visible(False)
    ax.tick_params(labelsize=points)
    ax.tick_params(axis="y", length=0)
    # The title and the note start at the labels, which leaves them the whole width.
    left = max(x.get_window_extent().width for x in ax.get_yticklabels()) * 72 / ax.figure.dpi + 3.5
    set_title(ax, title, points + 1, left, pad=2 * points)
    set_note(ax, note, points - 1, left)
    if not has_layout(ax):
        keep_inside(ax)
    return ax


def _draw_intervals(ax: Axes, table: pd.DataFrame, limits: list[float]) -> None:
    for y, row in enumerate(table.to_dict("records")):
        style = {"color": BLUE if row["main"] else GREY, "linewidth": 2.5 if row["main"] else 1.5}
        ends = row["conf.low"], row["conf.high"]
        ax.plot(np.clip(ends, limits[0], limits[1]), [y, y], **style)
        ax.plot(row["estimate"], y, "o", **style)
        for end, limit, arrow in zip(ends, limits, "<>", strict=True):
            if math.isinf(end):
                ax.plot(limit, y, arrow, clip_on=False, **style)

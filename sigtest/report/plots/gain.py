"""The gain curve with its band, beside treating as many rows at random."""

from __future__ import annotations

import pandas as pd

from sigtest.report.gain import gain_table
from sigtest.report.labels import Labels, in_sentence
from sigtest.report.numbers import common_format, format_interval, interval_alpha, percent
from sigtest.report.plots.canvas import (
    BLUE,
    GREY,
    Axes,
    Chart,
    axes,
    literal,
    refilled,
    room,
    set_note,
    set_title,
    wrapped,
)
from sigtest.state import AnalysisState


def gain_chart(state: AnalysisState, labels: Labels) -> Chart:
    """List the curve from its origin, and its point at any budget."""
    plan = state.trained.plan
    table = gain_table(state, interval_alpha(plan.alpha))
    marked = table[table.share.eq(plan.budget) & (plan.budget < 1)]
    subtitle = f"The {percent(1 - interval_alpha(plan.alpha))} band holds for the whole curve."
    for _, row in marked.iterrows():
        number = common_format([row["std.error"]], digits=2)
        interval = format_interval(row["conf.low"], row["conf.high"], number)
        subtitle = (
            f"At the budget of {percent(plan.budget)}: {number(row.estimate)} {interval}, against "
            f"{number(row.random)} at random.\n{subtitle}"
        )
    net = ", net of the margin" * bool(plan.margin)
    scale = in_sentence(labels.scale(state.trained.reader))
    texts = {
        "title": "The gain from treating those who are expected to benefit most",
        "note": subtitle,
        "x": "Share treated",
        "y": wrapped(f"Change in {scale}, per head of all rows{net}", 44),
        "ranked": "By estimated effect",
        "random": "At random",
    }
    curve = pd.concat([table.iloc[:1] * 0.0, table], ignore_index=True)
    return Chart({"curve": curve, "budget": marked}, texts)


def draw_gain(chart: Chart, ax: Axes | None) -> Axes:
    """Draw the curve, its band, and the line of random targeting."""
    curve, marked, texts = chart.tables["curve"], chart.tables["budget"], chart.texts
    ax = axes(ax, 6.4, 4.2)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.fill_between(
        curve.share, curve["conf.low"], curve["conf.high"], color=BLUE, alpha=0.15, lw=0
    )
    ax.plot(curve.share, curve.estimate, color=BLUE, linewidth=2, label=texts["ranked"])
    ax.plot(curve.share, curve.random, color=GREY, linestyle="--", label=texts["random"])
    ax.plot(marked.share, marked.estimate, "o", color=BLUE)
    ax.xaxis.set_major_formatter("{x:.0%}")
    ax.set(xlim=(0, 1), xlabel=texts["x"], ylabel=literal(texts["y"]))
    ax.legend(frameon=False)
    inches = room(ax, 0) / 1.25
    set_title(ax, refilled(texts["title"], inches, 10))
    set_note(ax, refilled(texts["note"], inches, 8))
    return ax

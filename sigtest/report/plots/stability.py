"""How often each rule and each variable was chosen."""

from __future__ import annotations

import textwrap

import pandas as pd

from sigtest.report.document import Style
from sigtest.report.labels import labels_for
from sigtest.report.plots.canvas import (
    BLUE,
    LIGHT,
    Axes,
    Chart,
    axes,
    has_layout,
    keep_inside,
    literal,
    set_note,
    set_title,
    wrapped,
)
from sigtest.report.stability import findings, frequent_rules, frequent_variables, runs_words
from sigtest.stability.assess import Assessment

_LABEL_WIDTH, _NOTE_WIDTH = 40, 100  # characters


def stability_chart(found: Assessment, given: object = None, title: object = None) -> Chart:
    """List the rules above the variables, each under a heading. `y` counts lines downward."""
    labels = labels_for(found.state.trained, given)
    parts = {
        "Rules": frequent_rules(found, labels),
        "Variables": [count for count, _ in frequent_variables(found, labels)],
    }
    bars, headings, y = [], [], 0.0
    for heading, counts in ((name, counts) for name, counts in parts.items() if counts):
        headings.append((heading, y))
        y += 0.5
        for x in counts:
            words = wrapped(x.words, _LABEL_WIDTH, 3)
            height = 1 + 0.6 * words.count("\n")
            bars.append((words, y + height / 2, 100 * x.share, f"{x.share:.0%}", x.is_printed))
            y += height
        y += 0.9
    tables = {
        "bars": pd.DataFrame(bars, columns=["label", "y", "percent", "text", "printed"]),
        "headings": pd.DataFrame(headings, columns=["label", "y"]),
    }
    note = " ".join(
        [
            "Dark bars are the printed rule, with any cuts, and its variables.",
            *findings(found, Style(labels)),
        ]
    )
    texts = {
        "title": f"What {runs_words(found)} chose",
        "x": "Share of the runs (%)",
        "note": textwrap.fill(note, _NOTE_WIDTH),
    }
    return Chart(tables, texts).titled(title)


def draw_stability(chart: Chart, ax: Axes | None) -> Axes:
    """Draw a bar for each rule and each variable."""
    bars, headings, texts = chart.tables["bars"], chart.tables["headings"], chart.texts
    ax = axes(ax, 6.8, 1.7 + 0.24 * bars.y.max())
    colours = [BLUE if is_printed else LIGHT for is_printed in bars.printed]
    ax.bar_label(ax.barh(bars.y, bars.percent, 0.65, color=colours), bars.text, padding=3, size=8)
    ax.set_yticks(
        [*bars.y, *headings.y], list(map(literal, [*bars.label, *headings.label])), size=9
    )
    for heading in ax.get_yticklabels()[len(bars) :]:
        heading.set_fontweight("bold")
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel=texts["x"], xlim=(0, 110), xticks=range(0, 101, 25))
    ax.set_ylim(bars.y.max() + 0.8, -0.6)
    ax.spines["bottom"].set_bounds(0, 100)
    left = max(x.get_window_extent().width for x in ax.get_yticklabels()) * 72 / ax.figure.dpi
    set_title(ax, literal(texts["title"]), left=left)
    set_note(ax, literal(texts["note"]), left=left)
    if not has_layout(ax):
        keep_inside(ax)
    return ax

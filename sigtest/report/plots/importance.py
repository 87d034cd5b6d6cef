"""How much a rule depends on each covariate."""

from __future__ import annotations

import pandas as pd

from sigtest.report.labels import Labels
from sigtest.report.plots.canvas import (
    BLUE,
    Axes,
    Chart,
    axes,
    literal,
    refilled,
    room,
    set_title,
    wrapped,
)
from sigtest.rules.rule import Rule
from sigtest.state import AnalysisState

_MOST_BARS = 12


def importance_chart(state: AnalysisState, labels: Labels) -> Chart:
    """List the covariates that matter most."""
    shares = Rule(state.trained.policy).importance().head(_MOST_BARS)
    shares = shares[shares > 0]
    names = [wrapped(labels(name), 32, 2) for name in shares.index]
    bars = pd.DataFrame({"label": names, "percent": 100 * shares.to_numpy()})
    note = "The rule treats all rows alike." if shares.empty else ""
    return Chart({"bars": bars}, {"x": "Importance in the rule (%)", "note": note, "title": ""})


def draw_importance(chart: Chart, ax: Axes | None) -> Axes:
    """Draw a bar for each covariate."""
    bars = chart.tables["bars"]
    ax = axes(ax, 6.4, 1.2 + 0.35 * len(bars))
    if bars.empty:
        ax.text(0.5, 0.5, chart.texts["note"], ha="center", transform=ax.transAxes)
    ax.barh(range(len(bars)), bars.percent, color=BLUE, height=0.6)
    ax.set_yticks(range(len(bars)), list(map(literal, bars.label)))
    ax.set(xlabel=chart.texts["x"], xlim=(0, 100 if bars.empty else None))
    ax.invert_yaxis()
    set_title(ax, refilled(chart.texts["title"], room(ax, 0) / 1.25, 10))
    return ax

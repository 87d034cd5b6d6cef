"""Kaplan-Meier curves by arm, inside and outside the subgroup, with the numbers at risk."""

from __future__ import annotations

import pandas as pd

from sigtest.errors import SigtestError
from sigtest.report.lines import arms_lines
from sigtest.report.plots.canvas import BLUE, GREY, ORANGE, Axes, Chart, axes, literal, wrapped
from sigtest.report.plots.effects import rule_title, tested_part
from sigtest.state import AnalysisState

_POINTS, _ROW = 9, 12  # the font's size, and the height of a row of counts


def survival_chart(state: AnalysisState) -> Chart:
    """List each curve's steps, and its rows at risk at round times."""
    reader = state.trained.reader
    if reader.censoring is None:
        raise SigtestError(
            'kind="survival" is for a censored outcome, as in Surv(time, event) ~ x. Use '
            'plot("effects").'
        )
    groups = arms_lines(state.trained, tested_part(state))
    colours = (BLUE, GREY, ORANGE) if len(groups) > 2 else (BLUE, GREY)
    curves, counts = [], []
    for group, colour in zip(groups, colours, strict=False):
        for arm, curve in (("treated", group.treated.curve), ("control", group.control.curve)):
            if curve is not None:
                steps = {"time": curve.times, "survival": curve.survival, "at_risk": curve.at_risk}
                names = {"label": f"{group.label}, {arm}", "arm": arm, "colour": colour}
                table = pd.DataFrame({**names, **steps})
                curves.append(table.dropna().drop(columns="at_risk"))
                counts.append(table.iloc[:: curve.ticks].drop(columns="survival"))
    if not curves:
        raise SigtestError("This result holds no curves. Call test() on a frame in memory.")
    horizon = reader.censoring.horizon
    tables = {
        "curves": pd.concat(curves, ignore_index=True),
        "at_risk": pd.concat(counts, ignore_index=True),
        "axis": pd.DataFrame({"horizon": [float(horizon)]}),
    }
    texts = {
        "title": rule_title(state),
        "x": wrapped(f"{reader.outcome.with_unit} (dotted: the horizon, {horizon:g})"),
        "y": "Share without an event",
    }
    return Chart(tables, texts)


def draw_survival(chart: Chart, ax: Axes | None) -> Axes:
    """Draw a colour for each group, solid if treated, over a table of those still followed."""
    curves, counts = chart.tables["curves"], chart.tables["at_risk"]
    ax = axes(ax, 7.0, 4.2 + 0.17 * curves.label.nunique())
    for name, own in curves.groupby("label", sort=False):
        style = {"color": own.colour.iloc[0], "ls": "-" if own.arm.iloc[0] == "treated" else "--"}
        ax.step(own.time, own.survival, where="post", label=name, linewidth=1.5, **style)
    ax.axvline(chart.tables["axis"].horizon[0], color="black", linewidth=0.8, linestyle=":")

    def write(text: str, time: float, row: int, shift: float = 0, **style: str) -> None:
        below, place = -50 - _ROW * row, ax.get_xaxis_transform()
        ax.annotate(text, (time, 0), (shift, below), place, "offset points", size=_POINTS, **style)

    start = -8.0 - 0.3 * _POINTS * len(f"{counts.at_risk.max():,.0f}")
    write("Number at risk", 0, 0, start, ha="right", weight="bold")
    for row, (name, own) in enumerate(counts.groupby("label", sort=False), 1):
        write(str(name), 0, row, start, ha="right", color=own.colour.iloc[0])
        for time, count in zip(own.time, own.at_risk, strict=True):
            write(f"{count:,.0f}", time, row, ha="center")
    ax.set_xticks(counts.time.unique())
    ax.set(xlim=(0, None), ylim=(0, 1.02), ylabel=chart.texts["y"])
    ax.set_xlabel(literal(chart.texts["x"]))
    ax.set_title(literal(chart.texts["title"]), loc="left", fontsize="medium")
    ax.legend(frameon=False, fontsize=_POINTS)
    return ax

"""Kaplan-Meier curves by arm, in a panel for each group, with the numbers at risk."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sigtest.errors import SigtestError
from sigtest.report.labels import Labels, capitalized
from sigtest.report.lines import arms_lines
from sigtest.report.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    Axes,
    Chart,
    axes,
    has_layout,
    keep_inside,
    literal,
    refilled,
    room,
    set_title,
    wrapped,
)
from sigtest.report.plots.effects import has_no_finding, rule_title, tested_part
from sigtest.state import AnalysisState

_AT_RISK = "Number at risk"


def survival_chart(state: AnalysisState, labels: Labels) -> Chart:
    """List each curve's steps, where its rows were censored, and those at risk at round times."""
    reader = state.trained.reader
    if reader.censoring is None:
        raise SigtestError(
            'kind="survival" is for a censored outcome, as in Surv(time, event) ~ x. Use '
            'plot("effects").'
        )
    tested, found = tested_part(state), []
    groups = arms_lines(state.trained, tested)
    if has_no_finding(state):  # everyone comes first, and the candidate after it
        groups = [x for x in groups if x.group != "outside"]
    for group in groups:
        for arm, curve in (("treated", group.treated.curve), ("control", group.control.curve)):
            if curve is not None:
                steps = {"time": curve.times, "survival": curve.survival, "at_risk": curve.at_risk}
                is_marked = False if curve.censored is None else curve.censored > 0
                is_tick = np.arange(len(curve.times)) % curve.ticks == 0
                names = {"group": group.label, "arm": arm, "marked": is_marked, "tick": is_tick}
                found.append(pd.DataFrame({**steps, **names}))
    if not found:
        raise SigtestError("This result holds no curves. Call test() on a frame in memory.")
    # A curve reaches the step in which its last row was censored.
    table = pd.concat(
        [x.assign(survival=x.survival.ffill(limit=1)) for x in found], ignore_index=True
    )
    keys, horizon = ["group", "arm", "time"], float(reader.censoring.horizon)
    arms = {"arm": ["treated", "control"], "colour": [BLUE, ORANGE]}
    arm_names = [wrapped(name, 22, 1) for name in labels.arms(reader.roles.arms)]
    tables = {
        "curves": table[[*keys, "survival"]].dropna(),
        "censored": table.loc[table.marked, [*keys, "survival"]].dropna(),
        "at_risk": table.loc[table.tick, [*keys, "at_risk"]],
        "arms": pd.DataFrame({**arms, "label": arm_names}),
        "axis": pd.DataFrame({"horizon": [horizon]}),
    }
    time = labels(reader.outcome.with_unit)
    note = f"Dotted: the horizon, {labels.duration(reader, horizon)}."
    note += " Ticks: censoring." * bool(len(tables["censored"]))
    if tested.details and tested.details.chances_differ:
        note += " Weighted by the chance of treatment."
    if has_no_finding(state) and len(groups) > 1:
        note += " The best of many candidates has separated curves even if nothing works."
    texts = {
        "title": rule_title(state, labels),
        "x": wrapped(capitalized(time) if time == labels.time_unit(reader) else time, 40),
        "y": "Share without an event",
        "note": note,
    }
    return Chart(tables, texts)


def draw_survival(chart: Chart, ax: Axes | None) -> Axes:
    """Draw the groups side by side, and return the axes of the first."""
    groups, texts = chart.tables["curves"].group.unique(), chart.texts
    inches = room(ax, 5.4 if len(groups) == 1 else 7.2)
    points = float(np.clip(9 * inches / (1.2 + 2.1 * len(groups)), 5.5, 9))
    names = [_AT_RISK, *chart.tables["arms"].label]
    indent = points * (0.9 + 0.3 * len(f"{chart.tables['at_risk'].at_risk.max():,}"))
    panels = _divided(axes(ax, inches, 4.3), len(groups))
    for panel, group in zip(panels, groups, strict=True):
        _draw_group(panel, chart, group, points)
        panel.tick_params(labelsize=points, labelleft=panel is panels[0])
    first = panels[0]
    colours = ["black", *chart.tables["arms"].colour]
    left = 0.0
    for row, (name, colour) in enumerate(zip(names, colours, strict=True)):
        weight = "normal" if row else "bold"
        text = _below(
            first, literal(name), (0, row, -indent), points, ha="right", color=colour, weight=weight
        )
        left = max(left, indent + text.get_window_extent().width * 72 / first.figure.dpi)
    note = refilled(texts["note"], inches, points - 1)
    _below(first, note, (0, 3.3, -left), points, color=GREY, size=points - 1).set_in_layout(False)
    _below(first, " \n" * note.count("\n") + " ", (0, 3.3, 0), points)  # keeps its height free
    first.set_ylabel(texts["y"], size=points + 1)
    first.legend(frameon=False, fontsize=points, loc="best")
    title = refilled(texts["title"], inches, points + 1)
    set_title(first, title, points + 1, left, pad=2.4 * points)
    if not has_layout(first) or first.get_subplotspec() is None:
        keep_inside(*panels)
    return first


def _divided(ax: Axes, count: int) -> list[Axes]:
    """Share the place of some axes with further ones."""
    figure, place = ax.figure, ax.get_subplotspec()
    if place is None:
        others = [figure.add_axes(ax.get_position(), sharey=ax) for _ in range(1, count)]
    elif has_layout(ax) and count > 1:
        grid = place.subgridspec(1, count)
        ax.set_subplotspec(grid[0])
        others = [figure.add_subplot(grid[k], sharey=ax) for k in range(1, count)]
    else:
        others = [figure.add_subplot(place, sharey=ax) for _ in range(1, count)]
    return [ax, *(axes(other, 0, 0) for other in others)]


def _draw_group(ax: Axes, chart: Chart, group: str, points: float) -> None:
    for row, (arm, colour, name) in enumerate(chart.tables["arms"].to_numpy(), 1):
        curve, marks, counts = (
            table[(table.group == group) & (table.arm == arm)]
            for table in map(chart.tables.__getitem__, ("curves", "censored", "at_risk"))
        )
        style = {"color": colour, "linestyle": "-" if arm == "treated" else (0, (4, 1.2))}
        ax.step(
            curve.time, curve.survival, where="post", label=literal(name), linewidth=1.3, **style
        )
        ax.plot(marks.time, marks.survival, "|", color=colour, markersize=4.5, markeredgewidth=0.5)
        for time, count in zip(counts.time, counts.at_risk, strict=True):
            _below(ax, f"{count:,}", (time, row, 0), points, ha="center")
    ax.axvline(chart.tables["axis"].horizon[0], color="black", linewidth=0.8, linestyle=":")
    ax.set_xticks(chart.tables["at_risk"].time.unique())
    ax.set(xlim=(0, 1.02 * chart.tables["curves"].time.max() or None), ylim=(0, 1.02))
    ax.set_xlabel(literal(chart.texts["x"].replace("\n", " ")), size=points + 1)
    where = "axes fraction", "offset points"
    ax.annotate(group, (0.5, 1), (0, 5), *where, ha="center", size=points, weight="bold")


def _below(
    ax: Axes, text: str, place: tuple[float, float, float], points: float, **style: object
) -> Axes:
    """Write under the axis: at a time, in a row of the table, and so many points to the right."""
    time, row, shift = place
    offset, where = (shift, -10 - points * (3 + 1.35 * row)), ax.get_xaxis_transform()
    style = {"size": points, "va": "top", "annotation_clip": False, **style}
    return ax.annotate(text, (time, 0), offset, where, "offset points", **style)

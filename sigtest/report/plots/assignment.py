"""For a manager: who gets which arm, and what that earns beside each single arm."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sigtest.assignment_state import AssignmentState
from sigtest.report.assignment import (
    arm_names,
    gain_words,
    gains,
    named_policy,
    rival,
    single_arm,
    tested_value,
    verdict,
)
from sigtest.report.labels import Labels, capitalized
from sigtest.report.numbers import (
    Format,
    common_format,
    format_interval,
    interval_alpha,
    p_equals,
    percent,
    printed_pvalue,
)
from sigtest.report.plots.canvas import (
    BLUE,
    GREY,
    LIGHT,
    Axes,
    Chart,
    axes,
    has_layout,
    keep_inside,
    label,
    literal,
    refilled,
    room,
    set_note,
    set_title,
    wrapped,
)
from sigtest.rules.boxes import BoxRule

_WIDTH, _STEP = 7.5, 0.42  # inches, of the figure and of a row


def assignment_chart(state: AssignmentState, labels: Labels) -> Chart:
    """Return the arms' shares above the gains. `y` counts rows from the top."""
    tested, names = tested_value(state), arm_names(state, labels)
    policy, alpha = named_policy(state, labels), interval_alpha(state.trained.plan.alpha)
    number = common_format([x.estimate.se for x in gains(state)[:-1]], 2)
    shares, earned = _shares(state, labels), _earned(state, labels, number)
    by_model = "" if isinstance(policy.model, BoxRule) else f": {policy.lines()[0]}"
    heading = wrapped(f"Who gets what{by_model}", 72, 2)
    lines = shares.who.str.count("\n") + (shares.who != "")
    tops = 0.9 + 0.4 * heading.count("\n") + np.append(0, np.cumsum(0.8 + 0.42 * lines))
    ends = np.append(earned[["estimate", "low", "high"]].to_numpy(float), 0.0)
    low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    span = high - low or 1.0
    layout = {"low": low - 0.02 * span, "high": high + 0.16 * span, "heading": tops[-1] + 0.1}

    note = (
        f"Lines are {percent(1 - alpha)} intervals, from {tested.counts.rows:,} rows that the "
        "assignment was not learned from."
    )
    if interval := format_interval(*tested.over_single.interval(alpha), number):
        note += (
            f" Its gain over {rival(state, labels)} is {number(tested.over_single.value)} "
            f"{interval}, with one-sided {p_equals(printed_pvalue(state.pvalue))}."
        )
    return Chart(
        {
            "shares": shares.assign(y=tops[:-1]),
            "gains": earned.assign(y=tops[-1] + 1.0 + np.arange(len(earned))),
            "layout": pd.DataFrame([layout]),
        },
        {
            "title": wrapped(verdict(state, labels), 75),
            "shares": heading,
            "gains": f"What it earns, against {wrapped(names[0], 30, 1)} for all",
            "x": wrapped(f"{capitalized(gain_words(state, labels))}, per head", 70, 2),
            "note": wrapped(note, 95, 4),
        },
    )


def _shares(state: AssignmentState, labels: Labels) -> pd.DataFrame:
    policy, rows = named_policy(state, labels), []
    is_tree = isinstance(policy.model, BoxRule)
    words = policy.recipients(joined=True) if is_tree else {}
    for k in (*range(1, len(policy.arms)), 0):
        share = tested_value(state).arms[k].share
        who = wrapped(" ".join(words.get(k, ["nobody"])), 72) if is_tree else ""
        rows.append((wrapped(policy.arms[k], 22, 2), share, k > 0, f"{share:.0%}", who))
    return pd.DataFrame(rows, columns=["label", "share", "treated", "text", "who"])


def _earned(state: AssignmentState, labels: Labels, number: Format) -> pd.DataFrame:
    """Give each single arm to as many as the budget allows, so that the bars can be compared."""
    tested, alpha = tested_value(state), interval_alpha(state.trained.plan.alpha)
    found = [("The assignment", tested.over_control, 1.0)]
    for name, arm in zip(arm_names(state, labels)[1:], tested.arms[1:], strict=True):
        found.append((single_arm(name, tested.single_share), arm.for_all, tested.single_share))
    table = pd.DataFrame(
        [share * np.array([x.value, *x.interval(alpha)]) for _, x, share in found],
        columns=["estimate", "low", "high"],
    )
    names = [wrapped(name, 22, 2) for name, *_ in found]
    return table.assign(label=names, main=table.index == 0, text=table.estimate.map(number))


def draw_assignment(chart: Chart, ax: Axes | None) -> Axes:
    """Draw the shares across the top of the axes, and the gains on their scale below."""
    shares, earned, texts = chart.tables["shares"], chart.tables["gains"], chart.texts
    layout, places = chart.tables["layout"].iloc[0], earned.y.to_numpy()
    inches, is_own = room(ax, _WIDTH), ax is None
    ax = axes(ax, _WIDTH, 1.5 + _STEP * places[-1])
    across = ax.get_yaxis_transform()
    small = {"size": 9, "transform": across}
    for y, heading in ((0, texts["shares"]), (layout.heading, texts["gains"])):
        ax.text(0, y - 0.15, literal(heading), weight="bold", va="top", **small)
    for y, row in zip(shares.y, shares.itertuples(), strict=True):
        for width, color in ((1, "#f0f0f0"), (row.share, BLUE if row.treated else LIGHT)):
            ax.fill_between([0, 0.9 * width], y - 0.2, y + 0.2, color=color, lw=0, transform=across)
        ax.text(1, y, row.text, ha="right", va="center", **small)
        ax.text(0, y + 0.3, literal(row.who), va="top", color="#333333", **{**small, "size": 8.5})

    colors = np.where(earned.main, BLUE, LIGHT)
    ax.barh(places, earned.estimate.fillna(0), 0.5, color=colors)
    ax.hlines(places, earned.low, earned.high, color="black", lw=1)
    ax.vlines(0, places[0] - 0.5, places[-1] + 0.5, color=GREY, lw=0.8)
    for y, text in zip(places, earned.text, strict=True):
        ax.text(1, y, text, ha="right", va="center", **small)
    ax.set(xlim=(layout.low, layout.high), ylim=(places[-1] + 0.6, -0.4))
    names = [label(x, 22, 2) for x in (*shares.label, *earned.label)]
    ax.set_yticks([*shares.y, *places], names, size=9)
    ax.tick_params(axis="y", length=0)
    ax.tick_params(axis="x", labelsize=9)
    ax.spines["left"].set_visible(False)
    ax.set_xlabel(literal(texts["x"]), size=9)
    set_title(ax, texts["title"] and refilled(texts["title"], 0.8 * inches, 10))
    set_note(ax, refilled(texts["note"], 0.8 * inches, 8))
    if not is_own and not has_layout(ax):
        keep_inside(ax)
    return ax

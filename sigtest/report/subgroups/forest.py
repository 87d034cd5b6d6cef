"""The forest plot of a subgroup table, as medical journals print it."""

from __future__ import annotations

import math
import re

import numpy as np
import pandas as pd

from sigtest.errors import SigtestError, brief
from sigtest.report.document import Style
from sigtest.report.labels import Labels, capitalized
from sigtest.report.numbers import percent
from sigtest.report.plots.canvas import BLUE, ORANGE, Axes, Chart, axes, literal, wrapped
from sigtest.report.subgroups.axis import choose_axis
from sigtest.report.subgroups.notes import verdict
from sigtest.report.subgroups.record import Record
from sigtest.report.subgroups.sheet import DIGITS, Sheet
from sigtest.report.subgroups.words import arms_caption, measure, model_terms

_MOST_LINES = 600
# In points: the font, a line, a character, the space between columns, and the forest itself.
_FONT, _LINE, _CHARACTER, _GAP, _FOREST = 8, 12.5, 4.9, 11, 165
_FAVOURS = 13  # points for the labels below the axis
_LONGEST_LINE = 125  # characters of the caption, which fit on R's usual device
_BAND, _INDENT = "#eef1f5", "\u2003"


def forest_chart(
    record: Record,
    labels: Labels,
    shrunken: bool,
    title: object,
    xlim: object = None,
    favours: object = None,
) -> Chart:
    """Lay the plot out.

    `cells` are texts, on `line`s that count down from 0, and so many `points` beyond the forest's
    left or right `side`. `marks` are the estimates, with limits that are cut off at the axis.
    """
    sheet = Sheet.of(record, Style(labels, DIGITS), shrunken)
    if len(sheet.levels) > _MOST_LINES:
        raise SigtestError(
            f"The plot would have {len(sheet.levels):,} lines; the limit is {_MOST_LINES}. Merge "
            "rare levels or take fewer variables, or read the rows in tidy()."
        )
    is_ratio, everyone = record.findings.is_ratio, record.findings.everyone
    name = measure(record, labels)
    total = everyone.treated.rows + everyone.control.rows
    rows = []
    for line, x in ((k, x) for k, x in enumerate(sheet.levels) if x is not None):
        share, shift = (x.treated.rows + x.control.rows) / total, 0.19 * (shrunken and line > 0)
        rows.append(("own" if line else "everyone", line - shift, share, *x.own))
        rows += [("shrunken", line + shift, share, *x.shrunken)] * bool(shift)
    marks = pd.DataFrame(rows, columns=["kind", "line", "share", "estimate", "low", "high"])
    ticks, low, high = choose_axis(marks, is_ratio, xlim)
    marks = marks.assign(
        estimate=marks.estimate.where(marks.estimate.between(low, high)),
        low=marks.low.clip(low, high),
        high=marks.high.clip(low, high),
        runs_left=marks.low < low,
        runs_right=marks.high > high,
    )
    cells, left, right = _cells(record, labels, sheet, name if is_ratio else "Difference", shrunken)
    starts = [k for k, x in enumerate(sheet.levels) if x is None] + [len(sheet.levels)]
    axis = {"low": low, "high": high, "null": float(is_ratio), "everyone": marks.estimate[0]}
    sizes = {"left": left, "right": right, "forest": _FOREST, "font": _FONT, "line": _LINE}
    tables = {
        "cells": cells,
        "marks": marks,
        "bands": pd.DataFrame({"start": starts[:-1:2], "end": starts[1::2]}) - 0.5,
        "ticks": pd.DataFrame({"at": ticks, "text": [_minus(f"{x:,.10g}") for x in ticks]}),
        "axis": pd.DataFrame([{**axis, **sizes, "lines": len(sheet.levels)}]),
    }
    key = f"Dashed: everyone's estimate. Squares grow with the number of {Style(labels).rows}."
    key += " Each interval stands alone."
    key += " Circles: shrunken estimates." * shrunken
    finding = " ".join(verdict(record, Style(labels, DIGITS, in_print=True)))
    if record.findings.model:
        key = f"{capitalized(model_terms(record, labels))}. {key}"
    width = min(int((left + _FOREST + right) / _CHARACTER), _LONGEST_LINE)
    texts = {
        "title": wrapped(labels.outcome(record.trained.reader), int(0.75 * width)),
        "x": wrapped(name + " (log scale)" * is_ratio, 70, 1),
        "caption": "\n".join(wrapped(x, width) for x in (finding, key)),
        "scale": "log" if is_ratio else "linear",
        **dict(zip(("favours_left", "favours_right"), _favours(favours), strict=True)),
    }
    return Chart(tables, texts).titled(title)


def _favours(given: object) -> tuple[str, ...]:
    if given is None:
        return "", ""
    if (
        isinstance(given, list | tuple)
        and len(given) == 2
        and all(isinstance(x, str) for x in given)
    ):
        return tuple(given)
    raise SigtestError(
        f"favours must be two texts, for the left and the right of no effect, not {brief(given)}. "
        'An example is "Drug better" and "Placebo better".'
    )


def _minus(text: str) -> str:
    return re.sub(r"(?<!e)-", "\u2212", text).replace("inf", "\u221e")


def _cells(
    record: Record, labels: Labels, sheet: Sheet, name: str, shrunken: bool
) -> tuple[pd.DataFrame, float, float]:
    """Place the texts, and return the room that they take on either side."""
    rows = sheet.grid.rows
    counts = arms_caption(record, labels)
    interval = percent(1 - record.trained.plan.alpha)

    def column(header: str, *places: int) -> list[str]:
        cells = (" ".join(row.cells[k] for k in places).strip() for row in rows)
        return [header, *map(_minus, cells)]

    names = (x.label.replace(">=", "≥").replace("<=", "≤") for x in rows)
    words = [_INDENT * x.is_detail + wrapped(y, 44, 1) for x, y in zip(rows, names, strict=True)]
    left = [column(f"{wrapped(sheet.grid.header[k + 1], 18, 2)}\n{counts}", k) for k in (1, 0)]
    right = [column(f"{name}\n[{interval} CI]", 2, 3)]
    right += [column(f"Shrunken\n[{interval} CI]", 4, 5)] * shrunken
    right += [column("p for\ninteraction", -2)]
    right += [column("Adjusted\np", -1)] * (len(record.findings.modifiers) > 1)

    def width(texts: list[str]) -> float:
        header = 1.12 * max(map(len, texts[0].split("\n")))  # in bold
        return _CHARACTER * max(header, *map(len, texts[1:]))

    found: list[tuple[object, ...]] = []
    room = {"left": _GAP / 2, "right": 0.0}

    def place(texts: list[str], side: str, points: float, align: str) -> None:
        is_bold = [True, *(x.is_main and align == "left" for x in rows)]
        each = enumerate(zip(texts, is_bold, strict=True), -1)
        found.extend((k, side, points, align, text, bold) for k, (text, bold) in each if text)

    for texts in left:
        place(texts, "left", room["left"] + _GAP / 2, "right")
        room["left"] += 1.06 * width(texts) + _GAP
    room["left"] += 1.06 * width(["Subgroup", *words])
    place(["Subgroup", *words], "left", room["left"], "left")
    for texts in right:
        room["right"] += width(texts) + _GAP
        place(texts, "right", room["right"], "right")
    cells = pd.DataFrame(found, columns=["line", "side", "points", "align", "text", "bold"])
    return cells, room["left"] + _GAP / 2, room["right"] + _GAP / 2


def draw_table(chart: Chart, ax: Axes | None) -> Axes:
    """Draw the forest in the axes, and the columns of text to either side of them."""
    tables, texts, axis = chart.tables, chart.texts, chart.tables["axis"].iloc[0]
    top = _LINE * (3.8 + 1.2 * len(texts["title"].splitlines()))
    lower = _FAVOURS * bool(texts["favours_left"] or texts["favours_right"])
    bottom = lower + _LINE * (3.4 + len(texts["caption"].splitlines()))
    width, height = axis.left + _FOREST + axis.right, top + _LINE * axis.lines + bottom
    is_own = ax is None
    ax = axes(ax, width / 72, height / 72)
    if is_own:
        ax.figure.set_layout_engine("none")
        ax.set_position(
            (axis.left / width, bottom / height, _FOREST / width, _LINE * axis.lines / height)
        )
    ax.set_xscale(texts["scale"])
    ax.set(xlim=(axis.low, axis.high), ylim=(axis.lines - 0.5, -0.5), yticks=[])
    ax.set_xticks(tables["ticks"]["at"], tables["ticks"].text, size=_FONT)
    ax.set_xlabel(literal(texts["x"]), size=_FONT, labelpad=4 + lower)
    ax.minorticks_off()
    ax.spines["left"].set_visible(False)
    ax.patch.set_visible(False)
    ax.axvline(axis.null, color="black", linewidth=0.7)
    ax.axvline(axis.everyone, color=BLUE, linewidth=0.7, linestyle="--")
    _draw_bands(ax, tables["bands"], axis.left, axis.right)
    _draw_marks(ax, tables["marks"])

    def write(
        text: str, at: tuple[float, float], offset: tuple[float, float], **style: object
    ) -> None:
        where = ax.get_yaxis_transform(), "offset points"
        ax.annotate(literal(text), at, offset, *where, annotation_clip=False, **style)

    for cell in tables["cells"].to_dict("records"):
        is_right, is_header = cell["side"] == "right", cell["line"] < 0
        at = float(is_right), max(cell["line"], -0.5)
        offset = cell["points"] * (1 if is_right else -1), 3 * is_header
        style = {"ha": cell["align"], "va": "bottom" if is_header else "center_baseline"}
        write(
            cell["text"], at, offset, size=_FONT, weight="bold" if cell["bold"] else None, **style
        )
    for sign, side, other in ((-1, "left", "right"), (1, "right", "left")):
        if text := literal(texts[f"favours_{side}"]):
            text = f"\u2190 {text}" if sign < 0 else f"{text} \u2192"
            where = ax.get_xaxis_transform(), "offset points"
            ax.annotate(
                text, (axis.null, 0), (4 * sign, -19), *where, size=_FONT, ha=other, va="top"
            )
    start = _GAP / 2 - axis.left
    write(
        texts["caption"],
        (0, axis.lines - 0.5),
        (start, -3 * _LINE - lower),
        size=_FONT - 0.5,
        va="top",
    )
    title = ax.set_title(
        literal(texts["title"]), loc="left", size=10, weight="bold", pad=3.1 * _LINE
    )
    title.set_transform(title.get_transform() + _moved(ax, start))
    return ax


def _moved(ax: Axes, points: float) -> object:
    from matplotlib.transforms import ScaledTranslation

    return ScaledTranslation(points / 72, 0, ax.figure.dpi_scale_trans)


def _draw_bands(ax: Axes, bands: pd.DataFrame, left: float, right: float) -> None:
    """Shade every other variable and rule off the header, across the columns of text too."""
    from matplotlib.patches import Rectangle

    # The forest's width may change with the layout, so copies of it are moved out to either end.
    moves = np.linspace(-left, right, math.ceil((left + right) / _FOREST * 3) + 1)
    for move in moves:
        where = ax.get_yaxis_transform() + _moved(ax, move)
        style = {"transform": where, "clip_on": False, "in_layout": False}
        for start, end in bands.to_numpy():
            ax.add_artist(Rectangle((0, start), 1, end - start, fc=_BAND, zorder=0, **style))
        ax.add_artist(Rectangle((0, -0.5), 1, 0, ec="black", linewidth=0.7, **style))


def _draw_marks(ax: Axes, marks: pd.DataFrame) -> None:
    for kind, rows in marks.groupby("kind"):
        colour = ORANGE if kind == "shrunken" else BLUE
        style = {"color": colour, "zorder": 3, "clip_on": False}
        if kind == "everyone":
            ((line, middle, low, high),) = rows[["line", "estimate", "low", "high"]].to_numpy()
            ax.fill([low, middle, high, middle], line + np.array([0, 0.36, 0, -0.36]), **style)
        else:
            ax.hlines(rows.line, rows.low, rows.high, linewidth=0.9, **style)
            shape, area = ("o", 10) if kind == "shrunken" else ("s", 5 + 42 * rows.share)
            ax.scatter(rows.estimate, rows.line, area, marker=shape, linewidths=0, **style)
        for end, runs, arrow in (
            (rows.low, rows.runs_left, "<"),
            (rows.high, rows.runs_right, ">"),
        ):
            ax.scatter(end[runs], rows.line[runs], 14, marker=arrow, linewidths=0, **style)

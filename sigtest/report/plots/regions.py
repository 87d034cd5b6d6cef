"""The rule over one or two covariates, with rows as points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.errors import Notes, SigtestError, brief, counted, listing, suggestion
from sigtest.models.base import predict
from sigtest.report.labels import Labels
from sigtest.report.plots.canvas import (
    BLUE,
    GREY,
    LIGHT,
    ORANGE,
    Axes,
    Chart,
    axes,
    literal,
    refilled,
    room,
    set_note,
    set_title,
    tint,
    wrapped,
)
from sigtest.rules.boxes import BoxRule
from sigtest.rules.policy import Policy
from sigtest.rules.thresholds import threshold_between
from sigtest.rules.words import value_words
from sigtest.state import AnalysisState
from sigtest.tables.columns import NUMBER
from sigtest.tables.features import Feature, Features
from sigtest.tables.frames import as_frame

_AVERAGED_ROWS = 40
_MOST_TICKS = 20
_FEW_VALUES = 10  # fewer are jittered, and each gets a tick


@dataclass(frozen=True)
class _Axis:
    """One covariate's axis: its cells, the value that stands for each, and where the rows lie."""

    position: int
    feature: Feature
    edges: Array
    centers: Array
    points: Array
    few: Array | None = None

    @classmethod
    def of(cls, rows: Features, j: int, cells: int, cuts: Array | None) -> _Axis:
        feature, values = rows.columns[j], rows.column(j)
        if np.isnan(values).all():
            raise SigtestError(f"{feature.name!r} has no values in these rows. Plot another.")
        distinct = np.unique(values[~np.isnan(values)])
        if feature.categorical or len(distinct) < _FEW_VALUES:
            centers = np.arange(len(feature.levels), dtype=float) if feature.levels else distinct
            step = np.diff(centers).min() if len(centers) > 1 else 1.0
            between = (centers[1:] + centers[:-1]) / 2
            edges = np.r_[centers[0] - step / 2, between, centers[-1] + step / 2]
            jitter = np.random.default_rng(j).uniform(-0.3, 0.3, len(values)) * step
            return cls(j, feature, edges, centers, values + jitter, distinct)
        margin = 0.02 * (distinct[-1] - distinct[0])
        low, high = distinct[0] - margin, distinct[-1] + margin
        if cuts is None:
            edges = np.unique(np.linspace(low, high, cells + 1))
        else:
            edges = np.unique(np.r_[low, cuts[(low < cuts) & (cuts < high)], high])
        centers = (edges[1:] + edges[:-1]) / 2
        if cuts is not None:  # a cell such as x = 1 has no width, and only its lower edge is in it
            centers = np.where(centers < edges[1:], centers, edges[:-1])
        return cls(j, feature, edges, centers, values)

    def ticks(self) -> pd.DataFrame:
        """List the marks on the axis, or none where those of plain numbers will do."""
        feature = self.feature
        ticks: Array = np.empty(0)
        names = []
        if feature.categorical:
            ticks = np.arange(0, len(feature.levels), -(-len(feature.levels) // _MOST_TICKS))
            names = [wrapped(feature.levels[k], 24, 2) for k in ticks]
        elif feature.kind != NUMBER:
            ends = np.linspace(self.edges[0], self.edges[-1], 10).reshape(5, 2)
            ticks = np.array([threshold_between(a, b + 1, feature.kind) for a, b in ends])
            names = [value_words(float(tick), feature.kind) for tick in ticks]
        elif self.few is not None:
            ticks, names = self.few, [f"{value:g}" for value in self.few]
        return pd.DataFrame({"at": ticks.astype(float), "label": names})


def regions_chart(state: AnalysisState, labels: Labels, variables: object, data: object) -> Chart:
    """Cut the plane into cells with the rule's value, or its average over other covariates."""
    policy = state.trained.policy
    chosen, rows = _chosen(policy, variables), _rows(state, data)
    exact = policy.needs() <= set(chosen)
    fineness = 300 if len(chosen) == 1 else 150 if exact else 50
    shown = [_Axis.of(rows, j, fineness, _cuts(policy, j)) for j in chosen]
    surface = _surface(policy, rows.thinned(1 if exact else _AVERAGED_ROWS), shown)
    values = predict(policy.model, rows)
    x, y = shown[0].points, shown[1].points if len(shown) == 2 else values
    names = _side_names(policy)
    sides = np.sign(values).astype(int)
    points = pd.DataFrame({"x": x, "y": y, "side": sides, "group": np.array(names)[sides]})

    cells = {"value": surface.ravel()}
    for name, part in (("min", slice(None, -1)), ("max", slice(1, None))):
        corners = np.meshgrid(*(axis.edges[part] for axis in shown))
        cells |= {axis + name: grid.ravel() for axis, grid in zip("xy", corners, strict=False)}
    tables = {"points": points.dropna(), "cells": pd.DataFrame(cells)}
    texts = {"y": _value_name(policy), "fill": _value_name(policy)}
    for name, axis in zip("xy", shown, strict=False):
        tables[f"{name}_ticks"], texts[name] = axis.ticks(), wrapped(labels(axis.feature.name), 45)
    tables["scale"] = pd.DataFrame(
        {"low": [-float(policy.heterogeneity)], "depth": [0.7 if policy.weighted else 0.35]}
    )
    notes = [] if exact else ["Shading averages over the other covariates."]
    if len(shown) == 1 and shown[0].few is not None:
        tables["bars"], texts["y"], notes = _bars(shown[0], rows, points), "Share of rows (%)", []
    if hidden := int(np.isnan(x + y).sum()):
        notes.append(f"Not shown: {counted(hidden, 'row')} with a missing value.")
    return Chart(tables, {**texts, "note": "\n".join(notes), "title": ""})


def _bars(axis: _Axis, rows: Features, points: pd.DataFrame) -> pd.DataFrame:
    """Stack the rule's groups at each of a covariate's few values."""
    counts = points.assign(x=rows.column(axis.position)).groupby(["x", "side", "group"]).size()
    bars = (100 * counts / counts.sum()).rename("height").reset_index()
    bars = bars.sort_values(["x", "side"], ascending=[True, False])
    width = 0.6 * (
        axis.edges[1] - axis.edges[0] if len(axis.centers) < 2 else np.diff(axis.centers).min()
    )
    return bars.assign(top=bars.groupby("x").height.cumsum(), width=width)


def draw_regions(chart: Chart, ax: Axes | None) -> Axes:
    """Shade the cells, and draw the rows as points."""
    cells, is_plane = chart.tables["cells"], "y_ticks" in chart.tables
    ax = axes(ax, 6.4, 4.6 if is_plane else 3.2)
    if "bars" in chart.tables:
        _stack(ax, chart.tables["bars"])
    else:
        _scatter(ax, chart.tables["points"])
        (_plane if is_plane else _line)(ax, chart)
    where = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    ax.legend(
        ncols=3, frameon=False, fontsize="small", columnspacing=0.8, handletextpad=0.3, **where
    )
    _mark(ax.xaxis, chart.tables["x_ticks"], slanted=True)
    ax.set(xlabel=literal(chart.texts["x"]), ylabel=literal(chart.texts["y"]))
    ax.set_xlim(cells.xmin.min(), cells.xmax.max())
    set_title(ax, refilled(chart.texts["title"], room(ax, 0) / 1.25, 10), pad=22)
    set_note(ax, chart.texts["note"])
    return ax


def _cuts(policy: Policy, j: int) -> Array | None:
    """List where a tree's value can change along a feature. For other rules that is anywhere."""
    if not isinstance(policy.model, BoxRule):
        return None
    own = (x for box in policy.model.boxes for x in box.conditions if x.feature == j)
    return np.array([bound for x in own for bound in (x.low, x.high)])


def _chosen(policy: Policy, variables: object) -> list[int]:
    names = [feature.name for feature in policy.features]
    if not names:
        raise SigtestError('There are no covariates to draw the rule over. Use plot("effects").')
    if variables is None:
        order = np.argsort(-policy.importance, kind="stable").tolist()
        return order[: 2 if len(names) == 2 or len(policy.needs()) > 1 else 1]
    wanted = list(variables) if isinstance(variables, list | tuple) else [variables]
    for name in wanted:
        if not isinstance(name, str) or name not in names:
            raise SigtestError(
                f"{brief(name)} is not a covariate of the rule.{suggestion(name, names)} "
                f"They are {listing(names)}."
            )
    if len(wanted) not in (1, 2) or len(set(wanted)) < len(wanted):
        raise SigtestError("variables must name one covariate, or two different ones.")
    return [names.index(str(name)) for name in wanted]


def _rows(state: AnalysisState, data: object) -> Features:
    if data is not None:
        return state.trained.policy.read(as_frame(data), Notes())[0].preview()
    if state.rows is None:
        raise SigtestError('This result holds no rows. Pass some, as in plot("rule", data=df).')
    return state.rows.preview


def _surface(policy: Policy, rows: Features, shown: list[_Axis]) -> Array:
    """Average the rule over the rows, with the shown covariates set to each cell in turn."""
    grids = np.meshgrid(*(axis.centers for axis in shown))
    total = np.zeros(grids[0].size)
    for row in rows.block(slice(0, len(rows))).T:
        arrays = [np.broadcast_to(value, total.size) for value in row]
        for axis, grid in zip(shown, grids, strict=True):
            arrays[axis.position] = grid.ravel()
        total += predict(policy.model, Features(rows.columns, tuple(arrays), total.size))
    return total.reshape(grids[0].shape) / len(rows)


def _side_names(policy: Policy) -> list[str]:
    """Name the rows whose value has the sign 0, 1 and -1."""
    first, second = policy.sides
    if policy.heterogeneity:
        return ["neutral", first, second]
    return ["no weight", "has weight"] if policy.weighted else [second, first]


def _mark(axis: Any, ticks: pd.DataFrame, slanted: bool) -> None:
    if len(ticks):
        names = list(map(literal, ticks.label))
        crowded = slanted and max(map(len, names)) * len(names) > 55
        axis.set_ticks(ticks["at"], names, **({"rotation": 35, "ha": "right"} if crowded else {}))


def _scatter(ax: Axes, points: pd.DataFrame) -> None:
    for side, colour, marker in ((1, BLUE, "o"), (0, GREY, "x"), (-1, ORANGE, "v")):
        if len(own := points[points.side == side]):
            style = {"color": colour, "marker": marker, "linewidths": 0.6 * (marker == "x")}
            ax.scatter(own.x, own.y, s=10, alpha=0.7, label=own.group.iloc[0], zorder=3, **style)


def _stack(ax: Axes, bars: pd.DataFrame) -> None:
    for side, colour in ((1, BLUE), (0, LIGHT), (-1, ORANGE)):
        if len(own := bars[bars.side == side]):
            bottom, name = own.top - own.height, own.group.iloc[0]
            ax.bar(own.x, own.height, own.width, bottom, color=colour, label=name)


def _plane(ax: Axes, chart: Chart) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    cells, (low, depth) = chart.tables["cells"], chart.tables["scale"].iloc[0]
    tints = [tint(value, depth) for value in range(int(low), 2)]
    colours = LinearSegmentedColormap.from_list("rule", tints, 255)
    x, y = np.union1d(cells.xmin, cells.xmax), np.union1d(cells.ymin, cells.ymax)
    surface = cells.value.to_numpy().reshape(len(y) - 1, len(x) - 1)
    mesh = ax.pcolormesh(x, y, surface, cmap=colours, vmin=low, vmax=1, rasterized=True)
    _mark(ax.yaxis, chart.tables["y_ticks"], slanted=False)
    if (surface != surface.round()).any():
        ax.figure.colorbar(mesh, ax=ax, label=chart.texts["fill"])


def _line(ax: Axes, chart: Chart) -> None:
    cells = chart.tables["cells"]
    edges, values = np.union1d(cells.xmin, cells.xmax), cells.value.to_numpy()
    for part, sign in ((values.clip(min=0), 1), (values.clip(max=0), -1)):
        ax.stairs(part, edges, fill=True, color=tint(sign))
    ax.set_ylim(chart.tables["scale"].low[0] - 0.06, 1.06)


def _value_name(policy: Policy) -> str:
    if policy.weighted:
        return "Weight"
    if policy.heterogeneity:
        return "Share high minus share low"
    return "Share switched" if policy.reference else "Share selected"

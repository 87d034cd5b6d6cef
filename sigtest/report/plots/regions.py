"""The rule over one or two covariates, with rows as points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sigtest.analysis.record import Record
from sigtest.analysis.testing import preview
from sigtest.data.columns import NUMBER
from sigtest.data.features import Feature, Features
from sigtest.data.frames import as_frame
from sigtest.errors import SigtestError, brief, counted, listing, suggestion
from sigtest.kernels.compiler import Array
from sigtest.models.base import predict
from sigtest.report.plots.canvas import BLUE, GREY, ORANGE, axes, label, tint
from sigtest.rules.selector import Selector
from sigtest.rules.thresholds import threshold_between
from sigtest.rules.words import value_words

_AVERAGED_ROWS = 40
_MOST_TICKS = 20
_FEW_VALUES = 10  # fewer are jittered, and each gets a tick


@dataclass(frozen=True)
class _Axis:
    """One covariate's axis: the edges of its cells, and where the rows lie on it."""

    position: int
    feature: Feature
    edges: Array
    points: Array
    few: Array | None = None

    @classmethod
    def of(cls, rows: Features, j: int, cells: int) -> _Axis:
        feature, values = rows.columns[j], rows.column(j)
        if np.isnan(values).all():
            raise SigtestError(f"{feature.name!r} has no values in these rows. Plot another.")
        distinct = np.unique(values[~np.isnan(values)])
        if feature.categorical or len(distinct) < _FEW_VALUES:
            step = 1.0 if feature.categorical or len(distinct) < 2 else np.diff(distinct).min()
            values = values + np.random.default_rng(j).uniform(-0.3, 0.3, len(values)) * step
        if feature.categorical:
            return cls(j, feature, np.arange(len(feature.levels) + 1) - 0.5, values)
        low, high = np.nanmin(values), np.nanmax(values)
        margin = 0.02 * (high - low) or 0.5
        edges = np.linspace(low - margin, high + margin, cells + 1)
        return cls(j, feature, edges, values, distinct if len(distinct) < _FEW_VALUES else None)

    @property
    def centers(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def mark(self, axis: Any, slanted: bool) -> None:
        feature = self.feature
        axis.set_label_text(label(feature.name, 45))
        if feature.categorical:
            ticks = np.arange(0, len(feature.levels), -(-len(feature.levels) // _MOST_TICKS))
            names = [label(feature.levels[k], 24, 2) for k in ticks]
        elif feature.kind != NUMBER:
            ends = np.linspace(self.edges[0], self.edges[-1], 10).reshape(5, 2)
            ticks = np.array([threshold_between(a, b + 1, feature.kind) for a, b in ends])
            names = [value_words(float(tick), feature.kind) for tick in ticks]
        elif self.few is not None:
            ticks, names = self.few, [f"{value:g}" for value in self.few]
        else:
            return
        crowded = slanted and max(map(len, names)) * len(names) > 55
        axis.set_ticks(ticks, names, **({"rotation": 35, "ha": "right"} if crowded else {}))


def draw_regions(record: Record, variables: Any, data: Any, ax: Any) -> Any:
    """Shade the rule. Where it reads other covariates too, shade its average over them."""
    selector = record.fitted.selector
    chosen, rows = _chosen(selector, variables), _rows(record, data)
    exact = selector.model.needs() <= set(chosen)
    shown = [_Axis.of(rows, j, 300 if exact or len(chosen) == 1 else 50) for j in chosen]
    surface = _surface(selector, rows.thinned(1 if exact else _AVERAGED_ROWS), shown)
    values = predict(selector.model, rows)

    ax = axes(ax, 6.4, 4.6 if len(shown) == 2 else 3.2)
    heights = shown[1].points if len(shown) == 2 else values
    _scatter(ax, selector, shown[0].points, heights, values)
    (_plane if len(shown) == 2 else _line)(ax, selector, shown, surface)
    shown[0].mark(ax.xaxis, slanted=True)
    ax.set_xlim(shown[0].edges[[0, -1]])
    notes = [] if exact else ["Shading averages over the other covariates."]
    if hidden := int(np.isnan(shown[0].points + heights).sum()):
        notes.append(f"Not shown: {counted(hidden, 'row')} with a missing value.")
    ax.set_title("\n".join(notes), loc="left", fontsize="small", color=GREY, pad=20)
    return ax


def _chosen(selector: Selector, variables: Any) -> list[int]:
    names = [feature.name for feature in selector.features]
    if not names:
        raise SigtestError('There are no covariates to draw the rule over. Use plot("effects").')
    if variables is None:
        order = np.argsort(-selector.importance, kind="stable").tolist()
        return order[: 2 if len(names) == 2 or len(selector.model.needs()) > 1 else 1]
    wanted = list(variables) if isinstance(variables, list | tuple) else [variables]
    for name in wanted:
        if not isinstance(name, str) or name not in names:
            raise SigtestError(
                f"{brief(name)} is not a covariate of the rule.{suggestion(name, names)} "
                f"They are {listing(names)}."
            )
    if len(wanted) not in (1, 2) or len(set(wanted)) < len(wanted):
        raise SigtestError("variables must name one covariate, or two different ones.")
    return [names.index(name) for name in wanted]


def _rows(record: Record, data: Any) -> Features:
    if data is not None:
        return preview(record.fitted.selector.read(as_frame(data), [])[0])
    if record.rows is None:
        raise SigtestError('This result holds no rows. Pass some, as in plot("rule", data=df).')
    return record.rows.preview


def _surface(selector: Selector, rows: Features, shown: list[_Axis]) -> Array:
    """Average the rule over the rows, with the shown covariates set to each cell in turn."""
    grids = np.meshgrid(*(axis.centers for axis in shown))
    total = np.zeros(grids[0].size)
    for row in rows.block(slice(0, len(rows))).T:
        arrays = [np.broadcast_to(value, total.size) for value in row]
        for axis, grid in zip(shown, grids, strict=True):
            arrays[axis.position] = grid.ravel()
        total += predict(selector.model, Features(rows.columns, tuple(arrays), total.size))
    return total.reshape(grids[0].shape) / len(rows)


def _scatter(ax: Any, selector: Selector, x: Array, y: Array, values: Array) -> None:
    first, second = selector.sides
    if selector.weighted and not selector.signed:
        first, second = "has weight", "no weight"
    groups = [(values > 0, first, BLUE, "o"), (values == 0, second, GREY, "x")]
    if selector.signed:
        groups[1:] = [(values == 0, "neutral", GREY, "x"), (values < 0, second, ORANGE, "v")]
    for inside, name, colour, marker in groups:
        if inside.any():
            style = {"color": colour, "marker": marker, "linewidths": 0.6 * (marker == "x")}
            ax.scatter(x[inside], y[inside], s=10, alpha=0.7, label=name, zorder=3, **style)
    where = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    ax.legend(ncols=3, frameon=False, fontsize="small", columnspacing=0.5, handletextpad=0, **where)


def _plane(ax: Any, selector: Selector, shown: list[_Axis], surface: Array) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    low = -int(selector.signed)
    tints = [tint(value, 0.7 if selector.weighted else 0.35) for value in range(low, 2)]
    colours = LinearSegmentedColormap.from_list("rule", tints, 255)
    edges = shown[0].edges, shown[1].edges
    mesh = ax.pcolormesh(*edges, surface, cmap=colours, vmin=low, vmax=1, rasterized=True)
    shown[1].mark(ax.yaxis, slanted=False)
    if (surface != surface.round()).any():
        ax.figure.colorbar(mesh, ax=ax, label=_value_name(selector))


def _line(ax: Any, selector: Selector, shown: list[_Axis], surface: Array) -> None:
    for part, sign in ((surface.clip(min=0), 1), (surface.clip(max=0), -1)):
        ax.stairs(part, shown[0].edges, fill=True, color=tint(sign))
    ax.set(ylim=(-0.06 - selector.signed, 1.06), ylabel=_value_name(selector))


def _value_name(selector: Selector) -> str:
    if selector.weighted:
        return "Weight"
    if selector.signed:
        return "Share high minus share low"
    return "Share switched" if selector.reference else "Share selected"

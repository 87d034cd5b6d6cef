"""The tree from left to right, which leaves room for long conditions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.errors import SigtestError, counted
from sigtest.report.labels import Labels
from sigtest.report.plots.canvas import (
    GREY,
    Axes,
    Chart,
    axes,
    literal,
    refilled,
    set_title,
    tint,
    wrapped,
)
from sigtest.report.wording import wording
from sigtest.rules.boxes import BoxRule, Node
from sigtest.rules.stated import StatedPolicy, comparison_words
from sigtest.rules.words import condition_words
from sigtest.state import AnalysisState

_MOST_LEAVES = 100
_POINTS, _CHARACTER, _LINE = 9, 0.075, 0.16  # the font's size, and its measures in inches


def tree_chart(state: AnalysisState, labels: Labels) -> Chart:
    """Place each node's condition and size, in inches from the top left."""
    model = state.trained.policy.model
    if not isinstance(model, BoxRule):
        raise SigtestError(
            f'The rule of method="{state.trained.method}" is not one tree. Use plot("rule") or '
            'plot("importance").'
        )
    nodes, texts = model.nodes, _texts(state, model.nodes, labels)
    if sum(node.value is not None for node in nodes) > _MOST_LEAVES:
        raise SigtestError(
            f'The tree has over {_MOST_LEAVES} leaves, too many to draw. Use plot("rule"), or a '
            "smaller max_depth."
        )
    x, y, width, height = _places(nodes, texts)
    parents = [max(node.parent, 0) for node in nodes]
    values = [float(node.value or 0) for node in nodes]
    table = {"x": x, "y": y, "parent_x": x[parents], "parent_y": y[parents]}
    tables = {
        "nodes": pd.DataFrame({**table, "label": texts, "value": values}),
        "size": pd.DataFrame({"width": [width], "height": [height]}),
    }
    return Chart(tables, {"title": ""})


def draw_tree(chart: Chart, ax: Axes | None) -> Axes:
    """Draw the nodes, and colour the leaves by what they get."""
    width, height = chart.tables["size"].iloc[0]
    ax = axes(ax, max(width, 2.5) + 0.1, height + 0.4 + 0.25 * bool(chart.texts["title"]))
    # In axes of another size, the text shrinks to keep its proportions.
    room = ax.bbox.size / ax.figure.dpi / 0.77  # the layout will take back the margins
    points = _POINTS * min(1.0, room[0] / width, room[1] / (height + 0.3))
    for x, y, parent_x, parent_y, text, value in chart.tables["nodes"].to_numpy():
        ax.plot([parent_x, parent_x, x], [parent_y, y, y], color=GREY, linewidth=1)
        box = {"boxstyle": "round,pad=0.35", "facecolor": tint(value), "edgecolor": GREY}
        ax.text(x, y, literal(text), ha="center", va="center", size=points, bbox=box, color="k")
    ax.set(xlim=(0, width), ylim=(height, 0))
    ax.set_axis_off()
    set_title(ax, refilled(chart.texts["title"], room[0] * 0.77, 10))
    return ax


def _texts(state: AnalysisState, nodes: Sequence[Node], labels: Labels) -> list[str]:
    policy, tested = labels.policy(state.trained.policy), state.tested
    sizes = tested.node_sizes if tested else ()
    texts = []
    for k, node in enumerate(nodes):
        if node.condition is None:
            lines = [wording(tested).sample_name if tested else "All rows"]
        else:
            feature = policy.features[node.condition.feature]
            words = condition_words(node.condition, feature)
            if isinstance(policy, StatedPolicy):  # its features are comparisons already
                words = comparison_words(node.condition, feature)
            lines = [wrapped(words, 26, 8)]
        facts = [counted(sizes[k], "row")] if sizes else []
        if node.value is not None:
            facts.append(policy.label(node.value) or policy.sides[not node.value])
        texts.append("\n".join(lines + [": ".join(facts)] * bool(facts)))
    return texts


def _places(nodes: Sequence[Node], texts: list[str]) -> tuple[Array, Array, float, float]:
    """Return the nodes' centers and the drawing's size, in inches."""
    widths = np.array([max(map(len, text.split("\n"))) * _CHARACTER + 0.3 for text in texts])
    heights = [(text.count("\n") + 1) * _LINE + 0.25 for text in texts]
    depth, y = np.zeros(len(nodes), int), np.zeros(len(nodes))

    def place(k: int, top: float) -> float:
        """Lay out a subtree from `top` down, and return its bottom."""
        children, bottom = [i for i in range(k + 1, len(nodes)) if nodes[i].parent == k], top
        for child in children:
            depth[child] = depth[k] + 1
            bottom = place(child, bottom)
        bottom = max(bottom, top + heights[k])
        middle = y[children].mean() if children else top
        y[k] = np.clip(middle, top + heights[k] / 2, bottom - heights[k] / 2)
        return bottom

    height = place(0, 0.0)
    columns = np.array([widths[depth == level].max() for level in range(depth.max() + 1)])
    return (np.cumsum(columns) - columns / 2)[depth], y, float(columns.sum()), height

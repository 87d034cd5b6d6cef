"""Each plot as tidy data, and its drawing by matplotlib, which is imported only when needed."""

from __future__ import annotations

from sigtest.errors import SigtestError, check_choice
from sigtest.report.labels import labels_for
from sigtest.report.lines import NO_FINDING
from sigtest.report.plots.canvas import Axes, Chart
from sigtest.report.plots.effects import draw_forest, effects_chart, has_no_finding, subgroups_chart
from sigtest.report.plots.gain import draw_gain, gain_chart
from sigtest.report.plots.importance import draw_importance, importance_chart
from sigtest.report.plots.regions import draw_regions, regions_chart
from sigtest.report.plots.survival import draw_survival, survival_chart
from sigtest.report.plots.tree import draw_tree, tree_chart
from sigtest.state import AnalysisState

_CHARTS = {
    "effects": effects_chart,
    "tree": tree_chart,
    "importance": importance_chart,
    "subgroups": subgroups_chart,
    "survival": survival_chart,
    "gain": gain_chart,
}
_DRAWINGS = {
    "effects": draw_forest,
    "tree": draw_tree,
    "importance": draw_importance,
    "rule": draw_regions,
    "subgroups": draw_forest,
    "survival": draw_survival,
    "gain": draw_gain,
}


def chart(
    state: AnalysisState,
    kind: object,
    variables: object,
    data: object,
    labels: object = None,
    title: object = None,
) -> Chart:
    """Return what one kind of plot shows."""
    kind, names = check_choice("kind", kind, tuple(_DRAWINGS)), labels_for(state.trained, labels)
    if title is None and kind in ("rule", "tree", "importance") and has_no_finding(state):
        title = NO_FINDING
    if kind == "rule":
        return regions_chart(state, names, variables, data).titled(title)
    if variables is not None or data is not None:
        raise SigtestError(
            f'variables= and data= cannot be combined with kind="{kind}". Use kind="rule".'
        )
    return _CHARTS[kind](state, names).titled(title)


def draw(shown: Chart, kind: str, ax: Axes | None) -> Axes:
    """Draw one kind of plot, and return its axes."""
    return _DRAWINGS[kind](shown, ax)

"""Draw a record with matplotlib, which is imported only when a figure is needed."""

from __future__ import annotations

from typing import Any

from sigtest.analysis.record import Record
from sigtest.errors import SigtestError, check_choice
from sigtest.report.plots.effects import draw_effects
from sigtest.report.plots.importance import draw_importance
from sigtest.report.plots.regions import draw_regions
from sigtest.report.plots.tree import draw_tree

_PLAIN = {"effects": draw_effects, "tree": draw_tree, "importance": draw_importance}


def draw(record: Record, kind: Any, variables: Any, data: Any, ax: Any) -> Any:
    """Draw one kind of plot, and return its axes."""
    if check_choice("kind", kind, (*_PLAIN, "rule")) == "rule":
        return draw_regions(record, variables, data, ax)
    if variables is not None or data is not None:
        raise SigtestError(
            f'variables= and data= cannot be combined with kind="{kind}". Use kind="rule".'
        )
    return _PLAIN[kind](record, ax)

"""Reports and plots as R holds them."""

from __future__ import annotations

from collections.abc import Callable

from sigtest.interop.wire import Message, write_table
from sigtest.report.document import Document, Style
from sigtest.report.labels import Labels
from sigtest.report.numbers import DIGITS
from sigtest.report.plots.canvas import Chart
from sigtest.report.summary import Summary


def write_document(
    build: Callable[[Style], Document], labels: Labels, digits: int = DIGITS
) -> Message:
    """Lay a report out in each format. With the class `summary.sigtest`, R prints and knits it."""
    summary = Summary(build, Style(labels, digits, is_r=True))
    return {
        "text": summary.as_text(),
        "html": summary.as_html(),
        "latex": summary.as_latex(),
        "markdown": summary._as_markdown(),
        "csv": summary.as_csv(),
    }


def write_chart(chart: Chart) -> Message:
    """Pack what a plot shows, for ggplot2."""
    return {"tables": {k: write_table(x) for k, x in chart.tables.items()}, "texts": chart.texts}

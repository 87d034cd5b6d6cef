"""A document as one rectangular CSV table."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator

import pandas as pd

from sigtest.report.document import FIGURE_COLUMNS, Document, Figure, Style


def as_csv(document: Document, style: Style) -> str:
    """Write the numbers at full precision, and quote all text."""
    out, is_frame = io.StringIO(), isinstance(document.data, pd.DataFrame)
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for row in (_of_frame if is_frame else _of_figures)(document, style):
        writer.writerow(map(_cell, row))
    return out.getvalue()


def _of_frame(document: Document, style: Style) -> Iterator[Iterable[object]]:
    table = pd.DataFrame(document.data)
    if caveats := style.notes(x for x in document.notes if x.kind.bears_on_validity):
        table = table.assign(caveats=" ".join(caveats))
    yield table.columns
    yield from table.itertuples(index=False)


def _of_figures(document: Document, style: Style) -> Iterator[Iterable[object]]:
    yield ["section", "item", "text", *FIGURE_COLUMNS]
    for x in (
        *(Figure("design", label, text) for label, text in document.settings),
        *(Figure("rule", "Size", text) for text in document.head),
        *(Figure("rule", "Rule", text) for text in document.rule),
        *document.data,
        *(Figure("notes", "Note", x) for x in (*document.verdict, *style.notes(document.notes))),
    ):
        blanks = [""] * (len(FIGURE_COLUMNS) - len(x.values))
        yield [x.section, x.item, x.text, *map(float, x.values), *blanks]


def _cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str):
        return "'" + value if re.match(r"\s*[=+\-@]|[\t\r]", value) else value
    return "" if pd.isna(value) else value

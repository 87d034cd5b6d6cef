"""A document as plain text."""

from __future__ import annotations

import re
import textwrap

from sigtest.report.document import Document, Panel, Style
from sigtest.report.render.columns import wrapped_header

_WIDTH = 78
_GAP = "  "
_ROOMY = 3  # further spaces between the columns of a table that has few


def as_text(document: Document, style: Style) -> str:
    """Lay a document out in 78 columns, or as many as its numbers need."""
    tables = document.panels
    width = max([_WIDTH, *(len(line) for panel in tables for line in _text_table(panel, 0))])

    def wrap(text: str, first: str = "", later: str = "  ") -> list[str]:
        return textwrap.wrap(
            visible(text),
            width,
            initial_indent=first,
            subsequent_indent=later,
            break_on_hyphens=False,
        )

    out = [document.title, "=" * width, *(x for text in document.head for x in wrap(text))]
    out += [line for text in document.rule for line in wrap(text, " " * 4, " " * 8)]
    out += [line for text in document.verdict for line in wrap(text)]
    for panel in tables:
        out += ["-" * width, *_text_table(panel, width)]
    out.append("-" * width)
    for label, text in document.settings:
        out += wrap(text, f"{label + ':':<11} ", " " * 12)
    out.append("=" * width)
    out += [line for note in style.notes(document.notes) for line in wrap(note)]
    return "\n".join(out)


def visible(text: str) -> str:
    """Spell out a line break or a tab that is part of a name."""
    return re.sub(r"[\x00-\x1f\x7f]", lambda match: repr(match[0])[1:-1], text)


def _header_lines(panel: Panel) -> list[list[str]]:
    """Break the header into lines, if the table is too wide without."""
    columns = zip(panel.header, *([x.label, *x.cells] for x in panel.rows), strict=True)
    if sum(max(map(len, column)) + len(_GAP) for column in columns) <= _WIDTH + 2 * len(_GAP):
        return [list(map(visible, panel.header))]
    names = [name.split("\n") for name in wrapped_header(panel)]
    height = max(map(len, names))
    return [list(line) for line in zip(*([""] * (height - len(x)) + x for x in names), strict=True)]


def _text_table(panel: Panel, width: int) -> list[str]:
    table = [*_header_lines(panel), *([_GAP * x.is_detail + x.label, *x.cells] for x in panel.rows)]
    sizes = [max(map(len, column)) for column in zip(*table, strict=True)][1:]
    sizes = [size + _ROOMY * (len(sizes) < 3) for size in sizes]
    rows = [(visible(label), _GAP.join(map(str.rjust, cells, sizes))) for label, *cells in table]
    # A label may reach into the empty part of the first cell beside it.
    width = max(width, *(len(label) + 1 + len(cells.lstrip()) for label, cells in rows))
    return [(label + cells.lstrip().rjust(width - len(label))).rstrip() for label, cells in rows]

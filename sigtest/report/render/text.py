"""A document as plain text."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence

from sigtest.report.document import Document, Panel, Style
from sigtest.report.render.columns import stacked, wrapped_header

_WIDTH = 78
_GAP = "  "
_ROOMY = 3  # further spaces between the columns of a table that has few


def as_text(document: Document, style: Style) -> str:
    """Lay a document out in 78 columns, or as many as its numbers need."""
    tables = document.panels
    width = max(
        [_WIDTH, *(len(line) for panel in tables for line in _text_table(panel, 0, tables))]
    )

    def wrap(text: str, first: str = "", later: str = "  ") -> list[str]:
        return textwrap.wrap(
            visible(text),
            width,
            initial_indent=first,
            subsequent_indent=later,
            break_on_hyphens=False,
        )

    head = [line for text in document.head for line in wrap(text)]
    head += [line for text in document.rule for line in wrap(text, " " * 4, " " * 8)]
    verdict = [line for text in document.verdict for line in wrap(text)]
    out = [document.title, "=" * width, *document.in_order(head, verdict)]
    for panel in tables:
        out += ["-" * width, *wrap(panel.caption), *_text_table(panel, width, tables)]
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
    return stacked([name.split("\n") for name in wrapped_header(panel)])


def _cells(panel: Panel) -> list[list[str]]:
    return [*_header_lines(panel), *([_GAP * x.is_detail + x.label, *x.cells] for x in panel.rows)]


def _text_table(panel: Panel, width: int, panels: Sequence[Panel]) -> list[str]:
    """Write one panel. Those that begin with the same column are aligned with each other."""
    table, shape = _cells(panel), (len(panel.header), panel.header[1])
    alike = [row for x in panels if (len(x.header), x.header[1]) == shape for row in _cells(x)]
    sizes = [max(map(len, column)) for column in zip(*alike, strict=True)][1:]
    sizes = [size + _ROOMY * (len(sizes) < 3) for size in sizes]
    rows = [(visible(label), _GAP.join(map(str.rjust, cells, sizes))) for label, *cells in table]
    # A label may reach into the empty part of the first cell beside it.
    width = max(width, *(len(label) + 1 + len(cells.lstrip()) for label, cells in rows))
    return [(label + cells.lstrip().rjust(width - len(label))).rstrip() for label, cells in rows]

"""A document as Markdown, in which names and levels stay text."""

from __future__ import annotations

import re
from collections.abc import Sequence

from sigtest.report.document import Document, Panel, Style
from sigtest.report.render.columns import shares_in_word
from sigtest.report.render.text import visible

_DASHES = 200  # under a Markdown header. pandoc shares out the page by them, if they are many


def fits_in_word(panels: Sequence[Panel]) -> bool:
    """Tell whether Word's page has room for every number."""
    return shares_in_word(panels)[1]


def as_markdown(document: Document, style: Style) -> str:
    """Lay a document out for a paper in Markdown, which pandoc turns into Word's own tables."""

    def escape(text: str) -> str:
        # Numbered entities, since R Markdown reads \[ and \( as the start of mathematics.
        special = r"[][\\`*_<>|$^~&#@{}\"']|(?<=-)-|(?<=\.)\."
        return re.sub(special, lambda match: f"&#{ord(match[0])};", visible(text))

    def number(cell: str) -> str:
        # Word would break a line at a space or a hyphen.
        return escape(cell).replace(" ", "&nbsp;").replace("-", "&minus;").replace("inf", "&infin;")

    def table(panel: Panel, shares: list[float]) -> str:
        first, *others = ("-" * round(_DASHES * share - 1) for share in shares)
        rows = [list(map(escape, panel.header)), [f":{first}", *(f"{rule}:" for rule in others)]]
        rows += [
            ["&emsp;" * x.is_detail + escape(x.label), *map(number, x.cells)] for x in panel.rows
        ]
        caption = f"*{escape(panel.caption)}*\n\n" if panel.caption else ""
        return caption + "\n".join(f"| {' | '.join(row)} |" for row in rows)

    head = [*map(escape, document.head), *("&emsp;" + escape(x) for x in document.rule)]
    head = document.in_order(head, [escape(" ".join(document.verdict))])
    tables = map(table, document.panels, shares_in_word(document.panels)[0])
    notes = " ".join(map(escape, style.notes(document.notes)))
    return "\n\n".join(filter(None, ["  \n".join(filter(None, head)), *tables, notes])) + "\n"

"""A document as HTML, in which names and levels stay text."""

from __future__ import annotations

import html

from sigtest.report.document import Document, Style


def as_html(document: Document, style: Style) -> str:
    """Lay a document out as one HTML table."""
    tables = document.panels
    columns = max((len(panel.header) for panel in tables), default=2)
    line, left, bold = "border-top:1px solid;", "text-align:left;", "font-weight:bold;"
    indent, small = "padding-left:1.8em;", "font-size:90%;"

    def cell(text: str, css: str, span: int = 1, tag: str = "td") -> str:
        # Notebooks would typeset text between dollar signs as mathematics.
        safe = html.escape(text).replace("$", "<span>$</span>")
        css = f"padding:0.15em 0.6em;vertical-align:top;border:none;{css}"
        return f'<{tag} colspan="{span}" style="{css}">{safe}</{tag}>'

    def wide(text: str, css: str = "", span: int = columns) -> str:
        return cell(text, left + "overflow-wrap:anywhere;" + css, span)

    def numbers(label: str, cells: list[str], css: str, tag: str = "td", first: str = "") -> str:
        # A table with fewer columns shares out the spare ones.
        each, spare = divmod(columns - 1, len(cells))
        right = "text-align:right;white-space:nowrap;" + css
        rest = (cell(text, right, each + (k < spare), tag) for k, text in enumerate(cells))
        return cell(label, left + "white-space:nowrap;" + css + first, tag=tag) + "".join(rest)

    code = indent + "font-family:monospace;white-space:pre-wrap;"
    head = [*map(wide, document.head), *(wide(text, code) for text in document.rule)]
    verdict = [wide(text, "" if k else bold) for k, text in enumerate(document.verdict)]
    rows = [wide(document.title, bold + "border-bottom:1px solid;")]
    rows += document.in_order(head, verdict)
    for panel in tables:
        rows += [wide(panel.caption, line + "font-style:italic;")] if panel.caption else []
        rows.append(numbers(panel.header[0], panel.header[1:], "" if panel.caption else line, "th"))
        rows += [
            numbers(x.label, x.cells, bold * x.is_main, first=indent * x.is_detail)
            for x in panel.rows
        ]
    for k, (label, text) in enumerate(document.settings):
        css = small + line * (k == 0)
        rows.append(cell(label, left + css) + wide(text, css, columns - 1))
    notes = style.notes(document.notes)
    rows += [wide(text, small + line * (k == 0)) for k, text in enumerate(notes)]
    body = "\n".join(f'<tr style="background:none">{row}</tr>' for row in rows)
    css = "border-collapse:collapse;max-width:48em;border-top:2px solid;border-bottom:2px solid"
    return f'<table class="sigtest" style="{css}">\n{body}\n</table>'

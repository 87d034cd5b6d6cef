"""A document as LaTeX, in which names and levels stay text."""

from __future__ import annotations

import re
from dataclasses import replace

from sigtest.report.document import Document, Panel, Row, Style
from sigtest.report.render.columns import PAGE, Columns, ems, label_ems, stacked
from sigtest.report.render.latex_escapes import escape_latex, preamble_comment

_PAGE_ROWS = 36  # which leave a page room for the heading and the notes


def as_latex(document: Document, style: Style) -> str:
    """Write one `minipage` for each page's worth of rows, with the notes under the last."""
    notes = style.notes(document.notes)
    if len(document.panels) != 1:
        return _minipage(document, notes)
    (panel,), pages = document.panels, []
    parts = _pages(panel.rows)
    for k, rows in enumerate(parts):
        page = replace(document, head=["(continued)"], rule=[], verdict=[]) if k else document
        page = replace(page, panels=[replace(panel, rows=rows)])
        pages.append(_minipage(page, notes if k == len(parts) - 1 else []))
    return "\n\\medskip\n".join(pages)


def _pages(rows: list[Row]) -> list[list[Row]]:
    """Break before a main row, unless that leaves half of the page empty."""
    pages = []
    while len(rows) > _PAGE_ROWS:
        starts = (k for k in range(_PAGE_ROWS, _PAGE_ROWS // 2, -1) if rows[k].is_main)
        end = next(starts, _PAGE_ROWS)
        pages.append(rows[:end])
        rows = rows[end:]
    return [*pages, rows]


def _minipage(document: Document, notes: list[str]) -> str:
    panels = document.panels
    head = [*map(_latex_sentence, document.head)]
    head += [rf"\hangindent=2em\quad {_latex_sentence(text)}" for text in document.rule]
    verdict = [_latex_sentence(" ".join(document.verdict))] if document.verdict else []
    head = document.in_order(head, verdict)
    out = [r"\noindent\begin{minipage}{\linewidth}", r"\small\raggedright"]
    out += ["\n\n".join(head), "", r"\smallskip"]
    if panels:
        columns = Columns.of(panels)
        out.append(r"\setlength{\tabcolsep}{0pt}\setlength{\parskip}{0pt}")
        sizes = ("footnotesize", "scriptsize") if columns.ems > PAGE else ()
        out += [rf"\ifdim\linewidth<{columns.ems:.1f}em\{size}\fi" for size in sizes]
        for k, panel in enumerate(panels):
            out += _latex_table(panel, columns, k)
    out += [r"\smallskip\footnotesize", *map(_latex_prose, notes)]
    table = "\n".join([*out, r"\end{minipage}", ""])
    return preamble_comment(table) + table


def _latex_table(panel: Panel, columns: Columns, k: int) -> list[str]:
    """Write one panel. A first row without height gives the columns their widths."""

    def name(text: str) -> str:
        return re.sub(r"(?<![^ /(])[npz](?![^ )])", r"$\g<0>$", escape_latex(text))

    (_, *names), (own, *shares) = columns.headers[k], columns.shares[k]
    widths = [ems(panel.header[0]), *(label_ems(x.label, x.is_detail) for x in panel.rows)]
    wraps = not columns.fits(k, max(widths))
    ragged = r"\raggedright\hangindent=1em " if wraps else ""
    spaces = "".join(rf" & \hspace*{{{x:.4f}\linewidth}}" for x in shares)
    header = stacked([[panel.header[0]], *(x.split("\n") for x in names)])
    rows = [[ragged + name(first), *map(name, others)] for first, *others in header]
    rows += [
        [ragged + r"\quad " * x.is_detail + escape_latex(x.label), *map(_latex_number, x.cells)]
        for x in panel.rows
    ]
    lines = [" & ".join(row) + r" \\" for row in rows]
    label = rf"p{{{own - 0.001:.4f}\linewidth}}" if wraps else "l"
    caption = rf"\multicolumn{{{len(names) + 1}}}{{@{{}}l}}{{\emph{{{name(panel.caption)}}}}} \\"
    layout = rf"@{{\extracolsep{{\fill}}}}{label}r@{{\extracolsep{{0pt}}}}" + "r" * (len(names) - 1)
    return [
        rf"\begin{{tabular*}}{{\linewidth}}{{{layout}}}",
        r"\midrule" if k else r"\toprule",
        spaces + r" \\[-\arraystretch\normalbaselineskip]",
        *([caption] if panel.caption else []),
        *lines[: len(header)],
        r"\midrule",
        *lines[len(header) :],
        *[r"\bottomrule"] * (k == len(columns.shares) - 1),
        r"\end{tabular*}",
        "",
    ]


def _latex_number(text: str) -> str:
    """Set a cell as mathematics if it has a sign or a power, and as text otherwise."""
    if " (" in text:
        first, _, second = text.removesuffix(")").partition(" (")
        return f"{_latex_number(first)} ({_latex_number(second)})"
    if not re.search(r"-|inf|\de|\[|<", text):
        return escape_latex(text)
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
    return "$" + text.replace("inf", r"\infty").replace("<", "{<}") + "$"


def _latex_prose(text: str) -> str:
    """Escape a sentence, and turn its opening quotes around."""
    quoted = re.sub(r"(?<![^ (])'(?=\S)", "`", escape_latex(text))
    return re.sub(r"(?<![^ ])[pz](?=[ -]|$)", r"$\g<0>$", quoted)


def _latex_sentence(text: str) -> str:
    """Escape a sentence, and set its p-values and minus signs as mathematics."""
    escaped = re.sub(r"(?<=\bp )\\textless\{\}(?= \d)", "<", escape_latex(text))
    escaped = re.sub(r"(?:(?<= )|(?<=\{\[\}))-(?=\d)", "$-$", escaped)
    return re.sub(r"\bp [=<] [\d.]*\d", r"$\g<0>$", escaped)

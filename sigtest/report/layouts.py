"""The summary as text, HTML, Markdown and LaTeX. Names and levels stay text in each."""

from __future__ import annotations

import html
import re
import textwrap

from sigtest.report.columns import PAGE, Columns, ems, label_ems, shares_in_word, wrapped_header
from sigtest.report.content import Content
from sigtest.report.footnotes import Paper, cautions
from sigtest.report.grids import Grid, grids
from sigtest.report.labels import UNLABELLED
from sigtest.report.latex import escape_latex, preamble_comment
from sigtest.report.numbers import DIGITS

_WIDTH = 78
_GAP = "  "
_DASHES = 200  # under a Markdown header. pandoc shares out the page by them, if they are many
_ROOMY = 3  # further spaces between the columns of a table that has few


def as_text(content: Content, digits: int = DIGITS) -> str:
    """Lay the summary out in 78 columns, or as many as its numbers need."""
    tables = grids(content, digits)
    width = max([_WIDTH, *(len(line) for grid in tables for line in _text_table(grid, 0))])

    def wrap(text: str, first: str = "", later: str = "  ") -> list[str]:
        return textwrap.wrap(
            _visible(text),
            width,
            initial_indent=first,
            subsequent_indent=later,
            break_on_hyphens=False,
        )

    out = [content.title, "=" * width, *wrap(content.heading)]
    out += [line for text in content.rule for line in wrap(text, " " * 4, " " * 8)]
    out += [line for text in content.finding for line in wrap(text)]
    for grid in tables:
        out += ["-" * width, *_text_table(grid, width)]
    out.append("-" * width)
    for label, text in content.design:
        out += wrap(text, f"{label + ':':<11} ", " " * 12)
    out.append("=" * width)
    out += [line for note in (*content.notes, *content.advice) for line in wrap(note)]
    return "\n".join(out)


def _visible(text: str) -> str:
    """Spell out a line break or a tab that is part of a name."""
    return re.sub(r"[\x00-\x1f\x7f]", lambda match: repr(match[0])[1:-1], text)


def _header_lines(grid: Grid) -> list[list[str]]:
    """Break the header into lines, if the table is too wide without."""
    columns = zip(grid.header, *([x.label, *x.cells] for x in grid.rows), strict=True)
    if sum(max(map(len, column)) + len(_GAP) for column in columns) <= _WIDTH + 2 * len(_GAP):
        return [list(map(_visible, grid.header))]
    names = [name.split("\n") for name in wrapped_header(grid)]
    height = max(map(len, names))
    return [list(line) for line in zip(*([""] * (height - len(x)) + x for x in names), strict=True)]


def _text_table(grid: Grid, width: int) -> list[str]:
    table = [*_header_lines(grid), *([_GAP * x.is_detail + x.label, *x.cells] for x in grid.rows)]
    sizes = [max(map(len, column)) for column in zip(*table, strict=True)][1:]
    sizes = [size + _ROOMY * (len(sizes) < 3) for size in sizes]
    rows = [(_visible(label), _GAP.join(map(str.rjust, cells, sizes))) for label, *cells in table]
    # A label may reach into the empty part of the first cell beside it.
    width = max(width, *(len(label) + 1 + len(cells.lstrip()) for label, cells in rows))
    return [(label + cells.lstrip().rjust(width - len(label))).rstrip() for label, cells in rows]


def as_html(content: Content, digits: int = DIGITS) -> str:
    """Lay the summary out as one HTML table."""
    tables = grids(content, digits)
    columns = max((len(grid.header) for grid in tables), default=2)
    line, left, bold = "border-top:1px solid;", "text-align:left;", "font-weight:bold;"
    indent, small = "padding-left:1.8em;", "font-size:90%;"

    def cell(text: str, style: str, span: int = 1, tag: str = "td") -> str:
        # Notebooks would typeset text between dollar signs as mathematics.
        safe = html.escape(text).replace("$", "<span>$</span>")
        style = f"padding:0.15em 0.6em;vertical-align:top;border:none;{style}"
        return f'<{tag} colspan="{span}" style="{style}">{safe}</{tag}>'

    def wide(text: str, style: str = "", span: int = columns) -> str:
        return cell(text, left + "overflow-wrap:anywhere;" + style, span)

    def numbers(label: str, cells: list[str], style: str, tag: str = "td", first: str = "") -> str:
        # A table with fewer columns shares out the spare ones.
        each, spare = divmod(columns - 1, len(cells))
        right = "text-align:right;white-space:nowrap;" + style
        rest = (cell(text, right, each + (k < spare), tag) for k, text in enumerate(cells))
        return cell(label, left + "white-space:nowrap;" + style + first, tag=tag) + "".join(rest)

    rows = [wide(content.title, bold + "border-bottom:1px solid;"), wide(content.heading)]
    rows += [wide(x, indent + "font-family:monospace;white-space:pre-wrap;") for x in content.rule]
    rows += [wide(text, bold * (k == 0)) for k, text in enumerate(content.finding)]
    for grid in tables:
        rows.append(numbers(grid.header[0], grid.header[1:], line, "th"))
        rows += [
            numbers(x.label, x.cells, bold * x.is_main, first=indent * x.is_detail)
            for x in grid.rows
        ]
    for k, (label, text) in enumerate(content.design):
        style = small + line * (k == 0)
        rows.append(cell(label, left + style) + wide(text, style, columns - 1))
    notes = [*content.notes, *content.advice]
    rows += [wide(text, small + line * (k == 0)) for k, text in enumerate(notes)]
    body = "\n".join(f'<tr style="background:none">{row}</tr>' for row in rows)
    style = "border-collapse:collapse;max-width:48em;border-top:2px solid;border-bottom:2px solid"
    return f'<table class="sigtest" style="{style}">\n{body}\n</table>'


def _paper(content: Content) -> Paper:
    return content.paper or Paper(
        [content.heading], content.rule, content.finding[0], cautions(content.notes, UNLABELLED)
    )


def _fitting_word(content: Content, digits: int) -> list[Grid]:
    """Give up the standard errors and then a digit, if need be: Markdown has no smaller type."""
    panels = grids(content, digits, for_paper=True)
    for fewer in (digits, digits - (digits == DIGITS)):
        if not shares_in_word(panels)[1]:
            panels = [x.without("SE") for x in grids(content, fewer, for_paper=True)]
    return panels


def as_markdown(content: Content, digits: int = DIGITS) -> str:
    """Lay the summary out for a paper in Markdown, which pandoc turns into Word's own tables."""

    def escape(text: str) -> str:
        # Numbered entities, since R Markdown reads \[ and \( as the start of mathematics.
        special = r"[][\\`*_<>|$^~&#@{}\"']|(?<=-)-|(?<=\.)\."
        return re.sub(special, lambda match: f"&#{ord(match[0])};", _visible(text))

    def number(cell: str) -> str:
        # Word would break a line at a space or a hyphen.
        return escape(cell).replace(" ", "&nbsp;").replace("-", "&minus;").replace("inf", "&infin;")

    def table(grid: Grid, shares: list[float]) -> str:
        first, *others = ("-" * round(_DASHES * share - 1) for share in shares)
        rows = [list(map(escape, grid.header)), [f":{first}", *(f"{rule}:" for rule in others)]]
        rows += [
            ["&emsp;" * x.is_detail + escape(x.label), *map(number, x.cells)] for x in grid.rows
        ]
        return "\n".join(f"| {' | '.join(row)} |" for row in rows)

    paper, panels = _paper(content), _fitting_word(content, digits)
    head = [
        *map(escape, paper.head),
        *("&emsp;" + escape(x) for x in paper.rule),
        escape(paper.verdict),
    ]
    tables = map(table, panels, shares_in_word(panels)[0])
    parts = ["  \n".join(filter(None, head)), *tables, " ".join(map(escape, paper.notes))]
    return "\n\n".join(filter(None, parts)) + "\n"


def as_latex(content: Content, digits: int = DIGITS) -> str:
    """Lay the summary out for a paper: the finding, booktabs panels, and a few notes."""
    paper, panels = _paper(content), grids(content, digits, for_paper=True)
    head = [*map(_latex_sentence, paper.head)]
    head += [rf"\hangindent=2em\quad {_latex_sentence(text)}" for text in paper.rule]
    head += [_latex_sentence(paper.verdict)] * bool(paper.verdict)
    out = [r"\noindent\begin{minipage}{\linewidth}", r"\small\raggedright"]
    out += ["\n\n".join(head), "", r"\smallskip"]
    if panels:
        columns = Columns.of(panels)
        out.append(r"\setlength{\tabcolsep}{0pt}\setlength{\parskip}{0pt}")
        sizes = ("footnotesize", "scriptsize") if columns.ems > PAGE else ()
        out += [rf"\ifdim\linewidth<{columns.ems:.1f}em\{size}\fi" for size in sizes]
        for k, grid in enumerate(panels):
            out += _latex_table(grid, columns, k)
    out += [r"\smallskip\footnotesize", *map(_latex_prose, paper.notes)]
    table = "\n".join([*out, r"\end{minipage}", ""])
    return preamble_comment(table) + table


def _latex_table(grid: Grid, columns: Columns, k: int) -> list[str]:
    """Write one panel. The boxes in its header give the columns their widths."""

    def name(text: str) -> str:
        lines = (
            re.sub(r"(?<![^ /(])[npz](?![^ )])", r"$\g<0>$", escape_latex(x))
            for x in text.split("\n")
        )
        return r"\shortstack[r]{" + r"\\".join(lines) + "}" if "\n" in text else next(lines)

    (_, *names), (own, *shares) = columns.headers[k], columns.shares[k]
    widths = [ems(grid.header[0]), *(label_ems(x.label, x.is_detail) for x in grid.rows)]
    wraps = not columns.fits(k, max(widths))
    ragged = r"\raggedright\hangindent=1em " * wraps
    boxes = (
        rf"\hbox to {x:.4f}\linewidth{{\hss {name(y)}}}" for x, y in zip(shares, names, strict=True)
    )
    rows = [[ragged + name(grid.header[0]), *boxes]]
    rows += [
        [ragged + r"\quad " * x.is_detail + escape_latex(x.label), *map(_latex_number, x.cells)]
        for x in grid.rows
    ]
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    label = rf"p{{{own - 0.001:.4f}\linewidth}}" if wraps else "l"
    layout = rf"@{{\extracolsep{{\fill}}}}{label}r@{{\extracolsep{{0pt}}}}" + "r" * (len(names) - 1)
    return [
        rf"\begin{{tabular*}}{{\linewidth}}{{{layout}}}",
        r"\midrule" if k else r"\toprule",
        header,
        r"\midrule",
        *body,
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

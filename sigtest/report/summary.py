"""The summary that users hold, which words a result for each format."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from sigtest.report.document import Document, Style
from sigtest.report.numbers import DIGITS
from sigtest.report.render.csv import as_csv
from sigtest.report.render.html import as_html
from sigtest.report.render.latex import as_latex
from sigtest.report.render.markdown import as_markdown, fits_in_word
from sigtest.report.render.text import as_text


class Summary:
    """The table of results. It prints as text, and displays as HTML in a notebook.

    You get one from the `summary` method of any result.
    """

    def __init__(self, build: Callable[[Style], Document], style: Style) -> None:
        self._build, self._style = build, style
        self._document = build(style)

    def __str__(self) -> str:
        """Return the text."""
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """Return the summary as plain text.

        Returns
        -------
        str
            Lines of at most 78 characters, unless the numbers need more.
        """
        return as_text(self._document, self._style)

    def as_html(self) -> str:
        """Return the summary as an HTML table.

        Returns
        -------
        str
            A fragment with inline styles that follow the page's colours.
        """
        return as_html(self._document, self._style)

    def as_latex(self) -> str:
        """Return the summary as a LaTeX table.

        Returns
        -------
        str
            A `minipage` with the finding, plain `tabular*` rows and the notes, to go inside your
            own `table` environment; a long table has one for each page. It needs the booktabs
            package. If its letters need more, a comment in its first line says what.
        """
        style = replace(self._style, in_print=True)
        return as_latex(self._build(style), style)

    def as_csv(self) -> str:
        """Return the summary as CSV, with numbers at full precision.

        Returns
        -------
        str
            One rectangular table. Text is quoted, and text that a spreadsheet would run as a
            formula gets an apostrophe in front.
        """
        return as_csv(self._document, self._style)

    def _as_markdown(self) -> str:
        """Give up the optional columns and then a digit, if need be: Word has no smaller type."""
        style = replace(self._style, in_print=True)
        document = self._build(style)
        panels = document.panels
        if not fits_in_word(panels):
            panels = [x.narrowed() for x in panels]
        if not fits_in_word(panels) and style.digits == DIGITS:
            panels = [x.narrowed() for x in self._build(replace(style, digits=DIGITS - 1)).panels]
        return as_markdown(replace(document, panels=panels), style)

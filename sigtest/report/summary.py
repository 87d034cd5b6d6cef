"""The summary as text, HTML, LaTeX and CSV. Names and levels stay text in every format."""

from __future__ import annotations

import csv
import io
import math
import re

from sigtest.report import layouts
from sigtest.report.content import Content
from sigtest.report.numbers import percent


def as_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if re.match(r"\s*[=+\-@]|[\t\r]", text) else text


class Summary:
    """The table of results. It prints as text, and displays as HTML in a notebook.

    You get one from `Results.summary` or `SubgroupTable.summary`.
    """

    def __init__(self, content: Content) -> None:
        self._content = content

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
        return layouts.as_text(self._content)

    def as_html(self) -> str:
        """Return the summary as an HTML table.

        Returns
        -------
        str
            A fragment with inline styles that follow the page's colours.
        """
        return layouts.as_html(self._content)

    def as_latex(self) -> str:
        """Return the summary as a LaTeX table.

        Returns
        -------
        str
            A `minipage` with the finding, plain `tabular*` rows and the notes, to go inside your
            own `table` environment. It needs the booktabs package. If its letters need more, a
            comment in its first line says what.
        """
        return layouts.as_latex(self._content)

    def as_csv(self) -> str:
        """Return the summary as CSV, with numbers at full precision.

        Returns
        -------
        str
            One rectangular table. Text is quoted, and text that a spreadsheet would run as a
            formula gets an apostrophe in front.
        """
        content, out = self._content, io.StringIO()
        writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        figures = ["estimate", "std.error", "conf.low", "conf.high", "statistic", "p.value"]
        writer.writerow(["section", "item", "text", *figures])

        def write(section: str, item: str, text: str = "", values: tuple[float, ...] = ()) -> None:
            texts = map(as_cell, (item, text))
            shown = ["" if math.isnan(value) else float(value) for value in values]
            writer.writerow([section, *texts, *shown, *[""] * (len(figures) - len(shown))])

        for label, text in content.design:
            write("design", label, text)
        write("rule", "Size", content.heading)
        for text in content.rule:
            write("rule", "Rule", text)
        for x in content.lines:
            values = x.estimate, x.se, x.low, x.high, x.statistic, x.pvalue
            section = "test" if x.is_main else "secondary"
            write(section, x.item or x.label, f"{percent(content.coverage)} interval", values)
        for group in content.arms:
            for name, arm in (("treated", group.treated), ("control", group.control)):
                events = math.nan if arm.events is None else arm.events
                for what, value in (("rows", arm.rows), ("events", events), ("mean", arm.mean)):
                    if not math.isnan(value):
                        write("arms", group.item, f"{name} {what}", (value,))
        for x in content.outcomes:
            values = x.estimate, x.se, x.low, x.high, x.statistic, x.pvalue
            write("outcomes", x.label, f"{percent(content.coverage)} interval, two-sided p", values)
            write("outcomes", x.label, "adjusted p", (*[math.nan] * 5, x.adjusted_pvalue))
            write("outcomes", x.label, "rows", (x.rows,))
            write("outcomes", x.label, "control mean", (x.control_mean,))
        for note in (*content.finding, *content.notes, *content.advice):
            write("notes", "Note", note)
        return out.getvalue()

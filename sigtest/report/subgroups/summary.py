"""The subgroup table as text, HTML, Markdown, LaTeX and CSV."""

from __future__ import annotations

import csv
from dataclasses import replace

from sigtest.report import layouts
from sigtest.report.content import Content
from sigtest.report.footnotes import Paper
from sigtest.report.grids import Row
from sigtest.report.labels import Labels
from sigtest.report.subgroups.record import Record, modifiers, tidy
from sigtest.report.subgroups.sheet import DIGITS, TITLE, Sheet, measure
from sigtest.report.summary import Summary, as_cell

_PAGE_ROWS = 36  # of LaTeX, which leave a page room for the heading and the notes


class TableSummary(Summary):
    """The summary of a subgroup table, in the layouts of every other."""

    def __init__(
        self, record: Record, labels: Labels, shrunken: bool, digits: int = DIGITS
    ) -> None:
        sheet = Sheet.of(record, labels, shrunken, digits)
        rows = record.findings.everyone.treated.rows + record.findings.everyone.control.rows
        what, outcome = measure(record, labels), labels.outcome(record.trained.reader)
        head = [f"Outcome: {outcome}", f"{what} in {rows:,} observations"]
        super().__init__(
            Content(
                title=TITLE,
                heading=f"{what} in {rows:,} rows",
                rule=[],
                finding=sheet.finding,
                coverage=1 - record.trained.plan.alpha,
                lines=[],
                arms=[],
                target=None,
                outcomes=[],
                design=sheet.design,
                notes=sheet.notes,
                advice=[],
                table=sheet.grid,
                paper=Paper(head, [], " ".join(sheet.finding), sheet.footnotes),
            )
        )
        self._record, self._labels = record, labels

    def as_latex(self) -> str:
        """Return one `minipage` for each page's worth of rows, with the notes under the last."""
        content, pages = self._content, []
        assert content.table is not None
        assert content.paper is not None
        parts = _pages(content.table.rows)
        for k, rows in enumerate(parts):
            paper = content.paper if k == len(parts) - 1 else replace(content.paper, notes=[])
            paper = replace(paper, head=["(continued)"], verdict="") if k else paper
            table = replace(content.table, rows=rows)
            pages.append(layouts.as_latex(replace(content, table=table, paper=paper)))
        return "\n\\medskip\n".join(pages)

    def _as_markdown(self) -> str:
        return layouts.as_markdown(self._content)

    def as_csv(self) -> str:
        """Return the columns of `tidy` and of `modifiers`, with numbers at full precision."""
        table = tidy(self._record).merge(modifiers(self._record), "left", on="variable")
        table["variable"] = table.variable.map(self._labels).map(as_cell)
        table["level"] = table.level.map(as_cell)
        return str(table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"))


def _pages(rows: list[Row]) -> list[list[Row]]:
    """Break between variables, unless one has more levels than half a page holds."""
    pages = []
    while len(rows) > _PAGE_ROWS:
        starts = (k for k in range(_PAGE_ROWS, _PAGE_ROWS // 2, -1) if rows[k].is_main)
        end = next(starts, _PAGE_ROWS)
        pages.append(rows[:end])
        rows = rows[end:]
    return [*pages, rows]

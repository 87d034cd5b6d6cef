"""The subgroup table as text, HTML, Markdown, LaTeX and CSV."""

from __future__ import annotations

import csv

from sigtest.report.content import Content
from sigtest.report.labels import Labels
from sigtest.report.subgroups.record import Record, modifiers, tidy
from sigtest.report.subgroups.sheet import DIGITS, TITLE, Sheet, measure
from sigtest.report.summary import Summary, as_cell


class TableSummary(Summary):
    """The summary of a subgroup table, in the layouts of every other."""

    def __init__(
        self, record: Record, labels: Labels, shrunken: bool, digits: int = DIGITS
    ) -> None:
        sheet = Sheet.of(record, labels, shrunken, digits)
        rows = record.findings.everyone.treated.rows + record.findings.everyone.control.rows
        super().__init__(
            Content(
                title=TITLE,
                heading=f"{measure(record, labels)} in {rows:,} rows",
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
            )
        )
        self._record, self._labels = record, labels

    def as_csv(self) -> str:
        """Return the columns of `tidy` and of `modifiers`, with numbers at full precision."""
        table = tidy(self._record).merge(modifiers(self._record), "left", on="variable")
        table["variable"] = table.variable.map(self._labels).map(as_cell)
        table["level"] = table.level.map(as_cell)
        return str(table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"))

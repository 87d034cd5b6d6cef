"""The document of a subgroup table."""

from __future__ import annotations

from sigtest.report.document import Document, Style
from sigtest.report.subgroups.record import Record, modifiers, tidy
from sigtest.report.subgroups.sheet import TITLE, Sheet, measure


def table_document(record: Record, shrunken: bool, style: Style) -> Document:
    """Report the sheet. The CSV file has the columns of `tidy` and of `modifiers`."""
    sheet, labels, everyone = (
        Sheet.of(record, style, shrunken),
        style.labels,
        record.findings.everyone,
    )
    rows = everyone.treated.rows + everyone.control.rows
    size = f"{measure(record, labels)} in {rows:,} {style.rows}"
    outcome = [f"Outcome: {labels.outcome(record.trained.reader)}"] if style.in_print else []
    table = tidy(record).merge(modifiers(record), "left", on="variable")
    return Document(
        title=TITLE,
        head=[*outcome, size],
        verdict=sheet.finding,
        panels=[sheet.grid],
        settings=sheet.design,
        notes=sheet.notes,
        data=table.assign(variable=table.variable.map(labels)),
    )

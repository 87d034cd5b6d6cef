"""The document of a subgroup table."""

from __future__ import annotations

from sigtest.report.document import Document, Style
from sigtest.report.subgroups import notes
from sigtest.report.subgroups.outcomes import outcomes_legend, outcomes_panel
from sigtest.report.subgroups.record import Record, modifiers, tidy
from sigtest.report.subgroups.sheet import Sheet
from sigtest.report.subgroups.words import measure, outcome_label


def table_document(record: Record, shrunken: bool, style: Style) -> Document:
    """Report one outcome, or several. The CSV file has the columns of `tidy` and `modifiers`."""
    labels, everyone = style.labels, record.findings.everyone
    if record.findings.secondary:
        panel, legend = outcomes_panel(record, style, shrunken), outcomes_legend(record, style)
        measures = {measure(x, labels) for x in record.by_outcome()}
        treated, control = labels.arms(record.trained.reader.roles.arms)
        head = [
            f"{measures.pop() if len(measures) == 1 else 'Effect'}: {treated} against {control}"
        ]
        verdict = []  # the table has a test for each outcome
    else:
        panel, legend = (
            Sheet.of(record, style, shrunken).grid,
            notes.legend(record, style, shrunken),
        )
        rows = everyone.treated.rows + everyone.control.rows
        head = [f"Outcome: {outcome_label(record, labels)}"] if style.in_print else []
        head.append(f"{measure(record, labels)} in {rows:,} {style.rows}")
        verdict = notes.verdict(record, style)
    # A level has its variable's p-value, and everyone's row that of its own effect.
    levels, tests = tidy(record), modifiers(record)
    table = levels.drop(columns="p.value").merge(tests, "left")
    table["p.value"] = table["p.value"].fillna(levels["p.value"])
    return Document(
        title="Effects by subgroup",
        head=head,
        verdict=verdict,
        panels=[panel],
        settings=notes.settings(record, labels),
        notes=[*legend, *notes.of_the_analysis(record, style)],
        data=table.assign(variable=table.variable.map(labels)),
    )

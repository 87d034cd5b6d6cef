"""Several outcomes side by side, with each standard error under its estimate."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from sigtest.notes import Kind, Note
from sigtest.report.document import Panel, Row, Style
from sigtest.report.numbers import printed_pvalue
from sigtest.report.subgroups.notes import gaps
from sigtest.report.subgroups.record import Record
from sigtest.report.subgroups.sheet import mean_format, number_format
from sigtest.report.subgroups.words import heading, level_name, measure, outcome_label
from sigtest.subgroups.table import Level, Modifier

_NOTHING = math.nan, math.nan


def outcomes_panel(record: Record, style: Style, shrunken: bool) -> Panel:
    """Give each outcome a column. The variables and levels are those of the main outcome."""
    columns, labels = record.by_outcome(), style.labels
    numbers = [number_format(x, style.digits) for x in columns]

    def estimates(label: str, pairs: list[tuple[float, float]], is_main: bool = False) -> list[Row]:
        values = [write(x) or "n/a" for write, (x, _) in zip(numbers, pairs, strict=True)]
        errors = [
            write(se) and f"({write(se)})" for write, (_, se) in zip(numbers, pairs, strict=True)
        ]
        return [Row(label, values, is_main, is_detail=not is_main), Row("", errors)]

    def pvalues(label: str, values: list[float], is_detail: bool = True) -> Row:
        cells = [printed_pvalue(x, style.digits) or "n/a" for x in values]
        return Row(label, cells, is_detail=is_detail)

    def variable(main: Modifier) -> Iterator[Row]:
        own = [_same_variable(x, main) for x in columns]
        yield Row(heading(main, labels), [""] * len(columns), is_main=True)
        for k, level in enumerate(main.levels):
            levels = [x.levels[k] for x in own]
            yield from estimates(level_name(level), [(x.own[0], x.se) for x in levels])
            if shrunken:
                cells = [f(x.shrunken[0]) or "n/a" for f, x in zip(numbers, levels, strict=True)]
                yield Row(f"{level_name(level)}, shrunken", cells, is_detail=True)
        if main.difference is not None:
            first, second = map(level_name, main.levels[:2])
            how = "over" if record.findings.is_ratio else "minus"
            yield from estimates(f"{second} {how} {first}", [x.difference or _NOTHING for x in own])
        yield pvalues("p for interaction", [x.pvalue for x in own])
        if len(record.findings.modifiers) > 1:
            yield pvalues("adjusted p", [x.adjusted_pvalue for x in own])

    everyone = [x.findings.everyone for x in columns]
    rows = estimates("Everyone", [(x.own[0], x.se) for x in everyone], is_main=True)
    rows += [row for x in record.findings.modifiers for row in variable(x)]
    rows += [
        pvalues("p for any variation", [x.findings.pvalue for x in columns], is_detail=False),
        Row("Control mean", [_control_mean(x, style.digits) for x in columns]),
        Row(style.rows.capitalize(), [f"{x.treated.rows + x.control.rows:,}" for x in everyone]),
    ]
    return Panel(["Subgroup", *(outcome_label(x, labels) for x in columns)], rows)


def outcomes_legend(record: Record, style: Style) -> list[Note]:
    """Explain the columns, and say which of their numbers are missing."""
    columns, labels, findings = record.by_outcome(), style.labels, record.findings
    texts = [
        "Standard errors are in parentheses. The adjusted p allows for all variables, but no "
        "p-value allows for the number of outcomes."
    ]
    if len({measure(x, labels) for x in columns}) > 1:
        each = (f"{outcome_label(x, labels)}: {measure(x, labels).lower()}" for x in columns)
        texts.append(f"The effects are, for {'; '.join(each)}.")
    has_differences = any(x.difference for x in findings.modifiers)
    shares_terms = record.trained.reader.adjust or record.trained.reader.roles.strata
    if findings.model and has_differences and shares_terms:
        texts.append(
            "Interactions are tested in a pooled model, where the levels share the covariates' "
            "coefficients, so p need not follow from the comparison above it."
        )
    notes = [Note.plain(text, Kind.LEGEND) for text in texts]
    return notes + [
        replace(note, about=outcome_label(x, labels)) for x in columns for note in gaps(x, labels)
    ]


def _same_variable(column: Record, main: Modifier) -> Modifier:
    """Find a variable with the main outcome's levels. Its own rows may lack some, or have more."""
    nothing = Modifier(main.name, (), math.nan, math.nan, math.nan)
    own = next((x for x in column.findings.modifiers if x.name == main.name), nothing)
    by_name = {x.name: x for x in own.levels}
    levels = tuple(by_name.get(x.name, Level(x.name, x.treated, x.control)) for x in main.levels)
    is_comparable = list(by_name)[:2] == [x.name for x in main.levels[:2]]
    return replace(own, levels=levels, difference=own.difference if is_comparable else None)


def _control_mean(column: Record, digits: int) -> str:
    control = column.findings.everyone.control
    if math.isnan(control.mean):
        return "n/a"
    if control.events is None:
        return mean_format(column, digits)(control.mean)
    return f"{control.mean:.{digits + 1}f}"

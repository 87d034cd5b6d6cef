"""The table as cells of text, which its layouts and its plot share."""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass

from sigtest.report.document import Panel, Row, Style
from sigtest.report.numbers import (
    Format,
    common_format,
    format_interval,
    printed_pvalue,
)
from sigtest.report.subgroups.record import Record
from sigtest.report.subgroups.words import heading, level_name
from sigtest.state import Arm
from sigtest.subgroups.table import Interval, Level

#: Significant digits of a typical level's standard error.
DIGITS = 2


@dataclass(frozen=True)
class Sheet:
    """The table from top to bottom. `levels` has each row's level, and None for a heading."""

    grid: Panel
    levels: list[Level | None]

    @classmethod
    def of(cls, record: Record, style: Style, shrunken: bool) -> Sheet:
        """Format every number."""
        labels, digits = style.labels, style.digits
        findings, number = record.findings, number_format(record, digits)
        mean = mean_format(record, digits)

        def row(label: str, level: Level, is_main: bool = False) -> Row:
            cells = [_arm(level.treated, mean), _arm(level.control, mean)]
            cells += _estimate(level.own, number) + _estimate(level.shrunken, number) * shrunken
            return Row(label, [*cells, "", ""], is_main, is_detail=not is_main)

        rows = [row("Everyone", findings.everyone, is_main=True)]
        levels: list[Level | None] = [findings.everyone]
        for x in findings.modifiers:
            pvalues = [printed_pvalue(p, digits) or "n/a" for p in (x.pvalue, x.adjusted_pvalue)]
            rows.append(Row(heading(x, labels), [""] * (4 + 2 * shrunken) + pvalues, is_main=True))
            rows += [row(level_name(level), level) for level in x.levels]
            levels += [None, *x.levels]
        interval = style.interval_header(1 - record.trained.plan.alpha)
        estimates = ["Ratio" if findings.is_ratio else "Effect", interval]
        estimates += ["Shrunken", interval] * shrunken
        header = [
            "Subgroup",
            *labels.arms(record.trained.reader.roles.arms),
            *estimates,
            "p",
            style.adjusted_header,
        ]
        return cls(Panel(header, rows), levels)


def _every_level(record: Record) -> list[Level]:
    findings = record.findings
    return [findings.everyone, *(level for x in findings.modifiers for level in x.levels)]


def number_format(record: Record, digits: int) -> Format:
    """Follow a typical level, since one with a few quiet rows would ask for many decimals."""
    errors = [x.se for x in _every_level(record) if x.se > 0] or [1.0]
    if not record.findings.is_ratio:
        return common_format([statistics.median(errors)], digits)
    number = common_format([min(statistics.median(errors), 0.5)], digits)
    return lambda x: f"{x:.{digits}g}" if 0 < x < 10**-digits else number(x)


def mean_format(record: Record, digits: int) -> Format:
    """Write an arm's mean, or its risk as a percentage."""
    everyone = record.findings.everyone
    if everyone.treated.events is None:
        unit = everyone.control.mean if record.findings.is_ratio else 1.0
        errors = [unit * x.se for x in _every_level(record) if x.se > 0] or [1.0]
        return common_format([statistics.median(errors)], digits)
    decimals = digits - 1 + (max(everyone.treated.mean, everyone.control.mean) < 0.01)
    return lambda share: f"{100 * share:.{decimals}f}"


def _arm(arm: Arm, mean: Format) -> str:
    if not arm.rows:
        return "no rows"
    if arm.events is None:
        return f"{mean(arm.mean)} ({arm.rows:,})"
    return f"{arm.events:,}/{arm.rows:,}" + ("" if math.isnan(arm.mean) else f" ({mean(arm.mean)})")


def _estimate(interval: Interval, number: Format) -> list[str]:
    value, low, high = interval
    return [number(value) or "n/a", format_interval(low, high, number)]

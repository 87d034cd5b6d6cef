"""The summary's tables as cells of text, which every layout shares."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from sigtest.report.content import Content
from sigtest.report.lines import Line
from sigtest.report.numbers import Format, common_format, format_interval, format_pvalue, percent
from sigtest.state import Arm

_DETAILS = ("plain", "take.up", "complier")


@dataclass(frozen=True)
class Row:
    """A label and its numbers. A row that `is_detail` belongs to the one above it."""

    label: str
    cells: list[str]
    is_main: bool = False
    is_detail: bool = False


@dataclass(frozen=True)
class Grid:
    """One table. Its header has a first entry for the labels."""

    header: list[str]
    rows: list[Row]


def grids(content: Content, digits: int) -> list[Grid]:
    """Format the summary's tables."""
    if content.table:
        return [content.table]
    lines = [line for line in content.lines if not line.is_repeat]
    errors = [line.se for line in lines if not line.is_ratio and line.term != "take.up"]
    interval, found = f"{percent(content.coverage)} interval", []
    if lines:
        rows = [_estimate(line, common_format(errors, digits), digits) for line in lines]
        found.append(Grid(["", "Effect", "SE", interval, "z", "p (1-sided)"], rows))
    if content.arms:
        found.append(_arms(content, common_format(errors, max(digits - 1, 1)), digits))
    if content.outcomes:
        header = ["Other outcomes", "Effect", "SE", interval, "p (2-sided)", "adj. p"]
        found.append(Grid(header, [_outcome(line, digits) for line in content.outcomes]))
    return found


def _numbers(line: Line, number: Format) -> list[str]:
    return [number(line.estimate), number(line.se), format_interval(line.low, line.high, number)]


def _estimate(line: Line, number: Format, digits: int) -> Row:
    if line.is_ratio:  # its interval is not symmetric, so an SE would only mislead
        number = common_format([line.se], max(digits - 1, 1))
        line = replace(line, se=math.nan)
    if line.term == "take.up":
        number = common_format([line.se or 0.01], max(digits - 1, 1))
    z = "" if math.isnan(line.statistic) else f"{line.statistic:.{max(digits - 1, 1)}f}"
    cells = [*_numbers(line, number), z, format_pvalue(line.pvalue, digits)]
    return Row(line.label, cells, line.is_main, is_detail=line.is_ratio or line.term in _DETAILS)


def _outcome(line: Line, digits: int) -> Row:
    pvalues = (format_pvalue(p, digits) for p in (line.pvalue, line.adjusted_pvalue))
    return Row(line.label, [*_numbers(line, common_format([line.se], digits)), *pvalues])


def _arms(content: Content, number: Format, digits: int) -> Grid:
    def cell(arm: Arm) -> str:
        if not arm.rows:
            return "no rows"
        if arm.events is None:
            return f"{number(arm.mean)} ({arm.rows:,})"
        mean = number(arm.mean) if content.target == "rmst" else _share(arm.mean, digits)
        return f"{arm.events:,}/{arm.rows:,}" + ("" if math.isnan(arm.mean) else f" ({mean})")

    what = "Unadjusted mean (rows)"
    if any(line.treated.events is not None for line in content.arms):
        kinds = {"rmst": "Events/rows (mean time)", "survival": "Events/rows (event-free)"}
        what = kinds.get(content.target or "", "Events/rows, unadjusted")
    rows = [Row(line.label, [cell(line.treated), cell(line.control)]) for line in content.arms]
    return Grid([what, "Treated", "Control"], rows)


def _share(share: float, digits: int) -> str:
    """Write a percentage, with more decimals for a rare event."""
    extra = -math.floor(math.log10(share)) - 2 if 0 < share < 0.01 else 0
    return f"{share:.{max(digits - 2, 0) + extra}%}"

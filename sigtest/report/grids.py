"""The summary's tables as cells of text, which every layout shares."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from sigtest.design.censoring import RMST
from sigtest.report.content import Content
from sigtest.report.lines import Line
from sigtest.report.numbers import (
    Format,
    common_format,
    format_interval,
    format_pvalue,
    percent,
    printed_pvalue,
)
from sigtest.state import Arm

_IN_PRINT = {
    "Rows": "n",
    "adj. p": "Adj. p",
    "Events/rows, unadjusted": "Events/n (%)",
    "Unadjusted mean (rows)": "Mean (n)",
}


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

    def without(self, name: str) -> Grid:
        """Leave out the column of this name, if there is one."""
        kept = [k for k, other in enumerate(self.header[1:]) if other != name]
        rows = [replace(row, cells=[row.cells[k] for k in kept]) for row in self.rows]
        return Grid([self.header[0], *(self.header[k + 1] for k in kept)], rows)


def grids(content: Content, digits: int, for_paper: bool = False) -> list[Grid]:
    """Format the summary's tables."""
    found = [content.table] if content.table else list(_panels(content, digits, for_paper))
    return list(map(_in_print, found)) if for_paper else found


def _panels(content: Content, digits: int, for_paper: bool) -> Iterator[Grid]:
    lines = [line for line in content.lines if not line.is_repeat]
    errors = [line.se for line in lines if not line.is_ratio and line.term != "take.up"]
    estimates = ["Effect", "SE", f"{percent(content.coverage)} interval"]
    pvalue = partial(printed_pvalue if for_paper else format_pvalue, digits=digits)
    if lines:
        rows = [_estimate(line, common_format(errors, digits), pvalue, digits) for line in lines]
        yield Grid(["", *estimates, "z", "p (1-sided)"], rows)
    if content.arms:
        mean = common_format(errors, max(digits - 1, 1))
        yield (_followed_arms if content.target else _arms)(content, mean, digits)
    if content.outcomes:
        header = ["Secondary outcomes", "Rows", "Control mean", *estimates, "p (2-sided)", "adj. p"]
        yield Grid(header, [_outcome(line, pvalue, digits) for line in content.outcomes])


def _in_print(grid: Grid) -> Grid:
    """Write the header and the p-values as journals do."""
    header = [_IN_PRINT.get(x, re.sub(r"(?<=%) interval$", " CI", x)) for x in grid.header]
    rows = [replace(x, cells=[*map(_small_pvalue, header[1:], x.cells)]) for x in grid.rows]
    rows = [
        replace(x, label=re.sub(r"(?<=veryone, )all rows$", "full sample", x.label)) for x in rows
    ]
    return Grid(header, rows)


def _small_pvalue(name: str, cell: str) -> str:
    is_small = name in ("p", "Adj. p") and "e-" in cell
    return printed_pvalue(float(cell.removeprefix("<"))) if is_small else cell


def _numbers(line: Line, number: Format) -> list[str]:
    return [number(line.estimate), number(line.se), format_interval(line.low, line.high, number)]


def _estimate(line: Line, number: Format, pvalue: Format, digits: int) -> Row:
    if line.is_ratio:  # its interval is not symmetric, so an SE would only mislead
        number = common_format([min(line.se, 0.5)], max(digits - 1, 2))
        line = replace(line, se=math.nan)
    elif line.term == "take.up":
        number = common_format([line.se or 0.01], max(digits - 1, 1))
    z = common_format([1.0], max(digits, 2))(line.statistic)
    return Row(
        line.label, [*_numbers(line, number), z, pvalue(line.pvalue)], line.is_main, line.is_detail
    )


def _outcome(line: Line, pvalue: Format, digits: int) -> Row:
    mean = common_format([line.se], max(digits - 1, 1))(line.control_mean)
    numbers = _numbers(line, common_format([line.se], digits))
    pvalues = (line.pvalue, line.adjusted_pvalue)
    return Row(line.label, [f"{line.rows:,}", mean, *numbers, *map(pvalue, pvalues)])


def _arms(content: Content, number: Format, digits: int) -> Grid:
    def cell(arm: Arm) -> str:
        if not arm.rows:
            return "none"
        if arm.events is None:
            return f"{number(arm.mean)} ({arm.rows:,})"
        return f"{arm.events:,}/{arm.rows:,} ({_share(arm.mean, digits)})"

    has_events = any(line.treated.events is not None for line in content.arms)
    what = "Events/rows, unadjusted" if has_events else "Unadjusted mean (rows)"
    rows = [Row(line.label, [cell(line.treated), cell(line.control)]) for line in content.arms]
    return Grid([what, *content.arm_names], rows)


def _followed_arms(content: Content, number: Format, digits: int) -> Grid:
    """Give each arm a row, since its events and its mean cover different times."""
    mean, rows = number if content.target == RMST else partial(_share, digits=digits), []
    for line in content.arms:
        rows += [Row(line.label, [""] * 3)] * (len(content.arms) > 1)
        for name, arm in zip(content.arm_names, (line.treated, line.control), strict=True):
            cells = [f"{arm.rows:,}", f"{arm.events or 0:,}", mean(arm.mean) if arm.rows else ""]
            rows.append(Row(name, cells, is_detail=len(content.arms) > 1))
    first = "By arm" if len(content.arms) > 1 else content.arms[0].label
    return Grid([first, "Rows", "Events", content.mean_name], rows)


def _share(share: float, digits: int) -> str:
    """Write a percentage, with more decimals for a rare event."""
    extra = -math.floor(math.log10(share)) - 2 if 0 < share < 0.01 else 0
    return f"{share:.{max(digits - 2, 0) + extra}%}"

"""The tables of one analysis, as cells of text."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from sigtest.design.censoring import RMST
from sigtest.design.trial import Reader
from sigtest.report.document import Figure, Panel, Row, Style
from sigtest.report.lines import ArmsLine, Line, Lines
from sigtest.report.numbers import Format, common_format, format_interval, percent
from sigtest.report.quantities import Scale
from sigtest.state import TERMS, Arm


def panels(lines: Lines, reader: Reader, style: Style) -> Iterator[Panel]:
    """Format the estimates, the arms and the secondary outcomes."""
    shown, digits = [line for line in lines.estimates if not line.is_repeat], style.digits
    errors = [line.se for line in shown if line.scale is Scale.EFFECT]
    estimates = ["Effect", "SE", style.interval_header(lines.coverage)]
    number = common_format(errors, digits)
    apart = [x for x in shown if lines.caption and _is_apart(x)]
    rows = [_estimate(x, number, style) for x in shown if not (lines.caption and _is_apart(x))]
    yield Panel(["", *estimates, "z", "p (1-sided)"], rows, ("SE",), lines.caption)
    if apart:
        rows = [_estimate(x, number, style) for x in sorted(apart, key=lambda x: x.is_of_everyone)]
        yield Panel(["", *estimates, "", ""], rows, ("SE",), "Not part of the test")
    if lines.arms:
        mean = common_format(errors, max(digits - 1, 1))
        yield (_followed_arms if reader.censoring else _arms)(lines.arms, reader, mean, style)
    if lines.outcomes:
        header = ["Secondary outcomes", style.size_header, "Control mean", *estimates]
        header += ["p (2-sided)", style.adjusted_header]
        yield Panel(header, [_outcome(line, style) for line in lines.outcomes], optional=("SE",))


def figures(lines: Lines) -> Iterator[Figure]:
    """List the same numbers at full precision, with those that the tables leave out."""
    interval = f"{percent(lines.coverage)} interval"
    test = next(x for x in lines.estimates if x.is_main)
    for x in sorted(lines.estimates, key=lambda x: x.term not in TERMS):
        if x.is_shrunken:  # as in `tidy`, where the effect carries the one test
            x = replace(x, statistic=test.statistic, pvalue=test.pvalue)
        section = "test" if x.term in TERMS else "secondary"
        yield Figure(section, x.item or x.label, interval, x.values)
    for group in lines.arms:
        for name, arm in (("treated", group.treated), ("control", group.control)):
            events = math.nan if arm.events is None else arm.events
            for what, value in (("rows", arm.rows), ("events", events), ("mean", arm.mean)):
                if not math.isnan(value):
                    yield Figure("arms", group.item, f"{name} {what}", (value,))
    for x in lines.outcomes:
        yield Figure("outcomes", x.label, f"{interval}, two-sided p", x.values)
        yield Figure("outcomes", x.label, "adjusted p", (*[math.nan] * 5, x.adjusted_pvalue))
        yield Figure("outcomes", x.label, "rows", (x.rows,))
        yield Figure("outcomes", x.label, "control mean", (x.control_mean,))


def _is_apart(line: Line) -> bool:
    """Tell whether its interval is not one that allows for the search."""
    return line.is_shrunken or line.is_of_everyone


def _numbers(line: Line, number: Format) -> list[str]:
    return [number(line.estimate), number(line.se), format_interval(line.low, line.high, number)]


def _estimate(line: Line, number: Format, style: Style) -> Row:
    digits = style.digits
    if line.scale is Scale.RATIO:  # its interval is not symmetric, so an SE would only mislead
        number = common_format([min(line.se, 0.5)], max(digits - 1, 2))
        line = replace(line, se=math.nan)
    elif line.scale is Scale.OWN:
        number = common_format([line.se or 0.01], max(digits - 1, 1))
    z = common_format([1.0], max(digits, 2))(line.statistic)
    cells = [*_numbers(line, number), z, style.pvalue(line.pvalue)]
    label = "Everyone, full sample" if style.in_print and line.term == "overall" else line.label
    return Row(label, cells, line.is_main, line.is_detail)


def _outcome(line: Line, style: Style) -> Row:
    mean = common_format([line.se], max(style.digits - 1, 1))(line.control_mean)
    numbers = _numbers(line, common_format([line.se], style.digits))
    pvalues = (line.pvalue, line.adjusted_pvalue)
    return Row(line.label, [f"{line.rows:,}", mean, *numbers, *map(style.pvalue, pvalues)])


def _arms(groups: list[ArmsLine], reader: Reader, number: Format, style: Style) -> Panel:
    def cell(arm: Arm) -> str:
        if not arm.rows:
            return "none"
        if arm.events is None:
            return f"{number(arm.mean)} ({arm.rows:,})"
        return f"{arm.events:,}/{arm.rows:,} ({_share(arm.mean, style.digits)})"

    if any(line.treated.events is not None for line in groups):
        what = "Events/n (%)" if style.in_print else "Events/rows, unadjusted"
    else:
        what = "Mean (n)" if style.in_print else "Unadjusted mean (rows)"
    rows = [Row(line.label, [cell(line.treated), cell(line.control)]) for line in groups]
    return Panel([what, *style.labels.arms(reader.roles.arms)], rows)


def _followed_arms(groups: list[ArmsLine], reader: Reader, number: Format, style: Style) -> Panel:
    """Give each arm a row, since its events and its mean cover different times."""
    assert reader.censoring is not None
    is_mean, names = reader.censoring.target == RMST, style.labels.arms(reader.roles.arms)
    mean, rows = number if is_mean else partial(_share, digits=style.digits), []
    for line in groups:
        rows += [Row(line.label, [""] * 3)] if len(groups) > 1 else []
        for name, arm in zip(names, (line.treated, line.control), strict=True):
            cells = [f"{arm.rows:,}", f"{arm.events or 0:,}", mean(arm.mean) if arm.rows else ""]
            rows.append(Row(name, cells, is_detail=len(groups) > 1))
    first = "By arm" if len(groups) > 1 else groups[0].label
    horizon = style.labels.duration(reader, reader.censoring.horizon)
    what = f"{'RMST to' if is_mean else 'Survival at'} {horizon}"
    return Panel([first, style.size_header, "Events", what], rows)


def _share(share: float, digits: int) -> str:
    """Write a percentage, with more decimals for a rare event."""
    extra = -math.floor(math.log10(share)) - 2 if 0 < share < 0.01 else 0
    return f"{share:.{max(digits - 2, 0) + extra}%}"

"""The table as cells of text, which its layouts and its plot share."""

from __future__ import annotations

import math
import re
import statistics
from dataclasses import dataclass

from sigtest.errors import listing
from sigtest.notes import Kind, Note
from sigtest.report.document import Panel, Row, Style
from sigtest.report.footnotes import adjusted_for
from sigtest.report.labels import Labels, grouped_by
from sigtest.report.numbers import (
    Format,
    common_format,
    format_interval,
    p_equals,
    printed_pvalue,
)
from sigtest.report.settings import describe_settings
from sigtest.report.subgroups.record import Record
from sigtest.state import Arm, TrainedAnalysis
from sigtest.subgroups.table import Interval, Level, Modifier

#: Significant digits of a typical level's standard error.
DIGITS = 2
TITLE = "Effects by subgroup"
_NAMED, _LEAST_EVIDENCE = 3, 0.1  # variables in the finding, and the share that each needs
_ANSWERS = {"False": "no", "True": "yes", "FALSE": "no", "TRUE": "yes"}
_OF_THE_DESIGN = (
    "Treatment",
    "Propensity",
    "Strata",
    "Clusters",
    "Weights",
    "Centering",
    "Seed",
    "Version",
)


@dataclass(frozen=True)
class Sheet:
    """The table from top to bottom. `levels` has each row's level, and None for a heading."""

    finding: list[str]
    grid: Panel
    levels: list[Level | None]
    design: list[tuple[str, str]]
    notes: list[Note]

    @classmethod
    def of(cls, record: Record, style: Style, shrunken: bool) -> Sheet:
        """Format every number."""
        labels, digits = style.labels, style.digits
        findings, number = record.findings, _number_format(record, digits)
        mean = _mean_format(record, digits)

        def row(label: str, level: Level, is_main: bool = False) -> Row:
            cells = [_arm(level.treated, mean), _arm(level.control, mean)]
            cells += _estimate(level.own, number) + _estimate(level.shrunken, number) * shrunken
            return Row(label, [*cells, "", ""], is_main, is_detail=not is_main)

        rows = [row("Everyone", findings.everyone, is_main=True)]
        levels: list[Level | None] = [findings.everyone]
        for x in findings.modifiers:
            pvalues = [printed_pvalue(p, digits) or "n/a" for p in (x.pvalue, x.adjusted_pvalue)]
            rows.append(Row(heading(x, labels), [""] * (4 + 2 * shrunken) + pvalues, is_main=True))
            rows += [row(_ANSWERS.get(level.name, level.name), level) for level in x.levels]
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
        legend = [*_explanations(record, shrunken), *_gaps(record, labels)]
        notes = [Note.plain(text, Kind.LEGEND) for text in legend]
        notes += _footnotes(record.trained, labels)
        notes += [x if style.in_print else labels.note(x) for x in record.trained.notes]
        return cls(
            _finding(record, labels, digits),
            Panel(header, rows),
            levels,
            _design(record.trained, labels),
            notes,
        )


def heading(modifier: Modifier, labels: Labels) -> str:
    """Name a variable without the `cut` or the `I` around it."""
    found = re.fullmatch(
        r"(?:pd\.)?cut\(([^,()]+),[^:]*\)|(?:I|C|factor)\(([^:]*)\)", modifier.name
    )
    if found is None or modifier.name in labels.names:
        return labels(modifier.name)
    return labels(found[1] or found[2])


def measure(record: Record, labels: Labels) -> str:
    """Say what an estimate is, as in "Hazard ratio"."""
    reader, has_events = record.trained.reader, record.findings.everyone.treated.events is not None
    if record.findings.is_ratio:
        return (
            "Hazard ratio" if reader.censoring else "Risk ratio" if has_events else "Ratio of means"
        )
    if reader.censoring:
        return f"Difference in {labels.scale(reader)}"
    return "Risk difference" if has_events else "Difference in means"


def _design(trained: TrainedAnalysis, labels: Labels) -> list[tuple[str, str]]:
    reader, settings = trained.reader, describe_settings(trained, None, Style(labels))
    design = [line for line in settings if line[0] in _OF_THE_DESIGN]
    if reader.adjust and adjusted_for(trained):
        design.insert(-2, ("Adjusted", f"also for {labels(reader.adjust)}"))
    return [("Outcome", labels.outcome(reader)), *design]


def _footnotes(trained: TrainedAnalysis, labels: Labels) -> list[Note]:
    roles = trained.reader.roles
    used = {"Stratified": roles.strata, "Clustered": roles.cluster, "Weighted": roles.sample_weight}
    design = [f"{how} by {grouped_by(x, labels)}." for how, x in used.items() if x]
    return [Note.plain(text, Kind.FOOTNOTE) for text in design]


def arms_caption(record: Record) -> str:
    """Say what the columns of the arms hold."""
    arm = record.findings.everyone.treated
    if arm.events is None:
        return "mean (rows)"
    return "events/rows" if math.isnan(arm.mean) else "events/rows (%)"


def _every_level(record: Record) -> list[Level]:
    findings = record.findings
    return [findings.everyone, *(level for x in findings.modifiers for level in x.levels)]


def _number_format(record: Record, digits: int) -> Format:
    """Follow a typical level, since one with a few quiet rows would ask for many decimals."""
    errors = [x.se for x in _every_level(record) if x.se > 0] or [1.0]
    if not record.findings.is_ratio:
        return common_format([statistics.median(errors)], digits)
    number = common_format([min(statistics.median(errors), 0.5)], digits)
    return lambda x: f"{x:.{digits}g}" if 0 < x < 10**-digits else number(x)


def _mean_format(record: Record, digits: int) -> Format:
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


def _finding(record: Record, labels: Labels, digits: int) -> list[str]:
    findings, p = record.findings, record.findings.pvalue
    if math.isnan(p):
        return ["Whether the effect varies could not be tested."]
    shown = p_equals(printed_pvalue(p, digits))
    what = measure(record, labels).lower() if findings.is_ratio else "effect"
    which = "this variable" if len(findings.modifiers) == 1 else "these variables"
    if not p < record.trained.plan.alpha:
        verdict = f"The overall test does not show that the {what} varies ({shown})."
        found = [x for x in findings.modifiers if x.adjusted_pvalue < record.trained.plan.alpha]
        if found:
            names = ", ".join(heading(x, labels) for x in found)
            return [verdict, f"The adjusted test of interaction does, for {names}."]
        return [verdict, "That is no proof that it is the same for all."]
    verdict = f"The {what} varies with {which} ({shown})."
    ranked = sorted(findings.modifiers, key=lambda x: -x.evidence)[:_NAMED]
    ranked = [x for x in ranked if x.evidence >= min(_LEAST_EVIDENCE, ranked[0].evidence)]
    shares = ", ".join(f"{heading(x, labels)} ({min(x.evidence, 0.99):.0%})" for x in ranked)
    return [verdict, f"Shares of the evidence: {shares}."][: len(findings.modifiers)]


def _explanations(record: Record, shrunken: bool) -> list[str]:
    arms = f"The arms show {arms_caption(record)}."
    if adjusted_for(record.trained):
        arms = f"The arms show plain {arms_caption(record)}; the estimates adjust for covariates."
    notes = [
        arms,
        "Each interval stands alone. p is that of the variable's interaction with the treatment, "
        "and adj. p allows for all variables in the table.",
    ]
    pooled = "Shrunken estimates move toward everyone's, the further the weaker the evidence."
    return notes + [pooled] * shrunken


def _gaps(record: Record, labels: Labels) -> list[str]:
    """Say which levels lack a number, and why."""
    found: dict[str, list[str]] = {}
    for x in record.findings.modifiers:
        for level in (level for level in x.levels if level.gap):
            cause = str(level.gap) if level.treated.rows and level.control.rows else "lacks an arm"
            name = f"{heading(x, labels)}: {_ANSWERS.get(level.name, level.name)}"
            found.setdefault(cause, []).append(name)
    return [
        f"Not estimated in full, since {'each' if len(names) > 1 else 'it'} {cause}: "
        f"{listing(names, 4)}."
        for cause, names in found.items()
    ]

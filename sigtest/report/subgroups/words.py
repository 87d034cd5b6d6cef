"""What a subgroup table calls its variables, levels, outcomes and effects."""

from __future__ import annotations

import math
import re

from sigtest.report.labels import Labels
from sigtest.report.subgroups.record import Record
from sigtest.subgroups.regression.rows import COX, LINEAR, LOGISTIC, POISSON
from sigtest.subgroups.table import Level, Modifier

MODEL_NAMES = {
    LINEAR: "linear regression",
    LOGISTIC: "logistic regression",
    POISSON: "Poisson regression",
    COX: "Cox regression",
}
_ANSWERS = {"False": "no", "True": "yes", "FALSE": "no", "TRUE": "yes"}


def heading(modifier: Modifier, labels: Labels) -> str:
    """Name a variable without the `cut` or the `I` around it."""
    found = re.fullmatch(
        r"(?:pd\.)?cut\(([^,()]+),[^:]*\)|(?:I|C|factor)\(([^:]*)\)", modifier.name
    )
    if found is None or modifier.name in labels.names:
        return labels(modifier.name)
    return labels(found[1] or found[2])


def level_name(level: Level) -> str:
    """Write true and false as yes and no."""
    return _ANSWERS.get(level.name, level.name)


def outcome_label(record: Record, labels: Labels) -> str:
    """Name the outcome, be it the main one or a secondary one."""
    name = record.findings.outcome
    return labels.outcome(record.trained.reader) if name is None else labels.column(name)


def is_censored(record: Record) -> bool:
    """Tell whether the outcome is a censored time, which a secondary one never is."""
    return record.trained.reader.censoring is not None and record.findings.outcome is None


def measure(record: Record, labels: Labels) -> str:
    """Say what an estimate is, as in "Hazard ratio"."""
    findings = record.findings
    has_events = findings.everyone.treated.events is not None
    if is_censored(record):
        scale = labels.scale(record.trained.reader)
        return "Hazard ratio" if findings.is_ratio else f"Difference in {scale}"
    if findings.model == LOGISTIC:
        return "Odds ratio"
    if findings.model == POISSON and (findings.offset or not has_events):
        return "Rate ratio"
    if findings.is_ratio:
        return "Risk ratio" if has_events else "Ratio of means"
    return "Risk difference" if has_events else "Difference in means"


def model_terms(record: Record, labels: Labels) -> str:
    """Name the model with its covariates and its offset."""
    findings, adjust = record.findings, record.trained.reader.adjust
    assert findings.model is not None
    parts = [MODEL_NAMES[findings.model], f"adjusted for {labels(adjust)}" if adjust else ""]
    parts.append(f"with the offset {labels(findings.offset)}" if findings.offset else "")
    return ", ".join(filter(None, parts))


def arms_caption(record: Record, labels: Labels) -> str:
    """Say what the columns of the arms hold."""
    arm, rows = record.findings.everyone.treated, labels.given.get("rows", "rows")
    if arm.events is None:
        return f"mean ({rows})"
    return f"events/{rows}" if math.isnan(arm.mean) else f"events/{rows} (%)"

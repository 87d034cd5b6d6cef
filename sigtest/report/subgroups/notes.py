"""The verdict above a subgroup table, and the settings and notes below it."""

from __future__ import annotations

import math
from collections.abc import Iterator

from sigtest.errors import listing
from sigtest.estimates.hazards import POOLED, ROBUST
from sigtest.notes import Kind, Note
from sigtest.report.document import Style
from sigtest.report.footnotes import adjusted_for
from sigtest.report.labels import Labels, grouped_by
from sigtest.report.numbers import p_equals, printed_pvalue
from sigtest.report.settings import describe_settings
from sigtest.report.subgroups.record import Record
from sigtest.report.subgroups.words import (
    arms_caption,
    heading,
    is_censored,
    level_name,
    measure,
    model_terms,
    outcome_label,
)
from sigtest.subgroups.regression.rows import LOGISTIC

_NAMED, _LEAST_EVIDENCE = 3, 0.1  # variables in the verdict, and the share that each needs
_OF_THE_DESIGN = ("Treatment", "Strata", "Clusters", "Weights", "Seed", "Version")
_OF_THE_SCORES = ("Propensity", "Centering")


def verdict(record: Record, style: Style) -> list[str]:
    """Say whether the effect varies. Shares of the evidence are for the analyst alone."""
    findings, p, labels = record.findings, record.findings.pvalue, style.labels
    if math.isnan(p):
        return ["Whether the effect varies could not be tested."]
    shown, alpha = p_equals(printed_pvalue(p, style.digits)), record.trained.plan.alpha
    what = measure(record, labels).lower() if findings.is_ratio else "effect"
    found = ", ".join(heading(x, labels) for x in findings.modifiers if x.adjusted_pvalue < alpha)
    if not p < alpha:
        first = f"The overall test does not show that the {what} varies ({shown})."
        if found:
            return [first, f"The adjusted test of interaction does, for {found}."]
        return [first, "That is no proof that it is the same for all."]
    if len(findings.modifiers) == 1:
        return [f"The {what} varies with this variable ({shown})."]
    first = f"The {what} varies with these variables ({shown})."
    if style.in_print:
        return [first, f"The adjusted test of interaction shows it for {found or 'no single one'}."]
    ranked = sorted(findings.modifiers, key=lambda x: -x.evidence)[:_NAMED]
    ranked = [x for x in ranked if x.evidence >= min(_LEAST_EVIDENCE, ranked[0].evidence)]
    shares = ", ".join(f"{heading(x, labels)} ({min(x.evidence, 0.99):.0%})" for x in ranked)
    return [first, f"Shares of the evidence: {shares}."]


def settings(record: Record, labels: Labels) -> list[tuple[str, str]]:
    """List the design, and the model or the centering."""
    trained, model = record.trained, record.findings.model
    shown = _OF_THE_DESIGN if model else _OF_THE_DESIGN + _OF_THE_SCORES
    design = [line for line in describe_settings(trained, None, Style(labels)) if line[0] in shown]
    if model:
        design.insert(-2, ("Model", f"{model_terms(record, labels)}; {_errors(record)}"))
    elif trained.reader.adjust and adjusted_for(trained):
        design.insert(-2, ("Adjusted", f"also for {labels(trained.reader.adjust)}"))
    outcomes = ", ".join(outcome_label(x, labels) for x in record.by_outcome())
    return [("Outcomes" if record.findings.secondary else "Outcome", outcomes), *design]


def _errors(record: Record) -> str:
    traits = record.findings.cox_model
    errors = "robust standard errors" if ROBUST in traits else "the model's own standard errors"
    return f"{errors}, in which alone the small strata enter" if POOLED in traits else errors


def legend(record: Record, style: Style, shrunken: bool) -> list[Note]:
    """Explain the columns of one outcome's table, and say which of its numbers are missing."""
    findings = record.findings
    texts = [
        _arms(record, style.labels),
        "Each interval stands alone. p is that of the variable's interaction with the treatment, "
        "and adj. p allows for all variables in the table.",
    ]
    if not math.isnan(findings.effect_pvalue):
        shown = p_equals(printed_pvalue(findings.effect_pvalue, style.digits))
        texts[1] += f" Everyone's effect has {shown}, two-sided."
    if shrunken:
        texts.append(
            "Shrunken estimates move toward everyone's, the further the weaker the evidence."
        )
    return [*(Note.plain(text, Kind.LEGEND) for text in texts), *gaps(record, style.labels)]


def _arms(record: Record, labels: Labels) -> str:
    findings, caption = record.findings, arms_caption(record, labels)
    weights = [labels.column(x) for x in [record.trained.reader.roles.sample_weight] if x]
    weights += ["one over the chance of the arm, which varies"] if findings.is_reweighted else []
    is_adjusted = record.trained.reader.adjust if findings.model else adjusted_for(record.trained)
    ending = "; the estimates adjust for covariates." if is_adjusted else "."
    if weights and not is_censored(record):
        means = "means" if findings.everyone.treated.events is None else "percentages"
        return (
            f"The arms show {caption}, with {means} weighted by {' and by '.join(weights)}{ending}"
        )
    return f"The arms show {'plain ' if is_adjusted else ''}{caption}{ending}"


def gaps(record: Record, labels: Labels) -> Iterator[Note]:
    """Say which levels lack a number, and why."""
    found: dict[str, list[str]] = {}
    for x in record.findings.modifiers:
        for level in (level for level in x.levels if level.gap):
            cause = str(level.gap) if level.treated.rows and level.control.rows else "lacks an arm"
            found.setdefault(cause, []).append(f"{heading(x, labels)}: {level_name(level)}")
    for cause, names in found.items():
        subject = "each" if len(names) > 1 else "it"
        text = f"Not estimated in full, since {subject} {cause}: {listing(names, 4)}."
        yield Note.plain(text, Kind.LEGEND)
    if names := [heading(x, labels) for x in record.findings.modifiers if x.is_score_test]:
        text = (
            f"The pooled model has no finite fit for {listing(names, 4)}, so p is a score test's."
        )
        yield Note.plain(text, Kind.LEGEND)


def of_the_analysis(record: Record, style: Style) -> list[Note]:
    """Note what the model assumes, the design for a paper, and all that the analysis noticed."""
    findings, labels, roles = record.findings, style.labels, record.trained.reader.roles
    are_hazards, notes = findings.is_ratio and is_censored(record), []
    if are_hazards:
        text = "Unless the hazards are proportional, a hazard ratio is an average over follow-up."
        notes.append(Note.plain(text, Kind.LEGEND))
    if are_hazards or findings.model == LOGISTIC:
        ratio = "hazard ratio" if are_hazards else "odds ratio"
        fact = (
            f"A strongly prognostic covariate that the model leaves out moves the {ratio} toward "
            "1, so that levels can differ from everyone without any interaction."
        )
        remedy = "" if findings.model else 'model="cox" takes covariates as adjust=.'
        notes.append(Note(Kind.LEGEND, fact, remedy))
    footnotes = []
    if findings.model:
        footnotes.append(
            f"Each estimate is from a {model_terms(record, labels)}; {_errors(record)}."
        )
    used = {"Stratified": roles.strata, "Clustered": roles.cluster, "Weighted": roles.sample_weight}
    footnotes += [f"{how} by {grouped_by(x, labels)}." for how, x in used.items() if x]
    notes += [Note.plain(text, Kind.FOOTNOTE) for text in footnotes]
    return notes + [x if style.in_print else labels.note(x) for x in record.trained.notes]

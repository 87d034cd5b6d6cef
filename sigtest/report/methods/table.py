"""The methods paragraph of a subgroup table."""

from __future__ import annotations

from collections.abc import Iterator

from sigtest.errors import counted
from sigtest.notes import Kind
from sigtest.report.cox import cox_model
from sigtest.report.labels import Labels, grouped_by, in_sentence
from sigtest.report.methods import choice, estimation
from sigtest.report.methods.references import with_references
from sigtest.report.numbers import percent
from sigtest.report.subgroups.record import Record
from sigtest.report.subgroups.sheet import heading, measure
from sigtest.subgroups.factors import MISSING


def table_methods_text(record: Record, labels: Labels) -> str:
    """Write the paragraph, and under it the works that it cites."""
    sentences = [*_aim(record, labels), *_estimates(record, labels), *_tests(record)]
    return with_references(sentences, record.trained.plan.seed)


def _aim(record: Record, labels: Labels) -> Iterator[str]:
    trained, findings = record.trained, record.findings
    treated, control = choice.arm_names(trained, labels)
    names = [heading(x, labels) for x in findings.modifiers]
    rows = counted(findings.everyone.treated.rows + findings.everyone.control.rows, "observation")
    yield (
        f"We used sigtest {trained.version} to estimate the effect of {treated} against {control} "
        f"on {in_sentence(labels.outcome(trained.reader))} in all {rows}, and in each level of "
        f"{counted(len(names), 'variable')} ({', '.join(names)})."
    )
    for note in trained.notes:
        if note.kind is Kind.DROPPED:
            yield f"Another {note.rows:,} had first been excluded for a missing value."
    what = measure(record, labels)
    yield f"The effect is the {what[0].lower()}{what[1:]}."


def _estimates(record: Record, labels: Labels) -> Iterator[str]:
    trained, reader, roles = record.trained, record.trained.reader, record.trained.reader.roles
    if record.findings.is_ratio and reader.censoring:
        yield (
            "It is from a Cox model of the arm alone in each level, over all follow-up and with "
            "Efron's method for ties."
        )
        yield from cox_model(record.findings.cox_model, trained, labels)
    else:
        yield from estimation.scores(trained, labels, is_unseen=False)
        if reader.adjust and trained.scorer.description != "none":
            yield f"Its terms included some for adjustment alone ({labels(reader.adjust)})."
        yield estimation.ARM_MEANS
        yield "Standard errors are robust to heteroskedasticity."
        yield estimation.small_sample_correction(trained.training.groups is not None)
    if roles.cluster:
        yield f"The errors allow for clustering by {grouped_by(roles.cluster, labels)}."
    if roles.sample_weight:
        yield f"Observations were weighted by {labels.column(roles.sample_weight)}."
    yield (
        f"Confidence intervals are two-sided, at {percent(1 - trained.plan.alpha)}, and are not "
        "adjusted for multiplicity unless they are called simultaneous."
    )
    if record.findings.everyone.treated.events is not None and not reader.censoring:
        yield "They are score intervals, after Miettinen and Nurminen (1985)."


def _tests(record: Record) -> Iterator[str]:
    yield "Each variable's interaction with the treatment was tested on the same scale."
    if any(level.name == MISSING for x in record.findings.modifiers for level in x.levels):
        yield "Observations that lack a variable are shown, but enter no test of it."
    if len(record.findings.modifiers) > 1:
        yield (
            "These p-values are given alone, and with the step-down adjustment of Romano and Wolf "
            "(2005) over the variables."
        )
    yield (
        "One overall test of heterogeneity averaged the Bayes factors of trends, single conditions "
        "and pairs of conditions in these variables, and was calibrated by resampling. Any "
        "shrunken estimates are posterior means under the same prior."
    )

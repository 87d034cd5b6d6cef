"""The methods paragraph of a subgroup table."""

from __future__ import annotations

from collections.abc import Iterator

from sigtest.design.assignment import SMALL_STRATUM
from sigtest.errors import counted
from sigtest.estimates.hazards import POOLED, ROBUST, STRATIFIED
from sigtest.notes import Kind
from sigtest.report.cox import cox_model
from sigtest.report.labels import Labels, capitalized, grouped_by, in_sentence
from sigtest.report.methods import choice, estimation
from sigtest.report.methods.references import with_references
from sigtest.report.numbers import percent
from sigtest.report.subgroups.record import Record
from sigtest.report.subgroups.words import MODEL_NAMES, heading, measure
from sigtest.subgroups.factors import MISSING
from sigtest.subgroups.regression.rows import COX, LINEAR


def table_methods_text(record: Record, labels: Labels) -> str:
    """Write the paragraph, and under it the works that it cites."""
    sentences = [*_aim(record, labels), *_estimates(record, labels), *_tests(record, labels)]
    sentences += _further_outcomes(record, labels)
    return with_references(sentences, record.trained.plan.seed)


def _aim(record: Record, labels: Labels) -> Iterator[str]:
    trained, findings = record.trained, record.findings
    treated, control = choice.arm_names(trained, labels)
    names = [heading(x, labels) for x in findings.modifiers]
    rows = f"{findings.everyone.treated.rows + findings.everyone.control.rows:,} {_rows(labels)}"
    yield (
        f"We used sigtest {trained.version} to estimate the effect of {treated} against {control} "
        f"on {in_sentence(labels.outcome(trained.reader))} in all {rows}, and in each level of "
        f"{counted(len(names), 'variable')} ({', '.join(names)})."
    )
    if dropped := sum(x.rows for x in trained.notes if x.kind is Kind.DROPPED and not x.about):
        yield f"Another {dropped:,} had first been excluded for a missing value."
    what = measure(record, labels)
    yield f"The effect is the {what[0].lower()}{what[1:]}."


def _further_outcomes(record: Record, labels: Labels) -> Iterator[str]:
    if others := ", ".join(labels.column(str(x.outcome)) for x in record.findings.secondary):
        yield (
            f"Further outcomes ({others}) were analysed in the same way, each in all "
            f"{_rows(labels)} that have it, with no adjustment for their number."
        )


def _rows(labels: Labels) -> str:
    return labels.unit("observation", "observations")[1]


def _regression(record: Record, labels: Labels) -> Iterator[str]:
    """State the model so that it can be fitted again."""
    findings, reader = record.findings, record.trained.reader
    model, traits, strata = (
        findings.model,
        findings.cox_model,
        grouped_by(reader.roles.strata, labels),
    )
    assert model is not None
    terms = f"the treatment and {labels(reader.adjust)}" if reader.adjust else "the treatment alone"
    yield (
        f"It is {'' if model == LINEAR else 'the exponential of '}the treatment's coefficient in a "
        f"{MODEL_NAMES[model]} on {terms}, fitted to all {_rows(labels)} and then separately to "
        "those of each level."
    )
    if reader.adjust:
        yield (
            "Numbers entered as written and categories as indicators, and a term that is constant "
            "within a level was left out there."
        )
    if findings.offset:
        yield f"The offset was {labels(findings.offset)}."
    if STRATIFIED in traits:
        baseline = "baseline hazard" if model == COX else "intercept"
        yield f"Each stratum of {strata} had its own {baseline}."
    if POOLED in traits:
        yield (
            f"{'But the' if STRATIFIED in traits else 'The'} strata of {strata} with up to "
            f"{SMALL_STRATUM} units were taken as one, and entered the variance as clusters."
        )
    if model == COX:
        yield "All follow-up was used, with Efron's method for ties."
    if model == LINEAR and reader.roles.cluster:
        yield (
            "Standard errors are cluster-robust (CR2), with t intervals on the degrees of freedom "
            "of Bell and McCaffrey (2002)."
        )
    elif model == LINEAR:
        yield "Standard errors are robust (HC2), with t intervals on n - k degrees of freedom."
    elif ROBUST in traits:
        yield (
            "Standard errors are from the sandwich estimator without a small-sample correction "
            "(HC0), with normal intervals."
        )
    else:
        yield "Standard errors are the model's own, with Wald's intervals."


def _pooled_model(record: Record, labels: Labels) -> Iterator[str]:
    findings, reader = record.findings, record.trained.reader
    reference = "chi-squared distribution"
    if findings.model == LINEAR:
        reference = "F distribution"
        reference += " of Hotelling's approximate test (HTZ)" if reader.roles.cluster else ""
    yield (
        "Each variable's interaction was tested by adding its levels and their products with the "
        "treatment to the model of everyone, with Wald's test of those products, the same kind of "
        f"standard errors, and the {reference}."
    )
    if any(level.gap for x in findings.modifiers for level in x.levels):
        yield "Levels that lack an arm, or in which the outcome never varies, were left out of it."
    if names := [heading(x, labels) for x in findings.modifiers if x.is_score_test]:
        yield f"For {', '.join(names)} that model had no finite fit, and a score test was used."


def _estimates(record: Record, labels: Labels) -> Iterator[str]:
    trained, reader, roles = record.trained, record.trained.reader, record.trained.reader.roles
    if record.findings.model:
        yield from _regression(record, labels)
    elif record.findings.is_ratio and reader.censoring:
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
        yield f"{capitalized(_rows(labels))} were weighted by {labels.column(roles.sample_weight)}."
    yield (
        f"Confidence intervals are two-sided, at {percent(1 - trained.plan.alpha)}, and are not "
        "adjusted for multiplicity unless they are called simultaneous."
    )
    has_events = record.findings.everyone.treated.events is not None
    if has_events and not (reader.censoring or record.findings.model):
        yield "They are score intervals, after Miettinen and Nurminen (1985)."


def _tests(record: Record, labels: Labels) -> Iterator[str]:
    if record.findings.model:
        yield from _pooled_model(record, labels)
    else:
        yield "Each variable's interaction with the treatment was tested on the same scale."
    if any(level.name == MISSING for x in record.findings.modifiers for level in x.levels):
        rows = capitalized(_rows(labels))
        yield f"{rows} that lack a variable are shown, but enter no test of it."
    if len(record.findings.modifiers) > 1:
        yield (
            "These p-values are given alone, and with the step-down adjustment of Romano and Wolf "
            "(2005) over the variables."
        )
        if record.findings.model and ROBUST in record.findings.cox_model:
            yield "That starts from the larger of Wald's p-value and a robust score test's."
    yield (
        "One overall test of heterogeneity averaged the Bayes factors of trends, single conditions "
        "and pairs of conditions in these variables, and was calibrated by resampling. Any "
        "shrunken estimates are posterior means under the same prior."
    )

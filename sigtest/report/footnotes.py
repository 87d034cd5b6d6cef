"""The words around a table in a paper: what its reader needs, and no more."""

from __future__ import annotations

from collections.abc import Iterable

from sigtest.assignment_state import AssignmentValue
from sigtest.errors import counted
from sigtest.notes import Kind, Note
from sigtest.report import reading
from sigtest.report.labels import Labels, grouped_by
from sigtest.report.lines import is_everyone
from sigtest.report.quantities import Facts, present
from sigtest.report.wording import wording
from sigtest.state import Details, TestResult, TrainedAnalysis

_MOST_CHARACTERS = 320  # four lines of a narrow page


def outcome_line(trained: TrainedAnalysis, labels: Labels) -> str:
    """Name the outcome, and the scale of the effects if that is another."""
    reader = trained.reader
    scale = f". Effects are on {labels.scale(reader)}" if reader.censoring else ""
    return f"Outcome: {labels.outcome(reader)}{scale}" + " (lower is better)" * (
        trained.plan.sign < 0
    )


def footnotes(trained: TrainedAnalysis, tested: TestResult, labels: Labels) -> list[Note]:
    """Keep the first four lines, which matter most. The methods paragraph has all of them."""
    kept: list[str] = []
    for text in filter(None, _notes(trained, tested, labels)):
        if len(" ".join([*kept, text])) <= _MOST_CHARACTERS:
            kept.append(text)
    return [Note.plain(text, Kind.FOOTNOTE) for text in kept]


def standard_errors(
    trained: TrainedAnalysis, tested: TestResult | AssignmentValue, labels: Labels
) -> str:
    """Say what the standard errors take as independent."""
    roles, groups = trained.reader.roles, tested.counts.groups
    if groups is None:
        return "Standard errors are robust to heteroskedasticity."
    units = [grouped_by(roles.cluster, labels)] * bool(roles.cluster)
    units += ["small strata"] * bool(roles.strata)
    count = counted(groups, "independent group" if roles.strata else "cluster")
    return f"Standard errors are clustered by {' and any '.join(units)} ({count})."


def adjusted_for(trained: TrainedAnalysis) -> int:
    """Count the covariates that the model of the outcome was given, if it used any."""
    scorer = trained.scorer
    is_plain = scorer.description in ("none", "mean", "auto (mean)")
    if is_plain and not scorer.propensity.estimated:
        return 0
    adjusters = trained.reader.adjusters.sources if trained.reader.adjusters else ()
    return len({*trained.reader.formula_columns, *(source.name for source in adjusters)})


def _notes(trained: TrainedAnalysis, tested: TestResult, labels: Labels) -> Iterable[str]:
    details, roles = tested.details or Details(), trained.reader.roles
    yield _origin(trained, tested)
    if details.chances_differ:
        is_weighted = trained.reader.censoring is not None
        arms = "survival is weighted for that" if is_weighted else "the arms' means are confounded"
        yield f"The chance of treatment varies; {arms}."
    if details.losses:
        lost, (treated, control) = details.losses[0], labels.arms(roles.arms)
        yield f"Missing: {lost.treated_lost:,} ({treated}), {lost.control_lost:,} ({control})."
    if median := reading.median_follow_up(details):
        time = labels.duration(trained.reader, median, 3, unitless="")
        yield f"Median follow-up: {time}."
    facts = Facts(trained, tested)
    yield from (str(y) for x in present(facts) for y in x.notes(facts) if y.kind is Kind.FOOTNOTE)
    if tested.counts.groups is not None:
        yield standard_errors(trained, tested, labels)
    if details.outcomes:
        yield "Adj. p allows for all secondary outcomes."
    if roles.sample_weight:
        yield f"Weighted by {labels.column(roles.sample_weight)}."
    if (count := adjusted_for(trained)) and details.arms:
        yield f"Effects are adjusted for {counted(count, 'covariate')}; the arms are not."
    if roles.strata:
        yield f"Stratified by {grouped_by(roles.strata, labels)}."
    yield from reading.about_z(trained, tested)


def _origin(trained: TrainedAnalysis, tested: TestResult) -> str:
    """Say where the rule came from, and how the numbers allow for that."""
    if trained.plan.subgroup is not None or trained.method == "all":
        is_subgroup = not is_everyone(trained, tested) and trained.plan.subgroup
        return "The subgroup was stated in advance." if is_subgroup else ""
    return wording(tested).footnote.format(
        training=trained.training.rows,
        rows="observations",
        rules=trained.settings.get("rules"),
        allowing="effect, its interval and p"
        if tested.estimates.effect.optimism
        else "interval and p",
    )

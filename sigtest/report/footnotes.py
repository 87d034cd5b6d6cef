"""The notes that a report adds under its tables, for the analyst and for a paper."""

from __future__ import annotations

from collections.abc import Iterator

from sigtest.assignment_state import AssignmentValue
from sigtest.errors import counted
from sigtest.notes import Kind, Note, caveat
from sigtest.report import reading
from sigtest.report.document import Style
from sigtest.report.labels import Labels, grouped_by
from sigtest.report.lines import is_everyone
from sigtest.report.quantities import Facts, present
from sigtest.report.settings import GROUP_NAMES, tested_losses
from sigtest.report.wording import wording
from sigtest.state import AnalysisState, Details, Loss, TestResult, TrainedAnalysis

_MOST_CHARACTERS = 320  # four lines of a narrow page
_STATED = "The subgroup was stated in advance."
_UNEQUAL = 0.05  # the two-sided level at which the arms' shares of missing values differ
_CONFOUNDED_ARMS = Note(
    Kind.CAVEAT,
    "The chance of treatment varies, so the arms' plain means are confounded. The effect is not.",
    in_print="The chance of treatment varies; the arms' means are confounded.",
)
_WEIGHTED_ARMS = Note(
    Kind.CAVEAT,
    "The chance of treatment varies. The curves, their means and the hazard ratio allow for that, "
    "but the counts of events are confounded.",
    in_print="The chance of treatment varies; survival is weighted for that.",
)


def outcome_line(trained: TrainedAnalysis, labels: Labels) -> str:
    """Name the outcome, and the scale of the effects if that is another."""
    reader = trained.reader
    scale = f". Effects are on {labels.scale(reader)}" if reader.censoring else ""
    return f"Outcome: {labels.outcome(reader)}{scale}" + " (lower is better)" * (
        trained.plan.sign < 0
    )


def table_notes(state: AnalysisState, style: Style) -> list[Note]:
    """List the explanations and the caveats, and the footnotes that fit in four lines."""
    assert state.tested is not None
    facts = Facts(state.trained, state.tested)
    notes = [*_about_the_tables(facts), *caveats(state)]
    origin = _origin(facts.trained, facts.tested, style)
    missing = _missing(facts, style.labels) if facts.details.losses else ""
    notes = [*(Note.plain(text, Kind.FOOTNOTE) for text in (origin, missing) if text), *notes]
    room = _MOST_CHARACTERS - len(origin) - len(missing)
    for text in _footnotes(facts.trained, facts.tested, style.labels):
        if len(text) < room:  # the methods paragraph has all of them
            notes.append(Note.plain(text, Kind.FOOTNOTE))
            room -= len(text) + 1
    return notes


def caveats(state: AnalysisState) -> Iterator[Note]:
    """Yield what bears on the test, and follows from the numbers that the result holds."""
    trained, tested = state.trained, state.tested
    if tested is None:
        return
    facts, is_tested = Facts(trained, tested), reading.was_tested(tested)
    if is_tested and trained.plan.subgroup is not None and not wording(tested).adds_rows:
        yield Note(
            Kind.EXPLANATION if is_everyone(trained, tested) else Kind.CAVEAT,
            "The p-value holds only if the subgroup was stated before the outcomes were seen.",
            in_print=_STATED,
        )
    if (
        is_tested
        and tested.estimates.lift.null.draws is not None
        and reading.is_at_floor(trained, tested)
    ):
        yield Note(
            Kind.CAVEAT,
            "No draw was more extreme than the data, so p is an upper bound.",
            in_print="No resample was as extreme as the data, so p is an upper bound.",
        )
    if not any(note.kind is Kind.ATTRITION for note in state.notes):
        yield from _unequal_losses(facts.details.losses)
    yield from (y for x in present(facts) for y in x.notes(facts) if y.kind.bears_on_validity)


def _unequal_losses(losses: tuple[Loss, ...]) -> Iterator[Note]:
    """Point out a tested group whose arms lost different shares, by Fisher's exact test.

    The check that warns is far stricter, since it must seldom raise a false alarm.
    """
    from scipy.stats import fisher_exact

    for x in tested_losses(losses) or losses[:1]:
        kept = x.treated - x.treated_lost, x.control - x.control_lost
        if fisher_exact([[x.treated_lost, x.control_lost], kept])[1] < _UNEQUAL:
            where = "" if x.group == "everyone" else f" in the {GROUP_NAMES[x.group]}"
            yield caveat(
                f"Values are missing for {x.shares[0]:.0%} of treated and {x.shares[1]:.0%} of "
                f"control $rows{where}, which can bias the effect."
            )


def _about_the_tables(facts: Facts) -> Iterator[Note]:
    """Answer the questions that the numbers raise."""
    trained, tested = facts.trained, facts.tested
    if facts.details.chances_differ:
        yield _WEIGHTED_ARMS if trained.reader.censoring else _CONFOUNDED_ARMS
    if not reading.was_tested(tested):
        return
    if trained.policy.reference:
        yield _about_the_reference(trained)
    if facts.is_shrunken:
        yield about_shrinking(facts)
    for text in filter(
        None, [*reading.about_z(trained, tested), wording(tested).explanation(trained, tested)]
    ):
        yield Note.plain(text, Kind.EXPLANATION)
    yield from (y for x in present(facts) for y in x.notes(facts) if y.kind is Kind.EXPLANATION)


def about_shrinking(facts: Facts) -> Note:
    """Say why there are two estimates."""
    target = "that of switching everyone" if facts.trained.policy.reference else "everyone's"
    target = "zero" if facts.trained.plan.heterogeneity else target
    interval = ". That interval is not a test" if facts.tested.estimates.shrunken else ""
    return Note(
        Kind.LEGEND,
        "The best of many rules looks better than it is, so its effect to expect in a new trial is "
        f"shrunken toward {target}{interval}.",
    )


def _about_the_reference(trained: TrainedAnalysis) -> Note:
    reference, plan = trained.policy.reference, trained.plan
    assert reference is not None
    who = "those whom the reference treats" if reference.varies else "all of them"
    what = f"{'gain' if plan.sign > 0 else 'change'} per head"
    net = ", net of the margin" if plan.margin else ""
    return Note(
        Kind.LEGEND,
        f"The effect in the switched $rows is that of switching{net}. For {who} "
        "that withholds treatment, so the sign of the treatment's effect is reversed. "
        f"The {what} is the average over all $rows, switched or not.",
    )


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


def _footnotes(trained: TrainedAnalysis, tested: TestResult, labels: Labels) -> Iterator[str]:
    """Yield the details of the design, the most important first."""
    details, roles = tested.details or Details(), trained.reader.roles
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


def _missing(facts: Facts, labels: Labels) -> str:
    """Count each arm's missing values, in everyone and in the groups that were tested."""
    treated, control = labels.arms(facts.trained.reader.roles.arms)
    everyone = facts.details.losses[0]
    parts = [
        f"Missing: {everyone.treated_lost:,} ({treated}), {everyone.control_lost:,} ({control})"
    ]
    parts += [
        f"in the {GROUP_NAMES[x.group]} {x.treated_lost:,} of {x.treated:,} and "
        f"{x.control_lost:,} of {x.control:,}"
        for x in tested_losses(facts.details.losses)
    ]
    return "; ".join(parts) + "."


def _origin(trained: TrainedAnalysis, tested: TestResult, style: Style) -> str:
    """Say where the rule came from, and how the numbers allow for that."""
    if trained.plan.subgroup is not None or trained.method == "all":
        is_subgroup = not is_everyone(trained, tested) and trained.plan.subgroup
        return _STATED if is_subgroup else ""
    return wording(tested).footnote.format(
        training=trained.training.rows, rows=style.rows, rules=trained.settings.get("rules")
    )

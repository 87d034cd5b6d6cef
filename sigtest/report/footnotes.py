"""The words around a table in a paper: what its reader needs, and no more."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile

from sigtest.design.groups import Grouping, columns_of
from sigtest.errors import counted
from sigtest.report import reading
from sigtest.report.labels import Labels
from sigtest.report.lines import hazard_ratio, is_everyone
from sigtest.report.numbers import interval_alpha, printed_pvalue
from sigtest.report.variation import second_question
from sigtest.state import AnalysisState, Details, TestResult, TrainedAnalysis

COMPLIERS = "The complier effect assumes that assignment acts only through take-up."
_ONE_LINE = 60
_MOST_CHARACTERS = 320  # four lines of a narrow page
# Notes on how the input was read. Any other bears on validity, and stays with the table.
_ROUTINE = re.compile(
    r"Left out [\d,]+ rows?(:| in other arms| with a weight)|Dropped |Ignored |Counted |Not tested:"
    r"|The rule is chosen|Propensities were clipped|In '.*', 2 is read|secondary_outcomes are not"
    r"|.* is counted in |received= is not"
)
# What tells the analyst to do something: a clause at the end of a sentence, or a whole sentence.
_VERB = (
    r"(?:add|call|check|clean|drop|fit|give|keep|leave|name|pass|read|recode|recover|restrict"
    r"|state|use|write)\b"
)
_CLAUSE, _ADVICE = re.compile(rf"[:;] {_VERB}.*"), re.compile(rf"^{_VERB}|, {_VERB}|\w=", re.I)
_PLAINER = {
    ", and no argument repairs that": "",
    "at alpha=": "at the level ",
    "budget=": "the budget of ",
    ", so adjust= was not used": "",
    ", which a Dask data frame is tested with": "",
    "The centering then": "The adjustment then",
}


@dataclass(frozen=True)
class Paper:
    """A table's `head` with any `rule` indented under it, its `verdict`, and its `notes`."""

    head: list[str]
    rule: list[str]
    verdict: str
    notes: list[str]


def paper_words(
    state: AnalysisState,
    labels: Labels,
    heading: str,
    rule: list[str],
) -> Paper:
    """Say what was measured, in whom, and with what result."""
    trained, tested = state.trained, state.tested
    plan, outcome = trained.plan, outcome_line(trained, labels)
    heading = re.sub(r"\brows\b", "observations", heading)
    if all(x.startswith("or ") for x in rule[1:]) and len(" ".join(rule)) <= _ONE_LINE:
        rule = [" ".join(rule)]
    if tested and is_everyone(trained, tested):
        rule = []
    elif len(rule) == 1 and ": " in heading:
        heading, rule = heading.replace(": ", f": {rule[0]}; ", 1), []
    if tested is None:
        return Paper([outcome, heading], rule, "", cautions(trained.notes, labels))
    notes = within_four_lines(_notes(trained, tested, labels))
    notes += cautions([*trained.notes, *tested.notes], labels)
    second = second_question(state, interval_alpha(plan.alpha), labels, printed_pvalue)
    second = [re.sub(r"(?<=\d) rows;", " observations;", text) for text in second]
    verdict = " ".join([reading.paper_verdict(trained, tested), *second])
    return Paper([outcome, heading], rule, verdict, notes)


def outcome_line(trained: TrainedAnalysis, labels: Labels) -> str:
    """Name the outcome, and the scale of the effects if that is another."""
    reader = trained.reader
    scale = f". Effects are on {labels.scale(reader)}" if reader.censoring else ""
    return f"Outcome: {labels.outcome(reader)}{scale}" + " (lower is better)" * (
        trained.plan.sign < 0
    )


def within_four_lines(notes: Iterable[str]) -> list[str]:
    """Keep the first notes, which matter most. The methods paragraph has all of them."""
    kept: list[str] = []
    for note in filter(None, notes):
        if len(" ".join([*kept, note])) <= _MOST_CHARACTERS:
            kept.append(note)
    return kept


def cautions(notes: Iterable[str], labels: Labels) -> list[str]:
    """Keep the warnings, without what they advise the analyst to do."""
    found = []
    for note in (note for note in notes if not _ROUTINE.match(note)):
        for old, new in _PLAINER.items():
            note = note.replace(old, new)
        first, *others = (_CLAUSE.sub(".", x) for x in re.split(r"(?<=\.) (?=[A-Z])", note))
        note = labels.in_note(
            " ".join([first, *takewhile(lambda x: not _ADVICE.search(x), others)])
        )
        found.append(re.sub(r"'[^']*'|\brow(s?)\b", _as_observations, note))
    return list(dict.fromkeys(found))


def _as_observations(match: re.Match[str]) -> str:
    return match[0] if match[1] is None else f"observation{match[1]}"


def grouped_by(group: Grouping, labels: Labels) -> str:
    """Name the columns of strata or clusters."""
    return " and ".join(map(labels.column, columns_of(group)))


def standard_errors(trained: TrainedAnalysis, tested: TestResult, labels: Labels) -> str:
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
        time = labels.duration(trained.reader, median, 3)
        yield f"Median follow-up: {time.removeprefix('time ')}."
    if hazard_ratio(details):
        yield "Events and the hazard ratio cover all follow-up."
    if details.complier:
        yield COMPLIERS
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
    if tested.evaluation in ("holdout", "new"):
        return f"The rule was learned on {trained.training.rows:,} other observations."
    if tested.evaluation == "simultaneous":
        rules, corrected = trained.settings["rules"], bool(tested.estimates.effect.optimism)
        what = "effect, its interval and p" if corrected else "interval and p"
        return f"The tested {what} allow for a search of {rules:,} rules."
    if tested.evaluation == "adaptive":
        return "The tested interval and p allow for an adaptive search."
    return "The estimate averages over rules learned in sequence."

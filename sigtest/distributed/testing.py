"""Test a rule on a Dask data frame, where the rows lie.

The partitions add up sums, and `finish` makes the test from their totals, with the normal or t
distribution. Checks that need rows are made on a sample.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sigtest.checks.assignment import check_assignment, check_balance, check_stated
from sigtest.checks.attrition import check_attrition, check_group_attrition
from sigtest.checks.duplicates import check_duplicates, check_identifiers, may_identify
from sigtest.checks.overlap import check_new_sample
from sigtest.checks.post_treatment import adjustment, check_adjustment
from sigtest.checks.sample import usable
from sigtest.context import TEST, Context
from sigtest.design.trial import Reader
from sigtest.distributed.attrition import check_losses
from sigtest.distributed.cells import Cells, Census
from sigtest.distributed.layers import AllRows, Layer, with_levels
from sigtest.distributed.outcomes import secondary_outcomes
from sigtest.distributed.partitions import Partitions, naming_conversions
from sigtest.distributed.sampling import Surveyed
from sigtest.distributed.totals import Added, Question, add_up
from sigtest.errors import Notes, SigtestError, counted, quietly
from sigtest.evaluation.base import conflict
from sigtest.evaluation.finish import Tested, finish
from sigtest.evaluation.new_sample import NEW
from sigtest.models.base import Model
from sigtest.notes import Kind, Note, caveat
from sigtest.scores.propensity import Propensity
from sigtest.state import AnalysisState, Loss, Plan, TestResult, TrainedAnalysis
from sigtest.tables import limits
from sigtest.workers import Workers

DASK, IN_MEMORY = "a Dask data frame", "Call compute() on the frame first, or on a sample of it."
_CHECKED_ROWS = 20_000  # of a later sample: as many as the check of balance looks at
_SKEW_TO_WARN = 0.1  # of the tested sum; this moves a 5% level by about a point


@dataclass(frozen=True)
class LazyState(AnalysisState):
    """An analysis with a lazy series that marks the rows tested."""

    holdout: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without the series, which may hold all the data."""
        return AnalysisState, (self.trained, self.tested, self.rows)


def check_possible(plan: Plan, propensity: Propensity, is_censored: bool) -> None:
    """Refuse what needs all rows in one place."""
    for name, is_given in (
        ("A Surv() outcome", is_censored),
        ("An estimated propensity", propensity.estimated),
        ('inference="randomization"', plan.inference == "randomization"),
    ):
        if is_given:
            raise conflict(name, DASK, IN_MEMORY)


def test_lazily(trained: TrainedAnalysis, data: Any, workers: Workers) -> AnalysisState:
    """Test a finished rule on all rows of a later sample."""
    reader, propensity, notes = trained.reader, trained.scorer.propensity, Notes()
    check_possible(trained.plan, propensity, reader.censoring is not None)
    if reader.received:
        notes.warn(
            Note(
                Kind.INPUT,
                f"received= is not read from {DASK}.",
                f"For the complier effect: {IN_MEMORY}",
            )
        )
    learned, trained = trained, replace(trained, reader=replace(reader, received=None))
    names = trained.reader.names() | trained.policy.names()
    parts = Partitions.of(data, lambda name: name in names or may_identify(name), workers)
    survey = Surveyed.of(parts, trained.reader)
    cells = cells_to_test(survey.census, trained.reader, propensity, "new data", notes)
    losses = note_losses(trained, survey, notes)
    _check_on_sample(trained, survey, cells, notes)
    sums = add_up_layers(AllRows(trained, survey.stable), survey.census, Layer(0, cells))
    check_new_sample(trained, sums.checksum, notes)
    result = finish_lazily(trained, NEW, sums, losses, notes)
    return LazyState(learned, result, None, holdout=survey.mark_tested(cells, None))


def cells_to_test(
    census: Census, reader: Reader, propensity: Propensity, part: str, notes: Notes
) -> Cells:
    """Leave out strata that have one arm only, and refuse a sample that is too small."""
    cells = Cells.of(census.of_outcome(0), reader.roles, propensity)
    if not _has_enough(cells):
        raise SigtestError(
            f"Too few rows: the {part} needs {limits.MIN_PART_ROWS} usable rows, with 2 units in "
            "each arm, in strata that have both. Check the coding of the treatment and the design."
        )
    if cells.lopsided:
        count = counted(cells.lopsided, "row")
        notes.warn(f"Left out {count} in strata of {reader.roles.strata!r} with only one arm.")
    if propensity.number is not None:
        stated = np.full(len(cells), propensity.number)
        check_stated(stated, cells["treated"], cells["own_units"], notes)
    return cells


def _has_enough(cells: Cells) -> bool:
    counts, units = cells.counts, cells.arm_units(cells["rows"])
    has_arms = cells.roles.arms is None or units.min() >= 2
    return counts.rows >= limits.MIN_PART_ROWS and counts.groups != 1 and bool(has_arms)


def note_losses(trained: TrainedAnalysis, survey: Surveyed, notes: Notes) -> tuple[Loss, ...]:
    """Count the rows that cannot be used, and warn if the arms lose them unequally."""
    if not survey.unusable:
        return ()
    count = counted(survey.unusable, "row")
    notes.append(
        Note.plain(f"Left out {count}: incomplete, weightless or in other arms.", Kind.INPUT)
    )
    return check_losses(trained, survey.data, notes) if trained.reader.roles.arms else ()


def _check_on_sample(
    trained: TrainedAnalysis, survey: Surveyed, cells: Cells, notes: Notes
) -> None:
    reader, propensity, quiet = trained.reader, trained.scorer.propensity, Context().muted()
    frame = survey.draw(cells, _CHECKED_ROWS, quiet.stage(TEST).rng).frame
    if not len(frame):  # every group is larger than the sample
        return
    with quietly(), naming_conversions(survey.data.meta):
        trial = trained.read(frame, Notes())
    try:
        trial = usable(trial, reader, propensity, "new data", quiet.notes)
    except SigtestError:  # too few groups fit into it
        return
    check_duplicates(trial, reader.outcome_name, notes)
    check_identifiers(frame, trial, reader, notes)
    if propensity.number is None:  # the cells have checked a number on all rows
        check_assignment(trial, reader, propensity, notes)
    check_attrition(trial, reader, propensity, notes)
    check_group_attrition(trained, trial, notes)
    check_balance(trial, propensity, notes)
    check_adjustment(adjustment(trial, trained.scorer.score(trial, quiet)), trial, notes)


def add_up_layers(
    rows: AllRows,
    census: Census,
    main: Layer,
    whole: Layer | None = None,
    signed: Model | None = None,
) -> Added:
    """Add up the test, everyone's effect, and the secondary outcomes of the rows in `census`.

    `whole` is the layer of everyone's effect, if it has more rows than the test.
    """
    trained, plan, rows = rows.trained, rows.trained.plan, rows.centered()
    others = []
    for k in range(1, len(trained.reader.secondary_outcomes) + 1):
        cells = Cells.of(census.of_outcome(k), main.cells.roles, trained.scorer.propensity)
        others += [replace(main, outcome=k, cells=cells)] * _has_enough(cells)
    main, *others = with_levels(rows, [main, *others, *filter(None, [whole])])
    if whole is not None:
        leveled = others.pop()
        # Seldom: the hold-out has a level of its own, which must go before the rows are pooled.
        whole = with_levels(rows, [replace(whole, first=main)])[0] if main.levels else leveled
    questions = [
        Question(main, plan.groups, plan.boundary),
        Question(whole or main, ("subgroup",), is_everyone=True),
        *(Question(layer, plan.groups) for layer in others),
    ]
    return add_up(rows, questions, signed)


def finish_lazily(
    trained: TrainedAnalysis, evaluation: str, sums: Added, losses: tuple[Loss, ...], notes: Notes
) -> TestResult:
    """Hand the totals to `finish`, and add what that takes from rows in memory."""
    rule, everyone, *others = sums.totals
    for warning in sums.warnings:
        notes.warn(warning)
    is_score_test = rule.by_arm_means and rule.events is not None  # which allows for its skew
    if (
        trained.plan.inference == "auto"
        and not is_score_test
        and abs(rule.skewness) > _SKEW_TO_WARN
    ):
        notes.warn(
            caveat(
                "The scores are too skewed for the normal distribution, so the p-value may be too "
                "small.",
                "Call compute() on the frame first, so that the test can allow for that.",
            )
        )
    by_name = {trained.reader.secondary_outcomes[x.outcome - 1]: x for x in others}
    outcomes = secondary_outcomes(trained, by_name, sums.together, notes)
    result = finish(trained, Tested(evaluation, rule, everyone), notes)
    assert result.details is not None
    details = replace(
        result.details, outcomes=outcomes, losses=losses, chances_differ=rule.chances_differ
    )
    return replace(result, estimates=replace(result.estimates, share=rule.share), details=details)

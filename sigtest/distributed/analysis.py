"""Analyse a Dask data frame in one call: learn on a sample, and test where the rows lie."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from sigtest.checks.attrition import check_group_attrition
from sigtest.checks.overlap import MODULUS, REUSED_ROWS, as_read_by, checksum
from sigtest.checks.post_treatment import adjustment, check_adjustment
from sigtest.context import SPLIT, Context
from sigtest.design.trial import Reader
from sigtest.distributed.cells import Cells, Census, label_rows
from sigtest.distributed.layers import AllRows, Layer, Rows
from sigtest.distributed.partitions import Partitions, naming_conversions
from sigtest.distributed.sampling import Drawn, Surveyed
from sigtest.distributed.testing import (
    DASK,
    IN_MEMORY,
    LazyState,
    add_up_layers,
    cells_to_test,
    check_possible,
    finish_lazily,
    note_losses,
)
from sigtest.errors import Notes, SigtestError, counted, is_number
from sigtest.evaluation.base import conflict
from sigtest.evaluation.holdout import Holdout, train_rule
from sigtest.evaluation.pooling import residuals_to_pool
from sigtest.evaluation.secondary import secondary_studies
from sigtest.evaluation.stated import Stated, note_undecided, state_rule
from sigtest.evaluation.study import Settings, Study
from sigtest.models.base import Model
from sigtest.notes import Kind, Note
from sigtest.state import AnalysisState, TrainedAnalysis
from sigtest.tables.frames import column

MOST_SAMPLED = 1_000_000


def check_settings(settings: Settings) -> None:
    """Refuse what cannot be done on a Dask data frame, before any of it is read."""
    plan, holdout = settings.plan, settings.holdout
    if plan.evaluation != Holdout.name:
        remedy = 'Use evaluation="holdout", which loses little with so many rows. Or else: '
        raise conflict(f'evaluation="{plan.evaluation}"', DASK, remedy + IN_MEMORY)
    check_possible(plan, settings.recipe.propensity, settings.is_censored)
    if settings.has_received:
        raise conflict("received=", DASK, IN_MEMORY)
    if not (isinstance(holdout, str) or (is_number(holdout) and 0.5 <= holdout < 1)):  # type: ignore[operator]
        raise SigtestError(
            f"With {DASK}, holdout must be a share from 0.5 to below 1, or the name of a boolean "
            "column. To test on another frame, learn in memory with holdout=0, and pass that "
            "frame to the result's test()."
        )


def analyse_lazily(
    data: Partitions,
    reader: Reader,
    settings: Settings,
    context: Context,
    prepare: Callable[[pd.DataFrame], Study],
) -> AnalysisState:
    """Run the analysis. `reader` knows the outcome and the design, and `prepare` reads a sample."""
    propensity, notes = settings.recipe.propensity, Notes()
    if isinstance(settings.holdout, str):
        column(data.meta, settings.holdout, "holdout column")
    survey = Surveyed.of(data, reader, learning=True)
    cells = cells_to_test(survey.census, reader, propensity, "data", context.notes)
    drawn = _draw(survey, cells, settings, context)
    study = _prepared(drawn, data, prepare)
    _check_reference(settings, data, drawn)
    # The sample leaves out any stratum that has only one arm in it.
    used = Census.of(study.trial, label_rows(study.frame, reader.roles, study.trial))
    census = survey.census - (drawn.census - used)
    whole = Cells.of(census.of_outcome(0), reader.roles, propensity)
    is_plain = study.is_centered_by_mean
    everyone = Layer(0, whole, has_sample=True, is_plain=is_plain)

    if settings.plan.subgroup is None:
        census -= used
        cells = Cells.of(census.of_outcome(0), reader.roles, propensity)
        if cells.lopsided != whole.lopsided or not len(cells):
            cells = cells_to_test(census, reader, propensity, "hold-out", notes)
        trained, sample = _learn(study, cells.counts.rows, notes)
        rows = AllRows(trained, survey.without(drawn), sample)
        sums = add_up_layers(rows, census, Layer(0, cells), everyone)
        evaluation, marks = Holdout.name, survey.mark_tested(cells, drawn)
    else:
        trained, sample, signed = _state(study, notes)
        trained = replace(trained, training=whole.counts)
        rows = AllRows(trained, survey.without(drawn), sample)
        sums = add_up_layers(rows, census, everyone, signed=signed)
        note_undecided(sums.undecided, settings.plan, notes)
        evaluation, marks = Stated.name, survey.mark_tested(whole, None)
    losses = note_losses(trained, survey, notes)
    check_group_attrition(trained, study.trial, notes)  # in the secondary outcomes
    of_training = sums.checksum if settings.plan.subgroup else checksum(study.trial)
    trained = replace(trained, checksums=(sums.checksum, of_training))
    return LazyState(
        trained, finish_lazily(trained, evaluation, sums, losses, notes), None, holdout=marks
    )


def _draw(survey: Surveyed, cells: Cells, settings: Settings, context: Context) -> Drawn:
    if isinstance(holdout := settings.holdout, str):
        return survey.marked(cells, holdout, MOST_SAMPLED)
    assert isinstance(holdout, float)
    most = min(int(round((1 - holdout) * cells.counts.rows, 6)), MOST_SAMPLED)
    return survey.draw(cells, most, context.stage(SPLIT).rng)


def _prepared(drawn: Drawn, data: Partitions, prepare: Callable[[pd.DataFrame], Study]) -> Study:
    """Read the sample, with empty columns in place of those that were not read."""
    frame, rows = drawn.frame, len(drawn.frame)
    unread = pd.Series(np.broadcast_to(np.nan, rows), copy=False)
    try:
        with naming_conversions(data.meta):
            return prepare(pd.DataFrame({x: frame.get(x, unread) for x in data.meta}, copy=False))
    except SigtestError as error:
        where = f"In the sample of {counted(rows, 'row')} that was drawn from {DASK}"
        raise SigtestError(f"{where}: {error}") from None


def _check_reference(settings: Settings, data: Partitions, drawn: Drawn) -> None:
    """Refuse to test on the rows that a reference rule was learned from."""
    if (earlier := settings.earlier) is None:
        return
    found = sum(data.each("Checking the reference", as_read_by, earlier)) % MODULUS
    is_same_split = as_read_by(drawn.frame, earlier) == earlier.checksums[1]
    if found and found in earlier.checksums and (settings.plan.subgroup or not is_same_split):
        raise SigtestError(
            f"{REUSED_ROWS} Use the same random_state or holdout column as for it, or new data."
        )


def _learn(study: Study, test_rows: int, notes: Notes) -> tuple[TrainedAnalysis, Rows]:
    """Learn the rule. The sample's rows count in everyone's effect, centered out of fold."""
    trial = study.trial
    trained, scores, moved = train_rule(study, trial, test_rows)
    check_adjustment(moved, trial, notes)
    sample = replace(Rows.of(study.frame, trained, trial), is_sample=True)
    if (residuals := residuals_to_pool(study, trained.scorer, scores)) is not None:
        sample.centerings[0] = trial.outcome - residuals
    return trained, sample


def _state(study: Study, notes: Notes) -> tuple[TrainedAnalysis, Rows, Model]:
    """Fit the centerings. The sample's rows are tested too, centered out of fold."""
    trial = study.trial
    trained, scores, signed = state_rule(study)
    check_adjustment(adjustment(trial, scores), trial, notes)
    others = [(own.trial, *own.score_as_a_whole()) for own in secondary_studies(study, trial)]
    trained = replace(trained, secondary_scorers=tuple(scorer for _, scorer, _ in others))
    sample = replace(Rows.of(study.frame, trained, trial), is_sample=True)
    for k, (own, _, found) in enumerate([(trial, trained.scorer, scores), *others]):
        if found.residuals is not None:
            places = np.searchsorted(trial.rows, own.rows)
            sample.centering(k)[places] = own.outcome - found.residuals
    if trained.reader.roles.arms and not study.is_centered_by_mean:
        notes.append(
            Note(Kind.CAVEAT, "The centering was fitted to a sample of $count.", rows=len(trial))
        )
    return trained, sample, signed

"""The paper's evaluation: learn on some rows, and test on the others (section 2).

Hold-out outcomes are first touched after the rule is fixed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sigtest.checks.assignment import check_assignment
from sigtest.checks.follow_up import check_horizon
from sigtest.checks.overlap import check_reference, check_separate
from sigtest.checks.post_treatment import adjustment
from sigtest.checks.sample import check_sample, usable
from sigtest.context import SPLIT, Context
from sigtest.design.balance import Imbalance
from sigtest.design.trial import Trial
from sigtest.errors import SigtestError, is_number
from sigtest.evaluation.base import Evaluation
from sigtest.evaluation.finish import finish
from sigtest.evaluation.new_sample import on_unseen_rows
from sigtest.evaluation.pooling import pooled_samples, pooled_split
from sigtest.evaluation.population import in_one_population
from sigtest.evaluation.sample_split import holdout_mask
from sigtest.evaluation.secondary import fit_secondary
from sigtest.evaluation.study import Settings, Study
from sigtest.inference.sample import Sample
from sigtest.notes import Kind, Note
from sigtest.rules.policy import rule_features, with_reference
from sigtest.scores.base import Scores
from sigtest.state import AnalysisState, RowOutputs, TrainedAnalysis
from sigtest.tables.frames import as_frame, is_table


class Holdout(Evaluation):
    """Tests on a share of the rows, on marked rows, on a second frame, or not yet."""

    name = "holdout"

    def conflicts(self, settings: Settings) -> Iterator[SigtestError]:
        """Refuse nothing."""
        yield from ()

    def run(self, study: Study) -> AnalysisState:
        """Learn a rule and test it."""
        if study.settings.holds_out(0):
            return _learn_only(study)
        if is_table(study.settings.holdout):
            return _on_second_frame(study)
        return _on_split(study)


def _learn_only(study: Study) -> AnalysisState:
    trial, planned = study.trial, study.settings.planned_size
    test_rows = planned or len(trial)
    if study.plan.objective == "value":
        how = "planned_size" if planned else "as many as now; see planned_size"
        study.context.notes.append(
            Note(Kind.INPUT, f"The rule is chosen for a test on $count ({how}).", rows=test_rows)
        )
    trained, scores, _ = train_rule(study, trial, test_rows)
    return study.state(trained, None, scores)


def _on_split(study: Study) -> AnalysisState:
    settings, frame, trial, context = study.settings, study.frame, study.trial, study.context
    mask = holdout_mask(settings.holdout, frame, trial, study.reader, context.stage(SPLIT).rng)
    train, held = (
        usable(
            trial.take(np.flatnonzero(side)),
            study.reader,
            settings.recipe.propensity,
            part,
            context.notes,
        )
        for side, part in ((~mask, "training part"), (mask, "hold-out"))
    )
    if not is_number(settings.holdout):  # rows that the user chose may differ in their design
        for part, name in ((train, "training part"), (held, "hold-out")):
            check_assignment(part, study.reader, settings.recipe.propensity, context.notes, name)
    check_reference(settings.earlier, frame, train, held)
    state, rows = _train_and_test(study, train, held, context.with_new_notes())
    # Back into the frame's order, without a sort.
    places = np.full(len(frame), -1)
    places[train.rows], places[held.rows] = np.arange(len(train)), len(train) + np.arange(len(held))
    used = places >= 0
    index, order = frame.index if used.all() else frame.index[used], places[used]
    rows = RowOutputs(index, rows.holdout[order], rows.scores[order], rows.preview)
    return replace(state, rows=rows)


def _on_second_frame(study: Study) -> AnalysisState:
    settings, reader, train = study.settings, study.reader, study.trial
    second, context = as_frame(settings.holdout, "holdout"), study.context.with_new_notes()
    held = with_reference(
        reader.read(second, context.notes), settings.reference, second, context.notes
    )
    held = usable(held, reader, settings.recipe.propensity, "hold-out", context.notes)
    check_sample(held, reader, settings.recipe.propensity, context.notes)
    held = in_one_population(held, second, study, context)
    check_separate(reader, [study.frame, second], [train, held], context.notes)
    check_reference(settings.earlier, second)
    state, rows = _train_and_test(study, train, held, context)
    index = study.frame.index[train.rows].append(second.index[held.rows])
    return replace(state, rows=replace(rows, index=index))


def train_rule(
    study: Study, train: Trial, test_rows: int
) -> tuple[TrainedAnalysis, Scores, Imbalance]:
    """Learn the rule, holding on to no more than is needed: large data peaks here."""
    scorer, scores = study.score(train)
    without_residuals = replace(scores, residuals=None)
    # Scores that mirror the arms would look as if a covariate knew them, and count for nothing.
    moved = adjustment(train, without_residuals if study.mirrors_arms(scorer, train) else scores)
    scores = without_residuals
    learned = study.learn(study.training_set(train, scores, test_rows))
    trained = study.trained(train, study.scorer_for_new_rows(train, scorer), learned)
    return replace(trained, secondary_scorers=fit_secondary(study, train)), scores, moved


def _train_and_test(
    study: Study, train: Trial, held: Trial, context: Context
) -> tuple[AnalysisState, RowOutputs]:
    """Also return the outputs of the training rows, followed by those of the held-out ones."""
    trained, train_scores, moved = train_rule(study, train, len(held))
    check_horizon(held, " among the rows tested")
    is_split = not is_table(study.settings.holdout)
    split = "random" if is_number(study.settings.holdout) else "given" if is_split else "second"
    trained = replace(trained, split=split)

    def pooled(sample: Sample) -> Sample:
        parts = (train, train_scores), (held, sample.plain_scores)
        return (pooled_split if is_split else pooled_samples)(study, trained.scorer, *parts)

    tested, held_scores = on_unseen_rows(trained, held, Holdout.name, context, pooled)
    if is_split:
        tested = replace(tested, moved=tested.moved and tested.moved + moved, is_new_frame=False)
    result = finish(trained, tested, context.notes)
    mask = np.repeat([False, True], [len(train), len(held)])
    shown = rule_features(held, study.settings.reference).preview()
    both = np.append(train_scores.values, held_scores)
    return AnalysisState(trained, result, None), RowOutputs(
        pd.RangeIndex(len(mask)), mask, both, shown
    )

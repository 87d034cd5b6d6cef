"""Center and score the secondary outcomes, each on the rows that have it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.context import TEST
from sigtest.design.trial import Trial
from sigtest.errors import SigtestError, counted
from sigtest.estimates.outcomes import OtherOutcome, OtherOutcomes
from sigtest.evaluation.study import Study, sample_to_test
from sigtest.inference.sample import Sample
from sigtest.scores.base import Scorer, Scores
from sigtest.scores.propensity import Propensity
from sigtest.state import TrainedAnalysis
from sigtest.tables import limits


def fit_secondary(study: Study, train: Trial) -> tuple[Scorer, ...]:
    """Fit each outcome's centering on the training rows."""
    return tuple(own.scorer_for_new_rows(own.trial) for own in secondary_studies(study, train))


def score_secondary(trained: TrainedAnalysis, main: Sample, selected: Array) -> OtherOutcomes:
    """Score rows that the training has not seen."""
    quiet = main.context.muted().stage(TEST)
    found = _by_outcome(main.trial, trained.scorer.propensity)
    scores = [
        scorer.score(own, quiet) if _has_enough(own) else None
        for scorer, (_, own) in zip(trained.secondary_scorers, found, strict=True)
    ]
    return _outcomes(trained, scores, main, selected)


def cross_fit_secondary(
    study: Study, trained: TrainedAnalysis, main: Sample, selected: Array
) -> tuple[TrainedAnalysis, OtherOutcomes]:
    """Fit each outcome's centering on all rows, and score those of `main` out of fold.

    If these are only some of the rows, they are a small trial with its own treated shares.
    """
    propensity, scorers, scores = trained.scorer.propensity, [], []
    parts = _by_outcome(main.trial, propensity)
    for whole, (_, own) in zip(secondary_studies(study, study.trial), parts, strict=True):
        scorer, found = whole.score_as_a_whole()
        if len(own) < len(whole.trial):
            found = found.take(np.searchsorted(whole.trial.rows, own.rows))
            if found.residuals is not None and _has_enough(own):
                found = found.with_propensities(own.design.arms, propensity.known(own))
        scorers.append(scorer)
        scores.append(found if _has_enough(own) else None)
    trained = replace(trained, secondary_scorers=tuple(scorers))
    return trained, _outcomes(trained, scores, main, selected)


def _outcomes(
    trained: TrainedAnalysis, scores: list[Scores | None], main: Sample, selected: Array
) -> OtherOutcomes:
    parts, outcomes = _by_outcome(main.trial, trained.scorer.propensity), []
    for name, found, (rows, own) in zip(
        trained.reader.secondary_outcomes, scores, parts, strict=True
    ):
        sample, own = None, own.for_testing()
        if found is not None:
            sample = sample_to_test(trained.plan, trained.scorer, own, found, main.context).plain
        outcomes.append(OtherOutcome(name, rows, sample))
    return OtherOutcomes(outcomes, main, selected)


def _by_outcome(trial: Trial, propensity: Propensity) -> Iterator[tuple[Array, Trial]]:
    """Yield the rows that have each outcome, but for strata that this leaves with one arm."""
    for values in trial.secondary:
        whole = replace(trial, outcome=values, follow_up=None, secondary=(), reference=None)
        positions = np.flatnonzero(~np.isnan(values))
        own = whole.take(positions)
        if len(own) and own.design.treated is not None and propensity.is_share(own):
            share = own.design.treated_share()
            positions = positions[(share > 0) & (share < 1)]
            own = whole.take(positions)
        yield positions, own


def _has_enough(trial: Trial) -> bool:
    design = trial.design
    if len(trial) < limits.MIN_PART_ROWS or design.n_groups < 2:
        return False
    return design.treated is None or min(design.arm_units()) >= 2


def secondary_studies(study: Study, trial: Trial) -> Iterator[Study]:
    """Yield a study of each outcome among these rows."""
    found = _by_outcome(trial, study.settings.recipe.propensity)
    for name, (_, own) in zip(study.reader.secondary_outcomes, found, strict=True):
        if not _has_enough(own):
            raise SigtestError(
                f"The secondary outcome {name!r} has {counted(len(own), 'usable row')} to learn "
                f"its centering from, and needs {limits.MIN_PART_ROWS}, with 2 units in each arm. "
                "Leave it out."
            )
        yield replace(study, trial=own, context=study.context.muted())

"""Turn outcomes into scores, for the training rows and for any later sample."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sigtest.data import limits
from sigtest.data.columns import CATEGORY, Level, lookup
from sigtest.data.design import SMALL_STRATUM
from sigtest.data.features import Feature, Features
from sigtest.data.trial import Trial
from sigtest.kernels.compiler import Array
from sigtest.models.base import Model, predict
from sigtest.scores.centering import fit_centering
from sigtest.scores.propensity import estimate_propensity, is_estimated
from sigtest.workers import Workers


@dataclass(frozen=True)
class Scored:
    """Scores, and the propensities behind them (None if the outcome was already a score)."""

    scores: Array
    propensity: Array | None = None


def contrast(treated: Array, propensity: Array) -> Array:
    """Return W/p - (1 - W)/(1 - p), the factor that turns a residual into a score."""
    return np.asarray(1 / (propensity - ~treated))


@dataclass(frozen=True)
class Scorer:
    """What was learned from the training outcomes, ready to score other rows.

    `models` is empty if the outcome is already a score, holds the centering function if the
    propensity is known, and one function for control and one for treated if it is estimated.
    `propensity` is None (the treated share, or the trial's own column), a number, or a way to
    estimate it. `strata` are the levels that the models know as their last feature.
    """

    models: tuple[Model, ...]
    propensity: Any
    strata: tuple[Level, ...]
    description: str

    def score(
        self, trial: Trial, rng: np.random.Generator, workers: Workers, notes: list[str]
    ) -> Scored:
        """Score rows that the models were not fitted on."""
        if not self.models:
            return Scored(trial.outcome)
        features = _with_strata(trial, self.strata)
        fitted = [predict(model, features, workers) for model in self.models]
        return _scored(trial, fitted, _chance(self.propensity, trial, rng, workers, notes))


def fit_scorer(
    trial: Trial,
    centering: Any,
    propensity: Any,
    rng: np.random.Generator,
    workers: Workers,
    notes: list[str],
    blind: bool = False,
) -> tuple[Scorer, Scored]:
    """Fit the centering, and score the same rows out of fold.

    With `blind` and a known propensity the centering ignores who was treated, so that it stays
    the same under every redraw of the assignment.
    """
    design, treated = trial.design, trial.design.treated
    if treated is None:
        return Scorer((), None, (), "none"), Scored(trial.outcome)
    strata = _large_strata(trial)
    features, chance = _with_strata(trial, strata), _chance(propensity, trial, rng, workers, notes)
    models, fitted = [], []
    if is_estimated(propensity):
        for arm in (~treated, treated):
            rows = np.flatnonzero(arm)
            own = features.take(rows), design.take(rows), trial.outcome[rows]
            fit, words = fit_centering(centering, *own, design.row_weights[rows], rng, workers)
            models.append(fit.model)
            fitted.append(predict(fit.model, features, workers))
            fitted[-1][rows] = fit.out_of_fold
    else:
        # Squared factors as weights make least squares minimize the variance of the scores.
        weights = design.row_weights**2 * (1.0 if blind else contrast(treated, chance) ** 2)
        design = replace(design, treated=None) if blind else design
        fit, words = fit_centering(
            centering, features, design, trial.outcome, weights, rng, workers
        )
        models, fitted = [fit.model], [fit.out_of_fold]
    return Scorer(tuple(models), propensity, strata, words), _scored(trial, fitted, chance)


def known_propensity(propensity: float | None, trial: Trial) -> Array:
    """Return the stated propensity, or else the treated share within strata."""
    if trial.propensity is not None:
        return trial.propensity
    if propensity is None:
        return trial.design.treated_share()
    return np.broadcast_to(float(propensity), len(trial))


def _chance(
    propensity: Any, trial: Trial, rng: np.random.Generator, workers: Workers, notes: list[str]
) -> Array:
    if not is_estimated(propensity):
        return known_propensity(propensity, trial)
    features = _with_strata(trial, _large_strata(trial))
    return estimate_propensity(propensity, features, trial.design, rng, workers, notes)


def _scored(trial: Trial, fitted: list[Array], chance: Array) -> Scored:
    treated = trial.design.treated
    assert treated is not None
    scores = trial.outcome - np.where(treated, fitted[-1], fitted[0])
    scores *= contrast(treated, chance)
    if len(fitted) == 2:
        scores += fitted[1] - fitted[0]
    return Scored(scores, chance)


def _large_strata(trial: Trial) -> tuple[Level, ...]:
    """List the strata that have enough units to learn their baseline from."""
    labels, design = trial.stratum_labels, trial.design
    if labels is None or design.strata is None:
        return ()
    large = (design.stratum_counts[:, 0] > SMALL_STRATUM / 2)[design.strata]
    codes = dict.fromkeys(labels.values[large].astype(int).tolist())
    return tuple(labels.levels[code] for code in codes)[: limits.MAX_LEVELS]


def _with_strata(trial: Trial, strata: tuple[Level, ...]) -> Features:
    labels = trial.stratum_labels
    if labels is None or not strata:
        return trial.features
    position = {level: float(i) for i, level in enumerate(strata)}
    values = lookup(np.array([position.get(x, np.nan) for x in labels.levels]), labels.values)
    return trial.features.with_column(Feature("stratum", CATEGORY, strata), values)

"""Notice covariates that know the arm or the outcome, and so cannot date from before treatment."""

from __future__ import annotations

import math

import numpy as np

from sigtest.arrays import Array
from sigtest.design.balance import Imbalance, covariate_terms, imbalances
from sigtest.design.trial import Trial
from sigtest.errors import Notes, SigtestError, listing
from sigtest.notes import caveat
from sigtest.scores.base import Scores, is_binary
from sigtest.tables.codes import constant_within, renumber
from sigtest.tables.features import Features

_SCREENED_ROWS = 200  # nearly every covariate mixes the two sides within so few rows
_NO_ACCIDENT = math.log(1e6)  # the odds against a pattern, from which it is no accident
_SEARCHED_ROWS, _MOST_DUMMIES = 1_000, 300
_UNEXPLAINED = 0.01  # of an arm: a few miscoded rows do not hide a copy
_BEYOND_CHANCE = 3.3  # standard errors, which one sound trial in 1,000 exceeds
_BEFORE = "rules and centering may use only what was known before treatment."


def check_treatment_copies(features: Features, trial: Trial) -> None:
    """Refuse a copy of the treatment, through which the centering would absorb the effect."""
    if trial.design.treated is None:
        return
    if name := _separating(features, trial.design.treated, trial.design.arm_units()):
        raise SigtestError(
            f"{name!r} tells exactly who was treated, so it is the treatment recoded, or was "
            f"measured after it. Leave it out: {_BEFORE}"
        )
    if names := _filling_an_arm(features, trial):
        raise SigtestError(
            f"Together, {listing(names)} tell exactly who was treated, as a dummy for each arm "
            f"does. Leave them out: {_BEFORE}"
        )


def check_outcome_copies(features: Features, trial: Trial, outcome: str, notes: Notes) -> None:
    """Warn of a covariate that settles a binary outcome, as the amount given does for "gave"."""
    values = trial.outcome_or_event
    if trial.design.treated is None or not is_binary(values):
        return
    events = values > values.min()
    if not events.any():
        return
    if name := _separating(features, events, (int(events.sum()), int((~events).sum()))):
        notes.warn(
            caveat(
                "$1 tells exactly what the outcome $2 was, so it must have been measured after "
                "treatment. The adjustment then absorbs the effect.",
                "Leave it out.",
                name,
                outcome,
            )
        )


def adjustment(trial: Trial, scores: Scores) -> Imbalance:
    """Measure how far the centering moves the overall estimate from the plain difference."""
    if scores.residuals is None or scores.propensities is None:
        return Imbalance(np.zeros(1), np.zeros(1))
    outcome = scores.outcome_of(trial)
    predicted = (outcome - scores.residuals) / (np.ptp(outcome) or 1.0)
    return Imbalance.of(predicted.round(9)[None], trial.design, scores.propensities)


def check_adjustment(moved: Imbalance, trial: Trial, notes: Notes) -> None:
    """Warn if the centering moves the estimate by more than chance differences could."""
    if moved.z[0] > _BEYOND_CHANCE:
        design = trial.design
        suspects = imbalances(covariate_terms(trial.covariates), design, design.treated_share())
        notes.warn(
            caveat(
                "The outcome that the covariates predict differs between the arms by "
                f"{moved.z[0]:.1f} standard errors, so the adjusted effect is far from the plain "
                "difference.",
                "Check whether one of $columns was measured after treatment, and leave it out; or "
                "state the design with strata=, cluster= or propensity=.",
                *suspects,
            )
        )


def _separating(features: Features, side: Array, sizes: tuple[int, int]) -> str | None:
    """Name a feature that parts the two sides without error, if that is no accident."""
    # The log of the number of ways to choose the sides.
    ways = math.lgamma(sum(sizes) + 1) - sum(math.lgamma(size + 1) for size in sizes)
    few = np.concatenate([_spaced(np.flatnonzero(x), _SCREENED_ROWS // 2) for x in (side, ~side)])
    screened = features.take(few)
    for j, feature in enumerate(features.columns):
        if math.isinf(_patterns(screened.column(j), side[few], feature.categorical)):
            continue
        patterns = _patterns(features.column(j), side, feature.categorical)
        if ways - patterns - math.log(len(features.columns)) > _NO_ACCIDENT:
            return feature.name
    return None


def _spaced(rows: Array, most: int) -> Array:
    return rows[:: max(math.ceil(len(rows) / most), 1)]


def _patterns(values: Array, side: Array, categorical: bool) -> float:
    """Return the log of how many partings the values could make; infinite if not this one."""
    if categorical:
        codes = renumber(np.nan_to_num(values, nan=-1))
        return (codes.max() + 1) * math.log(2) if constant_within(side, codes) else math.inf
    for gap in (-np.inf, np.inf):
        filled = np.where(np.isnan(values), gap, values)
        for upper in (side, ~side):
            if filled[upper].min(initial=np.inf) > filled[~upper].max(initial=-np.inf):
                return math.log(4)
    return math.inf


def _filling_an_arm(features: Features, trial: Trial) -> list[str]:
    """Find levels, gaps and nonzero values that occur in one arm only, and together fill it."""
    units, treated = np.arange(len(trial))[trial.design.unit_rows], trial.design.arms
    rows = np.concatenate([_spaced(units[treated[units] == x], _SEARCHED_ROWS) for x in (0, 1)])
    some, treated = features.take(rows), treated[rows]
    names, dummies = [], []
    for j, feature in enumerate(features.columns):
        values = some.column(j)
        marks = [np.isnan(values), ~np.isnan(values), values > np.fmin.reduce(values)]
        marks.append(values < np.fmax.reduce(values))
        if feature.categorical and len(feature.levels) <= _MOST_DUMMIES:
            marks += [values == level for level in range(len(feature.levels))]
        for mark in marks:
            if mark.any() and np.ptp(treated[mark].astype(int)) == 0:
                names.append(feature.name)
                dummies.append(mark)
    # Far more units than dummies, in each arm, or a perfect fit could be an accident.
    if not 0 < len(dummies) <= min(_MOST_DUMMIES, min(treated.sum(), (~treated).sum()) / 5):
        return []
    for arm in (treated, ~treated):
        inside = [k for k, mark in enumerate(dummies) if arm[mark].all()]
        if inside and np.any([dummies[k] for k in inside], axis=0)[arm].mean() > 1 - _UNEXPLAINED:
            return list(dict.fromkeys(names[k] for k in inside))
    return []

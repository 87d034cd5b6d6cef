"""Each row's chance of treatment. It always comes from the sample at hand, never from outcomes."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.balance import covariate_terms, standardized, unbalanced
from sigtest.design.trial import Trial
from sigtest.errors import Notes, SigtestError, brief, check_share, is_number
from sigtest.models.foreign import cross_fit, logistic_regression
from sigtest.models.regression import Regressions
from sigtest.notes import Kind, Note, caveat
from sigtest.scores.strata import large_strata, with_strata
from sigtest.tables.features import Features

ESTIMATE = "estimate"
_CLIP = 0.01  # so that no row counts for more than a hundred
_POOR_OVERLAP = 0.05  # a propensity this close to 0 or 1, in this share of rows, gets a warning
_FEWEST_UNITS = 10  # of each arm: two for each fold
_PENALTIES = (1.0, 1 / 0.03)  # of the logistic regression: scikit-learn's default, and a heavy one
_FOREST_LEAF = 10  # rows; a smaller leaf's share of treated rows is mostly noise
_FALSE_ALARMS = 0.001  # of the check of balance, in each part of the data
_BALANCED_ROWS, _MOST_MULTIPLIED, _LEVELS_IN_PRODUCTS = 10_000, 60, 4  # bound its time


@dataclass(frozen=True)
class Propensity:
    """Where the chance of treatment comes from.

    It is a `number`; or `estimated`, by the user's `classifier` if there is one; or else the
    trial's own column, or without one the treated share within strata.
    """

    number: float | None = None
    estimated: bool = False
    classifier: object = None

    @classmethod
    def from_argument(cls, propensity: object) -> Propensity:
        """Refuse what is not None, a number, a name or a classifier."""
        if is_number(propensity):
            return cls(check_share("propensity", propensity))
        if propensity is None or isinstance(propensity, str):
            return cls(estimated=propensity == ESTIMATE)
        if hasattr(propensity, "predict_proba") and not isinstance(propensity, type):
            return cls(estimated=True, classifier=propensity)
        raise SigtestError(
            f'propensity must be None, a number, a column name, "{ESTIMATE}" or an instance of '
            f"a scikit-learn classifier with predict_proba, not {brief(propensity)}."
        )

    def as_argument(self) -> object:
        """Undo `from_argument`. A column's name is kept with the other columns' roles."""
        if self.classifier is not None:
            return self.classifier
        return ESTIMATE if self.estimated else self.number

    def is_share(self, trial: Trial) -> bool:
        """Tell whether it is the treated share of the rows at hand."""
        return self.number is None and not self.estimated and trial.propensity is None

    def known(self, trial: Trial) -> Array:
        """Return the stated propensities, or else the treated share within strata."""
        if trial.propensity is not None:
            return trial.propensity
        if self.number is None:
            return trial.design.treated_share()
        return np.broadcast_to(self.number, len(trial))


def estimate_propensities(propensity: Propensity, trial: Trial, context: Context) -> Array:
    """Cross-fit the propensity, and warn where the arms hardly overlap."""
    if min(trial.design.arm_units()) < _FEWEST_UNITS:
        raise SigtestError(
            f"Estimating a propensity needs {_FEWEST_UNITS} units of each arm in both the training "
            "part and the hold-out. Use more data, or state the propensity."
        )
    rows = Regressions(with_strata(trial, large_strata(trial)), trial.design, context)
    if propensity.classifier is None:
        p = _logit_and_forest(rows, trial.design.arms)
    else:
        seed = int(context.rng.integers(2**31))
        p = cross_fit(propensity.classifier, rows, trial.design.arms, seed=seed).out_of_fold
    distance = np.minimum(p, 1 - p)
    if (extreme := np.mean(distance < _POOR_OVERLAP)) > _POOR_OVERLAP:
        context.notes.warn(
            caveat(
                f"Poor overlap: the estimated propensity is within {_POOR_OVERLAP} of 0 or 1 in "
                f"{extreme:.0%} of $rows, and the test may not hold its level.",
                "Restrict the data to rows that could be in either arm.",
            )
        )
    if clipped := int(np.sum(distance < _CLIP)):
        context.notes.append(
            Note(
                Kind.INPUT,
                f"Propensities were clipped to [{_CLIP}, {1 - _CLIP}] in $count.",
                rows=clipped,
            )
        )
    p = p.clip(_CLIP, 1 - _CLIP)
    _check_balance(trial, p, context.notes)
    return np.asarray(p)


def _check_balance(trial: Trial, p: Array, notes: Notes) -> None:
    """Warn of a pattern that the propensity misses. If the centering does too, the test fails."""
    rows = np.unique(np.linspace(0, len(trial) - 1, _BALANCED_ROWS).astype(np.intp))
    features, design = trial.covariates.take(rows), replace(trial.design.take(rows), strata=None)
    terms = itertools.chain(covariate_terms(features), _products(features))
    if names := unbalanced(terms, design, p[rows], _FALSE_ALARMS):
        notes.warn(
            caveat(
                "After weighting by the estimated propensity, the arms still differ in $columns, "
                "so the effect may be confounded.",
                "Add such products, squares or steps to the formula as terms, or pass more "
                "flexible models as propensity= and centering=.",
                *names,
            )
        )


def _products(features: Features) -> Iterator[tuple[str, Array]]:
    """Multiply pairs of covariates. A category takes part with its most common levels."""
    columns = [
        (name, np.array([standardized(x) for x in terms[:_LEVELS_IN_PRODUCTS]]))
        if feature.categorical
        else (name, standardized(features.column(j))[None])
        for j, (feature, (name, terms)) in enumerate(
            zip(features.columns[:_MOST_MULTIPLIED], covariate_terms(features), strict=False)
        )
    ]
    for (first, x), (second, y) in itertools.combinations_with_replacement(columns, 2):
        name = f"I({first}^2)" if first == second else f"{first}:{second}"
        yield name, (x[:, None] * y).reshape(-1, len(features))


def _logit_and_forest(rows: Regressions, treated: Array) -> Array:
    """Mix a logistic regression and a forest in the proportion with the best likelihood."""
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    def logit(penalty: float) -> Array:
        model = make_pipeline(StandardScaler(), logistic_regression(penalty))
        return cross_fit(model, rows, treated, seed=0).out_of_fold

    def log_likelihood(p: Array) -> float:
        return float(np.log(np.where(treated, p, 1 - p).clip(_CLIP)).sum())

    forest = rows.forest(treated.astype(float), np.ones(len(treated)), _FOREST_LEAF).out_of_fold
    logits = [logit(penalty) for penalty in _PENALTIES]
    mixes = [share * forest + (1 - share) * p for p in logits for share in np.linspace(0, 1, 5)]
    return max(mixes, key=log_likelihood)

"""Each row's chance of treatment. It always comes from the sample at hand, never from outcomes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sigtest.data.design import Design
from sigtest.data.features import Features
from sigtest.errors import SigtestError, brief, check_share, counted, is_number, warn
from sigtest.kernels.compiler import Array
from sigtest.models.base import Fit
from sigtest.models.foreign import cross_fit, logistic_regression
from sigtest.models.regression import Regressions
from sigtest.workers import Workers

ESTIMATE = "estimate"
_CLIP = 0.01
_POOR_OVERLAP = 0.05


def check_propensity(propensity: Any) -> None:
    """Refuse what is not None, a number, a name or a classifier."""
    if is_number(propensity):
        check_share("propensity", propensity)
    elif not (propensity is None or isinstance(propensity, str) or _is_classifier(propensity)):
        raise SigtestError(
            f'propensity must be None, a number, a column name, "{ESTIMATE}" or an instance of '
            f"a scikit-learn classifier with predict_proba, not {brief(propensity)}."
        )


def _is_classifier(propensity: Any) -> bool:
    return hasattr(propensity, "predict_proba") and not isinstance(propensity, type)


def is_estimated(propensity: Any) -> bool:
    """Tell whether the propensity comes from a model."""
    return _is_classifier(propensity) or (isinstance(propensity, str) and propensity == ESTIMATE)


def check_known(stated: Array, treated: Array, units: Array | int, notes: list[str]) -> None:
    """Warn if a stated propensity cannot have made the assignment. Entries stand for `units`."""
    weights = np.broadcast_to(units, len(stated))
    expected, found = (np.average(x, weights=weights) for x in (stated, treated))
    if abs(found - expected) * weights.sum() > 4 * math.sqrt(weights @ (stated * (1 - stated))):
        notes.append(
            warn(
                f"The stated propensity averages {expected:.3g}, but a share of "
                f"{found:.3g} is treated. If it is wrong, so is the p-value. Check it, or "
                "fit with propensity=None."
            )
        )


def estimate_propensity(
    propensity: Any,
    features: Features,
    design: Design,
    rng: np.random.Generator,
    workers: Workers,
    notes: list[str],
) -> Array:
    """Cross-fit the propensity, and warn where the arms hardly overlap."""
    assert design.treated is not None
    if min(design.arm_units()) < 10:
        raise SigtestError(
            "Estimating a propensity needs 10 units of each arm in both the training part and "
            "the hold-out. Use more data, or state the propensity."
        )
    regressions = Regressions(features, design, rng, workers)
    if isinstance(propensity, str):
        chance = _logit_and_forest(regressions, design.treated)
    else:
        seed, folds = int(rng.integers(2**31)), regressions.folds
        chance = cross_fit(propensity, features, design.treated, None, folds, seed).out_of_fold
    distance = np.minimum(chance, 1 - chance)
    if np.mean(distance < _POOR_OVERLAP) > 0.05:
        notes.append(
            warn(
                f"Poor overlap: the estimated propensity is within {_POOR_OVERLAP} of 0 or 1 in "
                f"{np.mean(distance < _POOR_OVERLAP):.0%} of rows, and the test may not hold "
                "its level. Restrict the data to rows that could be in either arm."
            )
        )
    if clipped := int(np.sum(distance < _CLIP)):
        notes.append(
            f"Propensities were clipped to [{_CLIP}, {1 - _CLIP}] in {counted(clipped, 'row')}."
        )
    return np.asarray(chance.clip(_CLIP, 1 - _CLIP))


def _logit_and_forest(regressions: Regressions, treated: Array) -> Array:
    """Mix a logistic regression and a forest in the proportion with the best likelihood."""
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    def logit(penalty: float) -> Fit:
        model = make_pipeline(StandardScaler(), logistic_regression(penalty))
        return cross_fit(model, regressions.features, treated, None, regressions.folds, 0)

    forest = regressions.forest(treated.astype(float), np.ones(len(treated)), min_leaf=10)
    logits = [logit(penalty).out_of_fold for penalty in (1.0, 1 / 0.03)]
    mixes = [s * forest.out_of_fold + (1 - s) * fit for fit in logits for s in np.linspace(0, 1, 5)]
    return max(mixes, key=lambda p: np.log(np.where(treated, p, 1 - p).clip(_CLIP)).sum())

"""Predict the outcome from covariates, so that subtracting the prediction removes noise."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sigtest.data.design import Design
from sigtest.data.features import Features
from sigtest.data.split import draw_sample
from sigtest.errors import SigtestError, check_choice
from sigtest.kernels.compiler import Array
from sigtest.models.base import Blend, Fit, predict
from sigtest.models.foreign import cross_fit, weight_keyword
from sigtest.models.regression import Regressions
from sigtest.workers import Workers

# More rows than this no longer make the built-in centering noticeably better.
MOST_ROWS = 100_000


def check_centering(centering: Any) -> None:
    """Refuse what is neither a built-in choice nor a regressor."""
    if centering is None:
        return
    if isinstance(centering, type) or not hasattr(centering, "predict"):
        other = ", None, or an instance of a scikit-learn regressor"
        check_choice("centering", centering, ("auto", "forest", "linear", "mean"), other)
    elif hasattr(centering, "predict_proba"):
        raise SigtestError(
            f"centering got the classifier {type(centering).__name__}. Pass a regressor, even "
            "for a binary outcome."
        )


def fit_centering(
    centering: Any,
    features: Features,
    design: Design,
    target: Array,
    weights: Array,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[Fit, str]:
    """Fit by weighted least squares, and describe the fit in a few words."""
    if centering is None:
        return Fit(Blend(0.0), np.zeros(len(target))), "none"
    if not isinstance(centering, str):
        folds = Regressions(features, design, rng, workers).folds
        fit = cross_fit(centering, features, target, weights, folds, int(rng.integers(2**31)))
        unweighted = "" if weight_keyword(centering) else " (takes no weights)"
        return fit, type(centering).__name__ + unweighted
    if len(target) <= MOST_ROWS or centering == "mean":
        return _built_in(centering, Regressions(features, design, rng, workers), target, weights)

    share = max(MOST_ROWS / len(target), min(100 / design.n_groups, 1.0))
    rows = np.flatnonzero(draw_sample(design, share, False, rng))
    regressions = Regressions(features.take(rows), design.take(rows), rng, workers)
    fit, words = _built_in(centering, regressions, target[rows], weights[rows])
    values = predict(fit.model, features, workers)
    values[rows] = fit.out_of_fold
    return replace(fit, out_of_fold=values), words


def _built_in(
    name: str, regressions: Regressions, target: Array, weights: Array
) -> tuple[Fit, str]:
    if name != "auto":
        return getattr(regressions, name)(target, weights), name
    fit, shares = regressions.best_blend(target, weights)
    parts = dict.fromkeys(part for key in shares for part in key.split(" plus "))
    return fit, f"auto ({' and '.join(parts)})"

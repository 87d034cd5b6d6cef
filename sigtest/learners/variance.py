"""Estimate how noisy each row's score is."""

from __future__ import annotations

import math

import numpy as np

from sigtest.kernels.compiler import Array
from sigtest.learners.sample import Sample
from sigtest.models.base import Blend, Fit, blend
from sigtest.models.links import Power

_EXPONENTS = np.arange(0, 5.5, 0.5)  # 4 undoes the root exactly, and 0 is a constant variance
_CALIBRATION_ROWS = 20_000


def fit_variance(sample: Sample) -> Fit:
    """Estimate the second moment of the scores.

    Squared scores are too heavy-tailed to regress on, so the shape is learned from their fourth
    roots, and then raised to the power that fits the squares best out of fold.
    """
    squares, weights = sample.scores**2, sample.design.row_weights
    level = float(np.average(squares, weights=weights))
    if not level > 0:
        return Fit(Blend(1.0), np.ones(len(sample)))
    roots = (squares / level) ** 0.25
    if (treated := sample.design.treated) is not None:
        for arm in (treated, ~treated):  # unequal arms differ in size for no reason of interest
            if roots[arm].any():
                roots[arm] /= roots[arm].mean()
    forest = sample.regressions.forest(roots, weights, min_leaf=5, caution=0.8)
    linear = sample.regressions.linear(roots, weights)

    some, candidates = slice(None, None, math.ceil(len(sample) / _CALIBRATION_ROWS)), []
    for share in (0.0, 0.5, 1.0):
        shape = blend(0.0, [share, 1 - share], [forest, linear])
        low, high = np.quantile(shape.out_of_fold, [0.02, 1]).clip(0.05 * roots.mean()).tolist()
        losses = _losses(
            shape.out_of_fold[some].clip(low, high), squares[some] / level, weights[some]
        )
        link = Power(shape.model, low, high, float(_EXPONENTS[np.argmin(losses)]))
        candidates.append((losses.min(), link, link.link(shape.out_of_fold)))
    _, link, values = min(candidates, key=lambda candidate: candidate[0])
    scale = float(np.average(squares / values, weights=weights))
    return Fit(Power(link.model, link.low, link.high, link.exponent, scale), scale * values)


def _losses(shape: Array, squares: Array, weights: Array) -> Array:
    """Return the gamma deviance for each exponent, with the best scale for it."""
    logs, shares = _EXPONENTS[:, None] * np.log(shape), weights / weights.sum()
    ratios = squares * np.exp(-logs)
    # An outlier or two among quiet rows must not flatten the whole model.
    cap = np.sort(ratios, axis=1)[:, -min(3, len(shape)), None]
    ratios = np.minimum(ratios, np.where(cap > 0, cap, np.inf))
    flatter_is_safer = 2 * _EXPONENTS / len(shape)
    return (np.log(ratios @ shares + 1e-300) + logs @ shares + flatter_is_safer).round(7)

"""Estimate how noisy each row's score is."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.learners.training import TrainingSet
from sigtest.models.base import Blend, CrossFit, blend
from sigtest.models.links import PowerTransform

_EXPONENTS = np.arange(0, 5.5, 0.5)  # 4 undoes the root exactly, and 0 is a constant variance
_CALIBRATION_ROWS = 20_000  # enough to choose one exponent
_FOREST_SHARES = (0.0, 0.5, 1.0)  # of the shape; the rest is the linear model's
_FOREST_LEAF = 5
_FOREST_CAUTION = 0.8  # out of fold, a false split only adds a little noise to the weights
# A false split follows its own rows' scores. Where the model will choose among those very rows, a
# split must therefore be well beyond chance.
_IN_SAMPLE_CAUTION = 1.2
# A variance that is too small gives a row far too much weight. So the shape is held above its
# own 2% quantile, and above a twentieth of its mean.
_LOWEST_QUANTILE, _LOWEST_SHARE = 0.02, 0.05
_OUTLIERS = 2  # so many among quiet rows must not flatten the whole model
# Rows are noisy if their variance is this many times the harmonic mean. It is overstated if their
# squared scores fall short of it by this factor, and by this many standard errors.
_NOISY, _OVERSTATED, _CLEARLY, _FEWEST_NOISY = 4.0, 1.25, 3.0, 20
_APART = 5.0  # the mean variance of a noisy minority, over that which four rows in five stay below


def fit_variance(training: TrainingSet, in_sample: bool = False) -> CrossFit:
    """Estimate the second moment of the scores.

    Squared scores are too heavy-tailed to regress on, so the shape is learned from their fourth
    roots, and then raised to the power that fits the squares best out of fold. Say `in_sample` if
    the model, and not only its values out of fold, will be applied to these rows.
    """
    squares, weights = training.scores**2, training.design.row_weights
    level = float(np.average(squares, weights=weights))
    if not level > 0:
        return CrossFit(Blend(1.0), np.ones(len(training)))
    roots = (squares / level) ** 0.25
    if (treated := training.design.treated) is not None:
        for arm in (treated, ~treated):  # unequal arms differ in size for no reason of interest
            if roots[arm].any():
                roots[arm] /= roots[arm].mean()
    caution = _IN_SAMPLE_CAUTION if in_sample else _FOREST_CAUTION
    forest = training.regressions.forest(roots, weights, _FOREST_LEAF, caution)
    linear = training.regressions.linear(roots, weights)

    some, candidates = slice(None, None, math.ceil(len(training) / _CALIBRATION_ROWS)), []
    for share in _FOREST_SHARES:
        shape = blend(0.0, [share, 1 - share], [forest, linear])
        ends = np.quantile(shape.out_of_fold, [_LOWEST_QUANTILE, 1])
        low, high = ends.clip(min=_LOWEST_SHARE * roots.mean()).tolist()
        losses = _losses(
            shape.out_of_fold[some].clip(low, high), squares[some] / level, weights[some]
        )
        link = PowerTransform(shape.model, low, high, float(_EXPONENTS[np.argmin(losses)]))
        candidates.append((losses.min(), link, link.link(shape.out_of_fold)))
    _, link, values = min(candidates, key=lambda candidate: candidate[0])
    scale = float(np.average(squares / values, weights=weights))
    return CrossFit(
        PowerTransform(link.model, link.low, link.high, link.exponent, scale), scale * values
    )


def least_noisy(variance: CrossFit) -> float:
    """Return the variance above which rows are noisy. It is infinite if too few are."""
    least = _NOISY / float(np.mean(1 / variance.out_of_fold))
    return least if np.sum(variance.out_of_fold > least) >= _FEWEST_NOISY else math.inf


def has_noisy_minority(variance: CrossFit) -> bool:
    """Tell whether a few rows stand far apart from the quiet majority, not as its tail."""
    values = variance.out_of_fold
    noisy = values[values > least_noisy(variance)]
    return bool(len(noisy) and np.mean(noisy) > _APART * np.quantile(values, 0.8))


def capped_by_noisy_rows(variance: CrossFit, training: TrainingSet) -> CrossFit:
    """Cap the variance at what the noisy rows show, if it clearly exceeds that.

    Where most rows are quiet, they choose the exponent. It can then give a noisy minority many
    times its variance, so that even a large effect there passes for chance.
    """
    link, values = variance.model, variance.out_of_fold
    least = least_noisy(variance)
    noisy = values > least
    if not isinstance(link, PowerTransform) or not noisy.any():
        return variance
    squares, weights = training.scores[noisy] ** 2, training.design.row_weights[noisy]
    shown, fitted = (float(np.average(x, weights=weights)) for x in (squares, values[noisy]))
    error = np.linalg.norm(weights * (squares - shown)) / weights.sum()
    if not fitted > max(_OVERSTATED * shown, shown + _CLEARLY * error):
        return variance
    # The cap under which their mean variance is the one shown, or else the least that is noisy.
    caps = np.geomspace(least, values.max(), 100)
    means = [np.average(values[noisy].clip(max=cap), weights=weights) for cap in caps]
    cap = float(np.interp(shown, means, caps))
    high = (cap / link.scale) ** (1 / link.exponent)
    return CrossFit(replace(link, high=high), values.clip(max=cap))


def _losses(shape: Array, squares: Array, weights: Array) -> Array:
    """Return the gamma deviance for each exponent, with the best scale for it."""
    logs, shares = _EXPONENTS[:, None] * np.log(shape), weights / weights.sum()
    ratios = squares * np.exp(-logs)
    cap = np.sort(ratios, axis=1)[:, -min(_OUTLIERS + 1, len(shape)), None]
    ratios = np.minimum(ratios, np.where(cap > 0, cap, np.inf))
    flatter_is_safer = 2 * _EXPONENTS / len(shape)
    return (np.log(ratios @ shares + 1e-300) + logs @ shares + flatter_is_safer).round(7)

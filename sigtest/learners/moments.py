"""Estimate each row's effect and the variance of its score, the two things power depends on."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sigtest.kernels.compiler import Array
from sigtest.learners.sample import Sample
from sigtest.models.base import Blend, Fit, blend, predict
from sigtest.models.links import Power
from sigtest.models.steps import fit_steps
from sigtest.models.trees import row_stats

P: Any = {"vc": 0.8, "vleaf": 5, "ec": 0.6, "eleaf": 20, "bonus": 0.5, "temper": 1.0}
P |= {"floor": 0.02, "root": 0.5, "cap": 12}


@dataclass(frozen=True)
class Moments:
    """The two models, and their values on the training rows."""

    effect: Fit
    variance: Fit

    def stats(self, sample: Sample) -> Array:
        """Lay the values out for the grower, in place of scores and squared scores."""
        weights, effect = sample.design.row_weights, self.effect.out_of_fold
        second = np.maximum(self.variance.out_of_fold, 1.01 * effect**2)
        return row_stats(weights * effect, weights**2 * second, sample.design.treated)


def fit_moments(sample: Sample) -> Moments:
    """Fit the variance, and then the effect with each row weighted by its precision."""
    variance = fit_variance(sample)
    return Moments(_effect(sample, variance.out_of_fold), variance)


def fit_variance(sample: Sample) -> Fit:
    """Estimate the second moment of the scores.

    Squared scores are too heavy-tailed to regress on, so the shape is learned from the roots of
    their sizes, and then raised to the power that fits the squares best out of fold.
    """
    squares, weights = sample.scores**2, sample.design.row_weights
    level = float(np.average(squares, weights=weights))
    if not level > 0:
        return Fit(Blend(1.0), np.ones(len(sample)))
    roots = (squares / level) ** (P["root"] / 2)
    if (treated := sample.design.treated) is not None:
        for arm in (treated, ~treated):  # unequal arms differ in size for no reason of interest
            if roots[arm].any():
                roots[arm] /= roots[arm].mean()
    regressions = sample.regressions
    forest = regressions.forest(roots, weights, P["vleaf"], P["vc"])
    linear = regressions.linear(roots, weights)
    candidates = []
    for share in (0.0, 0.5, 1.0):
        shape = blend(0.0, [share, 1 - share], [forest, linear])
        low, high = np.quantile(shape.out_of_fold, [P["floor"], 1]).clip(0.05 * roots.mean())
        for exponent in np.arange(0, 5.5, 0.5) * 0.5 / P["root"]:
            values = shape.out_of_fold.clip(low, high) ** exponent
            ratios = squares / values
            # Capped, so that one outlier among quiet rows does not flatten the whole model.
            cap = P["cap"] * np.average(ratios, weights=weights)
            scale = float(np.average(ratios.clip(max=cap), weights=weights))
            loss = math.log(scale) + float(np.average(np.log(values), weights=weights))
            scale = float(np.average(ratios, weights=weights))
            model = Power(shape.model, float(low), float(high), float(exponent), scale)
            candidates.append((round(loss, 7), model, shape.out_of_fold))
    _, model, inner = min(candidates, key=lambda candidate: candidate[0])
    return Fit(model, model.link(inner))


def _effect(sample: Sample, variance: Array) -> Fit:
    scores, design, regressions = sample.scores, sample.design, sample.regressions
    precision = design.row_weights / variance
    mean = float(np.average(scores, weights=precision))
    # Rescale to true precisions, allowing for sample weights and for clustering.
    terms = precision * (scores - mean)
    noise = float(np.sum(terms**2))
    if design.groups is not None:
        noise = max(noise, float(np.sum(np.bincount(design.groups, terms) ** 2)))
    if not noise > 0 or not sample.features.columns or design.n_groups < 2:
        return Fit(Blend(mean), np.full(len(sample), mean))
    precision *= precision.sum() / noise

    centered = scores - mean
    fits = [
        fit_steps(sample.features, centered, precision, regressions.folds, sample.workers),
        regressions.linear(centered, precision, sparse=False),
        regressions.forest(centered, precision, max(len(sample) // (2 * P["eleaf"]), 5), P["ec"]),
    ]
    table = np.array([fit.out_of_fold for fit in fits])
    table -= np.average(table, axis=1, weights=precision)[:, None]
    shares = _posterior_shares(table, centered, precision)

    # The smooth models overfit little, and their full fits are better than their fold fits.
    fits[:2] = [Fit(fit.model, predict(fit.model, sample.features)) for fit in fits[:2]]
    offset = shares @ [np.average(fit.out_of_fold, weights=precision) for fit in fits]
    # Power is convex where the effect is small: if the average effect is higher than it looks,
    # a wide subgroup gains more than it loses in the opposite case. So lean to that side.
    level = 0.0 if sample.goal.signed else mean + P["bonus"] / math.sqrt(precision.sum())
    return blend(level - offset, shares, fits)


def _posterior_shares(table: Array, target: Array, precision: Array) -> Array:
    """Average over ways to mix the models, each by its out-of-fold likelihood.

    With little signal this stays near an even mix, where least squares would jump between the
    models by chance.
    """
    steps = np.arange(0, 1.3, 0.125)
    grid = np.array([mix for mix in itertools.product(steps, repeat=len(table)) if sum(mix) < 1.3])
    weighted = table * precision
    gain = grid @ (weighted @ target) - ((grid @ (weighted @ table.T)) * grid).sum(axis=1) / 2
    posterior = np.exp((gain - gain.max()) * P["temper"])
    return np.asarray(posterior @ grid / posterior.sum())

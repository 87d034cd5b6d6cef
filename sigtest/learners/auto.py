"""Blend every kind of learner by its out-of-fold fit, and leave "everyone" only for a gain."""

from __future__ import annotations

from functools import partial

import numpy as np

from sigtest.kernels.compiler import Array
from sigtest.kernels.criteria import SQUARE, TOTAL
from sigtest.learners.forest import significance_forest
from sigtest.learners.moments import fit_moments
from sigtest.learners.options import Options
from sigtest.learners.plugin import plug_in
from sigtest.learners.sample import Goal, Learned, Sample
from sigtest.models.base import Fit, predict
from sigtest.rules.boxes import Boxes

# A rule must promise this many times the z of "everyone", which is simpler and cannot be wrong.
_WORTHWHILE = 1.03


def learn_auto(sample: Sample, options: Options) -> Learned:
    """Learn from the widest blend of effect models, and report what went into it."""
    moments = fit_moments(sample, partial(_more_forests, sample))
    model = plug_in(moments, sample)
    if not sample.goal.signed:
        stats, selected = moments.stats(sample), predict(model, sample.features, sample.workers)
        totals = np.array([np.sum(a * stats[:, TOTAL]) for a in (selected, 1.0)])
        squares = np.array([np.sum(a**2 * stats[:, SQUARE]) for a in (selected, 1.0)])
        own, everyone = sample.goal.merit(totals, squares - totals**2 / len(sample), len(sample))
        if everyone > 0 and own < _WORTHWHILE * everyone:
            return Learned(Boxes.constant(1.0), {"chose": "everyone"})
    if isinstance(model, Boxes):
        return Learned(model, {"chose": "nobody"})
    total = sum(moments.shares.values())
    ranked = sorted(moments.shares.items(), key=lambda pair: -round(pair[1], 6))
    parts = [f"{name} {share / total:.0%}" for name, share in ranked if share > 0.005 * total]
    return Learned(model, {"chose": f"a blend: {', '.join(parts) or 'variance only'}"})


def _more_forests(sample: Sample, variance: Array, precision: Array) -> dict[str, Fit]:
    """Add two forests that see weak interactions, which the cautious default one ignores."""
    leaf = max(len(sample) // 20, 5)
    shallow = sample.regressions.forest(sample.scores, precision, leaf, caution=0)
    # On scores over their variance, a leaf's weight (mean over variance) is its effect.
    goal = Goal(weighted=True, signed=sample.goal.signed)
    scaled = sample.rescored(sample.scores / variance, goal=goal)
    options = Options(n_estimators=64, min_samples_leaf=max(min(len(sample) // 16, 2000), 5))
    return {
        "shallow forest": shallow,
        "significance forest": significance_forest(scaled, options, smooth=False)[0],
    }

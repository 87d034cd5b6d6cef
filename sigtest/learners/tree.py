"""The significance tree, with its complexity chosen by cross-validation."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sigtest.data.split import draw_folds
from sigtest.kernels.compiler import Array
from sigtest.kernels.criteria import CONTRAST, SIGNED_WEIGHTS, SQUARE, TOTAL, Growth
from sigtest.learners.leaves import as_printed, leaf_values
from sigtest.learners.moments import fit_moments
from sigtest.learners.options import Options
from sigtest.learners.sample import Learned, Sample
from sigtest.models.trees import COARSE_BINS, Grown, grow
from sigtest.rules.boxes import Boxes, boxes_from_tree

SMALLEST_LEAF = 5
_MANY_ROWS = 5_000  # from here one round of five folds is precise enough, and from 10 times, two


@dataclass(frozen=True)
class _Shape:
    """A candidate's depth, smallest leaf as a share of the rows, and least gain in z.

    Cross-validated z is noisy, so shapes that rarely deserve to win start with a handicap.
    """

    depth: int
    leaf: float
    gain: float
    handicap: float = 0.0


_SHAPES = (
    _Shape(3, 1 / 5, 1.0),
    _Shape(3, 1 / 8, 0.5, 0.3),
    _Shape(4, 1 / 100, 1.5, 0.7),  # for a small subgroup with a large effect
    _Shape(3, 1 / 5, math.inf, 0.3),  # everyone
)
_UNTUNED = _Shape(2, 1 / 12, 0.5)
# Smoothed scores are nearly free of noise, so small gains are real and nothing needs tuning.
_SMOOTH = _Shape(4, 1 / 50, 0.05)


def learn_tree(sample: Sample, options: Options) -> Learned:
    """Grow one readable tree."""
    if options.smooth:
        stats = fit_moments(sample).stats(sample)
        candidates = [_growth(sample, options, _SMOOTH)]
    else:
        stats, candidates = sample.stats, _ranked(sample, options)
    everyone = np.ones((1, len(sample)), dtype=np.uint8)
    # A subgroup has at least the test's own chance of passing, and nobody has none.
    for growth in candidates:
        grown = grow(sample.binned, stats, growth, everyone, sample.rng)
        values = _values(grown, sample, options, growth)
        if top := float(np.abs(values[grown.is_leaf]).max()):
            break
    if not top:
        return Learned(Boxes.constant(0.0), _settings(growth, options))
    values = np.array([as_printed(value / top) for value in values])
    model = boxes_from_tree(grown.forest(sample.binned, values), sample.features)
    return Learned(model, _settings(growth, options))


def trees_in_sequence(sample: Sample, options: Options, orders: Array) -> Array:
    """For each order of folds, give each row the value of a tree grown on the earlier folds.

    This runs for every redraw of the assignment, so it stays on the bins and tunes nothing.
    """
    steps, n_rows = int(orders.max()), orders.shape[1]
    samples = orders[:, None, :] <= np.arange(steps, dtype=orders.dtype)[:, None]
    growth = _growth(sample, options, _UNTUNED)._replace(coarse_bins=COARSE_BINS)
    grown = grow(sample.binned, sample.stats, growth, samples.reshape(-1, n_rows), sample.rng)
    values = _values(grown, sample, options, growth)
    if sample.goal.weighted:
        tops = np.zeros(len(grown.leaves))
        np.maximum.at(tops, grown.tree, np.abs(values) * grown.is_leaf)
        values = values / tops.clip(min=1e-300)[grown.tree]
    trees = np.arange(len(orders))[:, None] * steps + (orders - 1).clip(min=0)
    return values[grown.leaves.ravel()[trees * n_rows + np.arange(n_rows)]] * (orders > 0)


def _values(grown: Grown, sample: Sample, options: Options, growth: Growth) -> Array:
    relabel = bool(options.reoptimize) or growth.criterion != sample.goal.criterion
    return leaf_values(grown, sample.goal, relabel)


def _growth(sample: Sample, options: Options, shape: _Shape) -> Growth:
    leaf = max(round(shape.leaf * len(sample)), SMALLEST_LEAF)
    n_features = len(sample.features.columns)
    return options.growth(sample.goal, sample.design, n_features, shape.depth, leaf, shape.gain)


def _ranked(sample: Sample, options: Options) -> list[Growth]:
    """Order the candidates that the user's options leave open, best first."""
    handicaps: dict[Growth, float] = {}
    for shape in _SHAPES:
        if math.isfinite(shape.gain) or not (sample.goal.signed or options.min_gain is not None):
            handicaps.setdefault(_growth(sample, options, shape), shape.handicap)
    if sample.goal.criterion == CONTRAST and len(handicaps) > 1:
        # Setting noisy rows aside makes no contrast by itself, so the greedy search never starts
        # that way. The criterion for weights does, and its leaves can be labelled afterwards.
        handicaps[_growth(sample, options, _SHAPES[1])._replace(criterion=SIGNED_WEIGHTS)] = 0.3
    if len(handicaps) == 1 or sample.design.n_groups < 2:
        return list(handicaps)

    n_folds = 2 if len(sample) > 10 * _MANY_ROWS else 5
    rounds = [
        draw_folds(sample.design, n_folds, sample.rng)
        for _ in range(1 + (len(sample) < _MANY_ROWS))
    ]
    kept = 1 - 1 / n_folds
    stats, binned = sample.stats, sample.binned

    def validate(job: tuple[Growth, Array, np.random.Generator]) -> float:
        growth, folds, rng = job
        if math.isinf(growth.min_gain):
            return _merit(sample, np.ones(len(sample)))
        smaller = growth._replace(
            min_leaf=max(round(growth.min_leaf * kept), 1),
            min_gain=growth.min_gain * math.sqrt(kept),
            coarse_bins=COARSE_BINS,
        )
        samples = folds != np.arange(folds.max() + 1)[:, None]
        grown = grow(binned, stats, smaller, samples, rng)
        values = _values(grown, sample, options, growth)
        return _merit(sample, values[grown.leaves[folds, np.arange(len(folds))]])

    pairs = [(growth, folds) for growth in handicaps for folds in rounds]
    jobs = [(*pair, rng) for pair, rng in zip(pairs, sample.rng.spawn(len(pairs)), strict=True)]
    merits = np.reshape(list(sample.workers.map(validate, jobs, "Tuning")), (-1, len(rounds)))
    totals = (merits.mean(axis=1) - list(handicaps.values())).round(6)
    return [list(handicaps)[i] for i in np.argsort(-totals, kind="stable")]


def _merit(sample: Sample, selected: Array) -> float:
    """Evaluate the goal in units of z."""
    z = sample.statistic(selected)
    if sample.goal.test_rows is None or not z:
        return z
    total, noise = np.sum(selected * sample.stats[:, TOTAL]), np.sum(sample.stats[:, SQUARE])
    return float(sample.goal.merit(total, (total / z) ** 2, len(sample)) / math.sqrt(noise))


def _settings(growth: Growth, options: Options) -> dict[str, object]:
    return {"chose": "no split"} if math.isinf(growth.min_gain) else options.used(growth)

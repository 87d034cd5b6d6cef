"""The significance tree (paper, Algorithm 1), with its complexity chosen by cross-validation."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.design.splitting import draw_folds
from sigtest.kernels.criteria import CONTRAST, SIGNED_WEIGHTS, SQUARE, TOTAL, Growth
from sigtest.learners.options import Options, Shape
from sigtest.learners.support.budget import by_price, is_unhindered
from sigtest.learners.support.categories import clearest_category
from sigtest.learners.support.leaves import as_printed, leaf_values
from sigtest.learners.support.moments import CLEAR_LEVELS, Moments, fit_moments
from sigtest.learners.support.pairs import best_pair
from sigtest.learners.support.rationing import short_rule
from sigtest.learners.support.subsets import best_subset
from sigtest.learners.training import LearnerOutput, TrainingSet
from sigtest.models.base import predict
from sigtest.models.trees import COARSE_BINS, Forest, Grown, grow
from sigtest.rules.boxes import BoxRule, boxes_from_tree

# The shapes that are cross-validated, each with a handicap in z. Cross-validated z is noisy, so
# shapes that rarely deserve to win start behind.
_LARGE_LEAVES = Shape(depth=3, leaf=1 / 5, gain=1.0)
_MEDIUM_LEAVES = Shape(depth=3, leaf=1 / 8, gain=0.5)
_SMALL_LEAVES = Shape(depth=4, leaf=1 / 100, gain=1.5)  # for a small group with a large effect
_NO_SPLIT = Shape(depth=3, leaf=1 / 5, gain=math.inf)
_HANDICAPS = {_LARGE_LEAVES: 0.0, _MEDIUM_LEAVES: 0.3, _SMALL_LEAVES: 0.7, _NO_SPLIT: 0.3}
# For trees that are relearned under every redraw, where tuning would take too long.
_UNTUNED = Shape(depth=2, leaf=1 / 12, gain=0.5)
# Smoothed scores are nearly free of noise, so small gains are real and nothing needs tuning.
_SMOOTH = Shape(depth=4, leaf=1 / 50, gain=0.05)
_PAIR = Shape(depth=2, leaf=1 / 20, gain=1.0)  # tried last, if every tree selects nobody
_MANY_ROWS = 5_000  # from here one round of five folds is precise enough, and from 10 times, two
_CLEARLY_BETTER = 1.1  # a set of levels must promise this many times the merit of the best tree


def learn_tree(training: TrainingSet, options: Options) -> LearnerOutput:
    """Grow one readable tree."""
    if training.goal.budget < 1 and options.smooth is False:
        return by_price(lambda priced: _learn(priced, options, None), training)
    moments = fit_moments(training) if options.smooth else None
    learned = _learn(training.without_budget(), options, moments)
    if training.goal.budget < 1:
        moments = moments or fit_moments(training)
        if not is_unhindered(learned.model, moments, training):
            return short_rule(moments, training, options)
    return replace(learned, effect=moments.estimate(training) if moments else None)


def _learn(training: TrainingSet, options: Options, moments: Moments | None) -> LearnerOutput:
    if moments:
        stats, candidates = moments.stats(training), [options.growth(training, _SMOOTH)]
    else:
        stats, (candidates, merit) = training.stats, _ranked(training, options)
        if options == Options() and (of_levels := _set_of_levels(training, merit)):
            return of_levels
    everyone = np.ones((1, len(training)), dtype=np.uint8)
    # An empty rule never rejects, so take the best candidate that selects someone.
    for growth in candidates:
        grown = grow(training.binned, stats, growth, everyone, training.context.rng)
        values = _values(grown, training, options, growth)
        if top := float(np.abs(values[grown.is_leaf]).max()):
            break
    if moments and "levels" in moments.shares and options == Options(smooth=True):
        sums = values[grown.leaves[0]] @ stats
        merit = _expected_merit(training, sums[TOTAL], sums[SQUARE])
        if of_levels := _set_of_levels(training, merit):
            return of_levels
    if not top:
        nobody = LearnerOutput(BoxRule.constant(0.0), _settings(growth, options))
        return _hidden_pair(training, options) or nobody
    values = np.array([as_printed(value / top) for value in values])
    model = boxes_from_tree(grown.forest(training.binned, values), training.features)
    return LearnerOutput(model, _settings(growth, options))


def _set_of_levels(training: TrainingSet, to_beat: float) -> LearnerOutput | None:
    """Select levels of one category by their shrunken effects, if that clearly beats the trees."""
    goal, binned, weights = training.goal, training.binned, training.design.row_weights
    if goal.weighted or goal.heterogeneity or goal.test_rows is None:
        return None
    category = clearest_category(training, training.scores, weights)
    # For value, the grower's allowance for sets of levels, which is in z^2, all but rules them
    # out. So they are tried unless there is evidence against them.
    if not category or category.log_odds < -CLEAR_LEVELS:
        return None
    codes, size = binned.codes[category.feature], len(category.effects)
    totals = category.effects * np.bincount(codes, weights, size)
    squares = np.bincount(codes, training.stats[:, SQUARE], size)
    chosen = best_subset(totals, squares, goal, len(training)) > 0
    merit = _expected_merit(training, totals @ chosen, squares @ chosen)
    if not merit > _CLEARLY_BETTER * max(to_beat, 0.0) or chosen[codes].all():
        return None
    tree = Forest.empty(3, size)
    tree.set_split(0, 1, binned, category.feature, chosen)
    tree.value[1] = 1.0
    rule = boxes_from_tree(tree, training.features)
    return LearnerOutput(rule, {"chose": "levels by their shrunken effects"})


def _hidden_pair(training: TrainingSet, options: Options) -> LearnerOutput | None:
    """Look two steps ahead, where the rows as a whole clearly lose.

    There both sides of every first cut may lose too, so that a greedy tree cannot start.
    """
    goal, growth = training.goal, options.growth(training, _PAIR)
    if goal.heterogeneity or growth.max_depth < _PAIR.depth:
        return None
    if training.statistic(np.ones(len(training))) > -goal.critical:
        return None
    if (tree := best_pair(training, growth)) is None:
        return None
    model = boxes_from_tree(tree, training.features)
    if training.statistic(predict(model, training.features)) < growth.min_gain:
        return None
    return LearnerOutput(model, options.used(growth))


def trees_in_sequence(training: TrainingSet, options: Options, orders: Array) -> Array:
    """For each order of folds, give each row the value of a tree grown on the earlier folds.

    This runs for every redraw of the assignment, so it stays on the bins and tunes nothing.
    """
    steps, n_rows = int(orders.max()), orders.shape[1]
    samples = orders[:, None, :] <= np.arange(steps, dtype=orders.dtype)[:, None]
    growth = options.growth(training, _UNTUNED)._replace(coarse_bins=COARSE_BINS)
    grown = grow(
        training.binned, training.stats, growth, samples.reshape(-1, n_rows), training.context.rng
    )
    values = _values(grown, training, options, growth)
    if training.goal.weighted:
        tops = np.zeros(len(grown.leaves))
        np.maximum.at(tops, grown.tree, np.abs(values) * grown.is_leaf)
        values = values / tops.clip(min=1e-300)[grown.tree]
    trees = np.arange(len(orders))[:, None] * steps + (orders - 1).clip(min=0)
    return values[grown.leaves.ravel()[trees * n_rows + np.arange(n_rows)]] * (orders > 0)


def _values(grown: Grown, training: TrainingSet, options: Options, growth: Growth) -> Array:
    relabel = bool(options.reoptimize) or growth.criterion != training.goal.criterion
    return leaf_values(grown, training.goal, relabel)


def _ranked(training: TrainingSet, options: Options) -> tuple[list[Growth], float]:
    """Order the candidates that the options leave open, and give the merit of the first."""
    handicaps: dict[Growth, float] = {}
    must_split = training.goal.heterogeneity or options.min_gain is not None
    for shape, handicap in _HANDICAPS.items():
        if shape is not _NO_SPLIT or not must_split:
            handicaps.setdefault(options.growth(training, shape), handicap)
    if training.goal.criterion == CONTRAST and len(handicaps) > 1:
        # Setting noisy rows aside makes no contrast by itself, so the greedy search never starts
        # that way. The criterion for weights does, and its leaves can be labelled afterwards.
        for_weights = options.growth(training, _MEDIUM_LEAVES)._replace(criterion=SIGNED_WEIGHTS)
        handicaps[for_weights] = _HANDICAPS[_MEDIUM_LEAVES]
    if len(handicaps) == 1 or training.design.n_groups < 2:
        return list(handicaps), math.inf

    n_folds = 2 if len(training) > 10 * _MANY_ROWS else 5
    rounds = [
        draw_folds(training.design, n_folds, training.context.rng)
        for _ in range(1 + (len(training) < _MANY_ROWS))
    ]
    kept = 1 - 1 / n_folds
    stats, binned = training.stats, training.binned

    def validate(job: tuple[Growth, Array, np.random.Generator]) -> float:
        growth, folds, rng = job
        if math.isinf(growth.min_gain):
            return _merit(training, np.ones(len(training)))
        smaller = growth._replace(
            min_leaf=max(round(growth.min_leaf * kept), 1),
            min_gain=growth.min_gain * math.sqrt(kept),
            coarse_bins=COARSE_BINS,
        )
        samples = folds != np.arange(folds.max() + 1)[:, None]
        grown = grow(binned, stats, smaller, samples, rng)
        values = _values(grown, training, options, growth)
        return _merit(training, values[grown.leaves[folds, np.arange(len(folds))]])

    pairs = [(growth, folds) for growth in handicaps for folds in rounds]
    jobs = [
        (*pair, rng)
        for pair, rng in zip(pairs, training.context.rng.spawn(len(pairs)), strict=True)
    ]
    merits = np.reshape(
        list(training.context.workers.map(validate, jobs, "Tuning")), (-1, len(rounds))
    )
    totals = (merits.mean(axis=1) - list(handicaps.values())).round(6)
    order = np.argsort(-totals, kind="stable")
    return [list(handicaps)[i] for i in order], float(totals.max())


def _merit(training: TrainingSet, selected: Array) -> float:
    """Evaluate the goal in units of z."""
    z = training.statistic(selected)
    if training.goal.test_rows is None or not z:
        return z
    total = np.sum(selected * training.stats[:, TOTAL])
    return _expected_merit(training, total, (total / z) ** 2)


def _expected_merit(training: TrainingSet, total: Array, variance: Array) -> float:
    """Do the same for a sum of scores with this mean and variance."""
    merit = float(training.goal.merit(total, variance, len(training)))
    if training.goal.test_rows is None:
        return merit
    return merit / math.sqrt(np.sum(training.stats[:, SQUARE]))


def _settings(growth: Growth, options: Options) -> dict[str, object]:
    return {"chose": "no split"} if math.isinf(growth.min_gain) else options.used(growth)

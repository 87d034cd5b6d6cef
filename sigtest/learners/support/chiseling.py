"""Shrink a region step by step, learning from the rows that it drops.

This is chiseling (Cheng, Spector and Janson 2025), steered by effect over variance. A dropped row
was of no use to the test, so learning from it is free. The arms of the other rows are out of reach
here: scores come only from `reveal`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.assignment import Design
from sigtest.inference.statistic import z_statistic
from sigtest.learners.support.posterior import Posterior, Shapes
from sigtest.learners.training import Goal
from sigtest.models.base import Model, predict
from sigtest.models.binned import bin_features
from sigtest.models.region import Region
from sigtest.tables.columns import NUMBER
from sigtest.tables.features import Feature, Features

_BINS = 16
_STEP, _SMALLEST_STEP = 0.1, 0.04  # a cut takes this share of the region, or of all rows
_SMALLEST_SHARE, _FEWEST_ROWS = 0.1, 20  # that are left to test
# Until the region promises this z, a cut is worth making for what its rows teach.
_PROMISING = 2.0
_WORTHWHILE = 1.03  # after that, it is made if it keeps this near to the best that is in sight
_MOST_STEPS = 30


@dataclass(frozen=True)
class Guide:
    """What is known of all rows without their arms.

    Attributes
    ----------
    derived
        Models whose values the effect may follow, each with its prior share. The last is the
        variance of the residuals, and `to_scores` turns that into each row's variance of a score.
    fewest
        The rows that a test needs, if a rare outcome asks for more than usual.
    """

    features: Features
    design: Design
    derived: tuple[tuple[Model, float], ...]
    to_scores: Array | float
    fewest: int = 0


def chisel(
    guide: Guide, first: Array, reveal: Callable[[Array], Array], goal: Goal, context: Context
) -> tuple[Region, Array]:
    """Return the region, and which rows were revealed, starting with the `first` ones."""
    design, workers = guide.design, context.workers
    features, weights = guide.features, [1.0] * len(guide.features.columns)
    for model, share in guide.derived:
        variances = predict(model, guide.features, workers)
        features = features.with_column(Feature("derived", NUMBER), variances)
        weights.append(share * len(guide.features.columns))
    binned, noise = bin_features(features, workers, _BINS), variances * guide.to_scores
    shapes = Shapes.of(binned, 1 / noise, np.array(weights))
    posterior, revealed = Posterior(shapes), np.zeros(design.length, bool)
    least_share, inside = min(_SMALLEST_SHARE, goal.budget / 3), np.arange(design.length)
    fewest = max(math.ceil(least_share * design.length), _FEWEST_ROWS, guide.fewest)

    tables, cuts, rows, new = [], [], np.flatnonzero(~first), first
    for _ in workers.track(range(_MOST_STEPS), _MOST_STEPS, "Shrinking the region"):
        is_learning = bool(new.any())
        if is_learning:
            posterior.reveal(np.flatnonzero(new), reveal(np.flatnonzero(new)))
            table, revealed = posterior.effect_table(), revealed | new
        effects = shapes.rows.take(rows).values(table)
        ranking, mass = effects / variances[rows], design.row_weights[rows]
        order = np.argsort(-ranking, kind="stable")
        totals = np.cumsum((mass * effects)[order])
        z = z_statistic(totals, np.cumsum((mass**2 * noise[rows])[order]))
        merit = z if goal.test_rows is None else totals * ndtr(z - goal.critical)
        step = max(_STEP * len(rows), _SMALLEST_STEP * design.length) if is_learning else None
        kept = _rows_to_keep(ranking[order], z, merit, fewest, step)
        if goal.budget < 1:  # the budget counts the first rows too, which `rows` lack
            ranks = shapes.rows.take(inside).values(table) / variances[inside]
            limit = _first_unaffordable(
                ranks, design.row_weights[inside], goal.budget * design.length
            )
            kept = min(kept, _rows_to_afford(ranking[order], limit, fewest, step))
        if kept == len(rows):
            break
        tables.append(table)
        cuts.append(ranking[order[kept - 1 : kept + 1]].mean())
        rows = np.sort(rows[order[:kept]])
        inside = inside[ranks > cuts[-1]] if goal.budget < 1 else inside
        new = ~revealed & ~_groups_with(rows, design)
    models = tuple(model for model, _ in guide.derived)
    stacked = np.reshape(tables, (len(cuts), int(shapes.rows.starts[-1])))
    return Region(models, binned.edges, stacked, np.array(cuts)), revealed


def _rows_to_keep(ranking: Array, z: Array, merit: Array, fewest: int, step: float | None) -> int:
    """Choose the next cut along a falling ranking, given what each head of it promises.

    Without a `step`, cuts reveal nothing, and the best is made at once.
    """
    count = len(ranking)
    if not len(possible := _possible_cuts(ranking, fewest)):
        return count
    best = int(possible[np.argmax(merit[possible - 1])])
    if step is None:
        return best if merit[best - 1] > merit[-1] else count
    by_step = possible[possible <= count - step]
    if not len(by_step):
        return count
    kept = int(by_step[-1])
    if z[-1] < _PROMISING or _WORTHWHILE * merit[by_step - 1].max() > merit[-1]:
        return kept
    return count


def _possible_cuts(ranking: Array, fewest: int) -> Array:
    is_gap = ranking[:-1] - ranking[1:] > 1e-9 * np.abs(ranking).max(initial=0)
    possible = np.flatnonzero(is_gap) + 1
    return np.asarray(possible[possible >= fewest])


def _first_unaffordable(ranks: Array, weights: Array, room: float) -> float:
    """Return the rank at which the best rows outweigh the budget, or -inf if all fit."""
    order = np.argsort(-ranks, kind="stable")
    beyond = order[np.cumsum(weights[order]) > room]
    return float(ranks[beyond[0]]) if len(beyond) else -math.inf


def _rows_to_afford(ranking: Array, limit: float, fewest: int, step: float | None) -> int:
    """Cut a falling ranking above the limit, or else go a `step` toward it."""
    possible = _possible_cuts(ranking, fewest)
    is_far_enough = (ranking[possible - 1] + ranking[possible]) / 2 > limit
    if step is not None:
        is_far_enough |= possible <= len(ranking) - step
    if limit == -math.inf or not is_far_enough.any():
        return len(ranking)
    return int(possible[is_far_enough][-1])


def _groups_with(rows: Array, design: Design) -> Array:
    """Mark the rows whose independent group has any of these rows."""
    marked = np.zeros(design.length, bool)
    marked[rows] = True
    return marked if design.groups is None else design.group_sums(marked)[design.groups] > 0

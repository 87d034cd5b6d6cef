"""Turn a model that ranks rows into weights, a subgroup, or high and low groups."""

from __future__ import annotations

import math

import numpy as np

from sigtest.kernels.compiler import Array
from sigtest.kernels.criteria import COUNT, SQUARE, TOTAL
from sigtest.learners.sample import Goal
from sigtest.learners.subsets import best_ends, best_prefix
from sigtest.models.base import Model
from sigtest.models.links import Cut, Power
from sigtest.rules.boxes import Boxes


def as_weights(model: Model, values: Array, goal: Goal) -> Model:
    """Scale a model with these training values into [0, 1], or [-1, 1] for a signed goal."""
    top = float(np.abs(values).max() if goal.signed else values.max())
    if not top > 0:
        return Boxes.constant(0.0)
    if np.ptp(values) <= 1e-9 * top:
        return Boxes.constant(float(not goal.signed))
    return Power(model, -top if goal.signed else 0.0, top, scale=math.nextafter(1 / top, 0))


def as_groups(model: Model, values: Array, stats: Array, goal: Goal) -> Model:
    """Cut a model where the estimated effects and variances in `stats` promise most."""
    levels, cells = np.unique(-values, return_inverse=True)
    totals, squares, counts = (np.bincount(cells, stats[:, k]) for k in (TOTAL, SQUARE, COUNT))
    cuts = -(levels[1:] + levels[:-1]) / 2
    if goal.signed:
        high, low = best_ends(totals, squares, counts)
        return Cut(model, float(cuts[-low]), float(cuts[high - 1])) if high else Boxes.constant(0.0)
    taken = best_prefix(totals, squares, goal, len(values))
    if taken in (0, len(levels)):
        return Boxes.constant(float(taken > 0))
    return Cut(model, -math.inf, float(cuts[taken - 1]))

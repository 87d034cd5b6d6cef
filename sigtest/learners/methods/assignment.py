"""Learn which arm to give each row: a model of each arm's gain, and the best arm net of costs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.several_arms import Cost
from sigtest.learners.methods.auto import more_forests
from sigtest.learners.options import Options, Shape
from sigtest.learners.support.arm_tree import ArmTrees, mean_gain
from sigtest.learners.support.budget import check_budget
from sigtest.learners.support.moments import fit_moments
from sigtest.learners.training import Goal, TrainingSet
from sigtest.models.base import Blend, CrossFit, Model, predict
from sigtest.rules.assignment import BestArm, cost_columns, with_costs
from sigtest.rules.boxes import BoxRule
from sigtest.scores.base import ipw_factor
from sigtest.scores.several_arms import CenteredArms

_SHAPE = Shape(depth=3, leaf=1 / 50, gain=0.0)
# A leaf must add this share of what the models gain over the best single arm, and this share of
# the standard error of an arm's mean gain.
_OF_GAIN, _OF_ERROR = 0.01, 0.03
_MANY_ROWS = 150_000  # of two arms; beyond, the two further forests would take half of the time


@dataclass(frozen=True)
class AssignmentGoal:
    """The arms' `costs`, the `budget`, and the `sign` of a change in the outcome that is a gain."""

    costs: tuple[Cost, ...]
    budget: float
    sign: int


@dataclass(frozen=True)
class LearnedAssignment:
    """The parts of an `ArmPolicy` that are learned, and the choices to report with it."""

    model: Model
    gains: tuple[Model, ...]
    best_single: int
    settings: dict[str, object]


def learn_assignment(
    centered: CenteredArms, goal: AssignmentGoal, method: str, options: Options, context: Context
) -> LearnedAssignment:
    """Learn a tree, or for the method "auto" follow the models."""
    rows, trial = centered.rows, centered.rows.trial
    for_value = Goal(test_rows=len(trial), budget=goal.budget)
    training = TrainingSet(trial.features, centered.residuals, trial.design, for_value, context)
    check_budget(training, options.min_samples_leaf)
    weights, costs = trial.design.row_weights, rows.costs - rows.costs[0]
    models: list[Model] = [Blend(0.0)]
    gains, means, error = -costs, -np.average(costs, axis=1, weights=weights), 0.0
    for k in range(1, rows.count):
        places, pair = _against_control(centered, k, goal.sign, training)
        fit = _fit_gain(pair, method)
        others = np.flatnonzero((rows.arm != 0) & (rows.arm != k))
        gains[k, places] += fit.out_of_fold
        gains[k, others] += predict(fit.model, trial.features.take(others), context.workers)
        means[k] += np.average(pair.scores, weights=pair.design.row_weights)
        error = max(error, float(pair.scores.std()) / math.sqrt(len(pair)))
        models.append(fit.model)

    price = _price(gains, training)
    ideal = np.where(gains.max(axis=0) > price, gains.argmax(axis=0), 0)
    single = goal.budget * np.average(gains, axis=1, weights=weights).max()
    penalty = max(_OF_GAIN * (mean_gain(gains, ideal, training) - single), _OF_ERROR * error)
    growth = options.growth(training, _SHAPE)
    trees = ArmTrees(training, gains, growth, penalty)
    settings: dict[str, object] = {}
    if method == "tree":
        model: Model = trees.best(price)
        settings = {"max_depth": growth.max_depth, "min_samples_leaf": growth.min_leaf}
    else:
        model = _by_models(models, rows.costs, goal, trees)
    best = int(means.argmax())
    if isinstance(model, BoxRule) and len(model.nodes) == 1 and goal.budget == 1:
        model = BoxRule.constant(float(best))  # the arms' own means decide between single arms
    return LearnedAssignment(model, tuple(models), best, settings)


def _against_control(
    centered: CenteredArms, k: int, sign: int, training: TrainingSet
) -> tuple[Array, TrainingSet]:
    """Score the rows of one arm and of the control, weighted to stand for those of all arms."""
    places, pair = centered.rows.pair(k)
    control, treated = centered.chances[0, places], centered.chances[k, places]
    design, p = pair.design, treated / (control + treated)
    if np.ptp(control + treated) > 1e-9:
        design = replace(design, weights=design.row_weights / (control + treated))
    factor, residuals = ipw_factor(design.arms, p), centered.residuals[places]
    # The other arms have moved the centering by a part of their effects.
    residuals = residuals - np.average(residuals, weights=design.row_weights * factor**2)
    scores, outcome = sign * factor * residuals, sign * centered.outcome[places]
    found = TrainingSet(pair.features, scores, design, Goal(), training.context, outcome, p)
    vars(found.regressions)["binned"] = training.binned.take(places)
    return places, found


def _fit_gain(pair: TrainingSet, method: str) -> CrossFit:
    is_wide = method == "auto" and len(pair) <= _MANY_ROWS
    moments = fit_moments(pair, more_forests if is_wide else None, for_decision=True)
    return CrossFit(moments.estimate(pair), moments.effect.out_of_fold - moments.shift)


def _price(gains: Array, training: TrainingSet) -> float:
    """Return the least net gain, 0 or more, that no more rows exceed than the budget allows."""
    if training.goal.budget == 1:
        return 0.0
    levels, cells = np.unique(gains[0] - gains.max(axis=0), return_inverse=True)
    shares = np.cumsum(np.bincount(cells, training.design.row_weights)) / len(training)
    left_out = int(np.searchsorted(shares, training.goal.budget + 1e-12))
    if left_out == len(levels):
        return 0.0
    # Halfway to the last gain that fits, so that rounding decides nothing.
    above = -levels[left_out - 1] if left_out else 1e-9 - levels[0] * (1 + 1e-9)
    return float(above - levels[left_out]) / 2 if levels[left_out] < 0 else 0.0


def _by_models(models: list[Model], costs: Array, goal: AssignmentGoal, trees: ArmTrees) -> Model:
    """Give each row its best arm, if that gains enough to be within the budget."""
    training, columns = trees.training, cost_columns(goal.costs)
    features = with_costs(training.features, goal.costs, costs)
    first = len(training.features.columns)
    places = tuple(first + columns.index(x) if isinstance(x, str) else None for x in goal.costs)
    fixed = [0.0 if isinstance(x, str) else x for x in goal.costs]
    gains = trees.gains
    if goal.budget < 1:  # it must hold for the models' own values, and not those out of fold
        gains = np.array([predict(x, features, training.context.workers) for x in models])
        gains -= costs - costs[0]
    price = _price(gains, training)
    arms = np.where(gains.max(axis=0) > price, gains.argmax(axis=0), 0)
    if price > 0:  # the best rows may all be alike, and too many; a tree can pass over them
        tree = replace(trees, gains=gains).best(price)
        own = predict(tree, features).astype(np.intp)
        if mean_gain(gains, own, training) > mean_gain(gains, arms, training):
            return tree
    if not np.ptp(arms):
        return BoxRule.constant(float(arms[0]))
    net = (Blend(-fixed[k] - price * (k > 0), (1.0,), (x,)) for k, x in enumerate(models))
    return BestArm(tuple(net), places)

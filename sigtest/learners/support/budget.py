"""Keep a rule within a budget: a share of the training rows, by weight.

A learner with a model of the effect cuts its ranking where the budget ends. Any other learner is
charged a price for each row that it selects, which is raised until the rule fits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.errors import SigtestError
from sigtest.inference.statistic import variance_of_sum, z_statistic
from sigtest.kernels.criteria import SQUARE, TOTAL
from sigtest.learners.support.moments import Moments
from sigtest.learners.training import LearnerOutput, TrainingSet
from sigtest.models.base import Blend, Model, predict
from sigtest.models.links import Cut
from sigtest.notes import caveat
from sigtest.rules.boxes import BoxRule

_ROUNDING = 1e-12
_FEWEST_ROWS = 10
# For power, what a row's variance counts against its effect, in mean effects per mean variance.
_CHARGES = (0.0, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0)
_DOUBLINGS, _HALVINGS = 12, 7  # of the price, and then of the range that holds the best one


def fits(selected: Array, training: TrainingSet) -> bool:
    """Tell whether these values of a rule keep to the budget."""
    share = np.average(selected, weights=training.design.row_weights)
    return bool(share <= training.goal.budget + _ROUNDING)


def is_unhindered(model: Model, moments: Moments, training: TrainingSet) -> bool:
    """Tell whether a rule that was learned without regard to the budget can stand.

    For the objective "value" it cannot if more rows gain than the budget has room for: it may
    then spend the budget on those with little noise, and not on those who gain most.
    """
    goal = training.goal
    if goal.budget == 1:
        return True
    selected = predict(model, training.features, training.context.workers)
    has_room = goal.test_rows is None or fits(moments.effect.out_of_fold > 0, training)
    return has_room and fits(selected, training)


def check_budget(training: TrainingSet, min_samples_leaf: int | None) -> None:
    """Refuse a budget that no rule could keep to."""
    weights, budget = training.design.row_weights, training.goal.budget
    if budget == 1:
        return
    fewest = min_samples_leaf or _FEWEST_ROWS
    smallest = np.sort(weights)[:fewest].sum() / weights.sum()
    why = f"{fewest:,} of the {len(training):,} rows that it learns from"
    remedy = "lower min_samples_leaf" if min_samples_leaf else "use more rows"
    if math.prod((training.binned.n_bins - 1).tolist()) * budget < _FEWEST_ROWS:
        cells = np.unique(training.binned.codes, axis=1, return_inverse=True)[1].ravel()
        if (share := np.bincount(cells, weights).min() / weights.sum()) > smallest:
            smallest, why = share, "the smallest group that the covariates tell apart"
            remedy = "add a covariate with more values"
    if smallest > budget + _ROUNDING:
        raise SigtestError(
            f"budget={budget:g} is below the smallest rule, which takes {smallest:.1%}: {why}. "
            f"Raise the budget, or {remedy}."
        )


def merit(totals: Array, squares: Array, training: TrainingSet) -> Array:
    """Rank subgroups by their lift for the objective "value", and otherwise by their z."""
    if training.goal.test_rows is not None:
        return totals
    return z_statistic(totals, variance_of_sum(totals, squares, len(training)))


def best_cut(moments: Moments, training: TrainingSet) -> Model:
    """Select the rows with the best estimates, as far as the budget goes and they add anything.

    With a price on each row, the rows that raise z are those whose effect exceeds that price plus
    a multiple of their variance. For the lift, the multiple is zero.
    """
    stats, weights = moments.stats(training), training.design.row_weights
    effect, variance = moments.effect.model, moments.variance.model
    unit = np.abs(moments.effect.out_of_fold).mean() / moments.variance.out_of_fold.mean()
    effects, variances = (predict(x, training.features) for x in (effect, variance))
    best: Model = BoxRule.constant(0.0)
    most = 0.0
    for charge in unit * np.array(_CHARGES if training.goal.test_rows is None else [0.0]):
        levels, cells = np.unique(charge * variances - effects, return_inverse=True)
        totals, squares, masses = (
            np.cumsum(np.bincount(cells, x)) for x in (stats[:, TOTAL], stats[:, SQUARE], weights)
        )
        merits = merit(totals, squares, training)
        merits = merits * (masses / masses[-1] <= training.goal.budget + _ROUNDING)
        if merits[last := int(np.argmax(merits))] > most:
            ranking = Blend(0.0, (1.0, -float(charge)), (effect, variance)) if charge else effect
            most, best = merits[last], Cut(ranking, -math.inf, -levels[last : last + 2].mean())
    return best


def by_price(learn: Callable[[TrainingSet], LearnerOutput], training: TrainingSet) -> LearnerOutput:
    """Search the price by bisection, and return the best rule that fitted along the way."""
    weights, treated = training.design.row_weights, training.design.treated
    found: list[tuple[float, LearnerOutput]] = []

    def is_enough(price: float) -> bool:
        outcome = training.outcome
        if outcome is not None and treated is not None:
            outcome = outcome - price * treated
        priced = training.rescored(training.scores - price, outcome=outcome)
        learned = learn(priced if price else training.without_budget())
        selected = predict(learned.model, training.features, training.context.workers)
        if is_within := fits(selected, training):
            sums = selected @ training.stats
            effect = learned.effect and Blend(price, (1.0,), (learned.effect,))
            worth = float(merit(sums[TOTAL], sums[SQUARE], training))
            found.append((worth, replace(learned, effect=effect)))
        return is_within

    if is_enough(0.0):
        return found[0][1]
    low, high = 0.0, float(np.sqrt(np.average(training.scores**2, weights=weights))) / 8
    for _ in range(_DOUBLINGS):
        if is_enough(high):
            break
        low, high = high, 2 * high
    else:
        raise SigtestError(
            f"The learner selects more than budget={training.goal.budget:g} however low the "
            'scores are. Make it select fewer rows as they fall, or use method="auto".'
        )
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    worth, best = max(found, key=lambda pair: pair[0])
    if not worth > 0:
        training.context.notes.warn(
            caveat(
                "This method found only subgroups larger than the budget of "
                f"{training.goal.budget:g}.",
                'method="auto" and the default tree can cut where the budget ends.',
            )
        )
    return best

"""The paper's score: the centered outcome, weighted by a known propensity (section 3.1)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.trial import Trial
from sigtest.models.base import CrossFit, predict
from sigtest.models.regression import Regressions
from sigtest.scores.base import Recipe, Scorer, Scores, ipw_factor, per_effect
from sigtest.scores.strata import with_strata


def weighted_scores(outcome: Array, centering: Array, treated: Array, p: Array) -> Scores:
    """Return (W / p - (1 - W) / (1 - p)) (Y - c(X))."""
    residuals = outcome - centering
    return Scores(ipw_factor(treated, p) * residuals, residuals, p)


class WeightedScorer(Scorer):
    """Its one model is the centering function c."""

    kind = "weighted"

    @classmethod
    def applies(cls, trial: Trial, recipe: Recipe) -> bool:
        """Tell whether the propensity is known."""
        return not recipe.propensity.estimated

    @classmethod
    def fit(cls, trial: Trial, recipe: Recipe, context: Context) -> tuple[Scorer, Scores]:
        """Fit c by least squares with the weights that make the scores' variance least."""
        design, treated = trial.design, trial.design.arms
        (strata, target), p = recipe.strata_and_target(trial), recipe.propensity.known(trial)
        weights = design.row_weights**2
        if recipe.blind:
            design = replace(design, treated=None)
        else:
            weights = weights * ipw_factor(treated, p) ** 2  # the paper's equation 1
        rows = Regressions(with_strata(trial, strata), design, context, recipe.common_mean)

        def fit_without(effect: float) -> tuple[CrossFit, str]:
            net = target - effect * per_effect(treated, p) if effect else target
            return recipe.centering.fit(rows, net, weights)

        def effect_given(centering: Array | float) -> float:
            scores = ipw_factor(treated, p) * (target - centering)
            return float(np.average(scores, weights=design.row_weights))

        if recipe.is_balanced and not recipe.for_learning:
            # The other rows of a balanced level tend to be in the other arm. Their outcomes would
            # pull a row's centering away from its own arm, and so overstate the effect.
            first, _ = fit_without(effect_given(np.average(target, weights=design.row_weights)))
            fit, description = fit_without(effect_given(first.out_of_fold))
        else:
            fit, description = fit_without(recipe.boundary if recipe.blind else 0.0)
        scorer = cls((fit.model,), recipe.propensity, strata, description)
        return scorer, weighted_scores(trial.outcome, fit.out_of_fold, treated, p)

    def score(self, trial: Trial, context: Context) -> Scores:
        """Center the outcomes by the training rows' model."""
        centering = predict(self.models[0], with_strata(trial, self.strata), context.workers)
        p = self.propensity.known(trial)
        return weighted_scores(trial.outcome, centering, trial.design.arms, p)

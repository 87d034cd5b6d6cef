"""Each row's chance of every arm, and its outcome less one centering that is common to all arms."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.several_arms import ArmsTrial
from sigtest.design.trial import Trial
from sigtest.models.base import predict
from sigtest.scores.base import Recipe, Scorer
from sigtest.scores.censored import CensoredScorer, completed
from sigtest.scores.propensity import Propensity, estimate_propensities
from sigtest.scores.strata import with_strata
from sigtest.scores.weighted import WeightedScorer
from sigtest.survival.pseudo import PseudoOutcomes


@dataclass(frozen=True)
class CenteredArms:
    """The `residuals` of the outcome, or of `pseudo`-outcomes, and the `chances` by arm and row."""

    rows: ArmsTrial
    residuals: Array
    chances: Array
    pseudo: PseudoOutcomes | None

    @property
    def outcome(self) -> Array:
        """What was centered."""
        return self.rows.trial.outcome if self.pseudo is None else self.pseudo.values


def fit_centering(rows: ArmsTrial, recipe: Recipe, context: Context) -> tuple[Scorer, CenteredArms]:
    """Regress the outcome on the covariates in all arms together, and center it out of fold."""
    pseudo = _pseudo_outcomes(rows, context.seed)
    # A centering that is blind to the arms makes no use of the propensity.
    blind = Recipe(recipe.centering, Propensity(0.5), blind=True)
    complete = replace(_completed(rows.trial, pseudo), propensity=None)
    scorer, scores = WeightedScorer.fit(complete, blind, context)
    assert scores.residuals is not None
    scorer = replace(scorer, propensity=recipe.propensity)
    scorer = scorer if rows.trial.follow_up is None else CensoredScorer(**vars(scorer))
    chances = arm_chances(rows, recipe.propensity, context)
    return scorer, CenteredArms(rows, scores.residuals, chances, pseudo)


def center(rows: ArmsTrial, scorer: Scorer, context: Context) -> CenteredArms:
    """Center rows that the model was not fitted on."""
    pseudo, features = _pseudo_outcomes(rows, None), with_strata(rows.trial, scorer.strata)
    expected = predict(scorer.models[0], features, context.workers)
    residuals = _completed(rows.trial, pseudo).outcome - expected
    return CenteredArms(rows, residuals, arm_chances(rows, scorer.propensity, context), pseudo)


def arm_chances(rows: ArmsTrial, propensity: Propensity, context: Context) -> Array:
    """Return each row's chance of each arm. A stated one is an arm's chance against the control."""
    trial, shape = rows.trial, rows.costs.shape
    if propensity.is_share(trial):
        units, strata = rows.units(), trial.design.strata
        shares = units.T / units.sum(axis=1)
        return np.broadcast_to(shares, shape) if strata is None else shares[:, strata]
    if not propensity.estimated:
        p = propensity.known(trial)
        chances = np.array([1 - p, *[p] * (rows.count - 1)])
    elif rows.count == 2:
        p = estimate_propensities(propensity, trial, context)
        chances = np.array([1 - p, p])
    else:
        alone = (replace(trial.design, treated=rows.arm == k) for k in range(rows.count))
        chances = np.array(
            [estimate_propensities(propensity, replace(trial, design=x), context) for x in alone]
        )
    return np.asarray(chances / chances.sum(axis=0))


def _completed(trial: Trial, pseudo: PseudoOutcomes | None) -> Trial:
    return trial if pseudo is None else replace(trial, outcome=pseudo.values)


def _pseudo_outcomes(rows: ArmsTrial, fold_seed: int | None) -> PseudoOutcomes | None:
    """Model the censoring in each arm by itself."""
    trial = rows.trial
    if trial.follow_up is None or trial.follow_up.is_complete:
        return None
    table = np.array([trial.outcome, np.ones(len(trial)), np.ones(len(trial))])
    for k in range(1, rows.count):
        places, pair = rows.pair(k)
        if (found := completed(pair, fold_seed)[1]) is not None:
            table[:, places] = found.values, found.weights, found.followed
    return PseudoOutcomes(*table)

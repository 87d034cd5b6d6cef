"""Hazard ratios in every level, by Cox's model of the arm alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.context import CENTER, Context
from sigtest.design.trial import Trial
from sigtest.errors import SigtestError
from sigtest.estimates.arms import arm_weights
from sigtest.inference.sample import Sample
from sigtest.scores.base import Scores, per_effect
from sigtest.subgroups.cells import Cells
from sigtest.subgroups.effects import Effects, Noise
from sigtest.subgroups.interactions import Deviations
from sigtest.subgroups.scale import Scale
from sigtest.survival.cox import RiskSets
from sigtest.survival.descriptions import fit_cox
from sigtest.survival.risks import cross_fit_risks
from sigtest.tables.codes import renumber


class HazardRatios(Scale):
    """Each level has a baseline hazard of its own, as has each stratum within it."""

    def __init__(self, trial: Trial, p: Array, context: Context, alpha: float) -> None:
        """Take the rows' score residuals at one hazard ratio for all as their scores.

        That model has the covariates' risks. Else a frail group's residuals would not have mean
        zero, since its arms are depleted at other rates than everyone's.
        """
        assert trial.follow_up is not None
        design, self.follow_up = trial.design, trial.follow_up
        unscored = Sample(
            trial, Scores(p, propensities=p), context, alpha=alpha, is_of_outcome=False
        )
        self.weights = arm_weights(design.row_weights, unscored, within_strata=True)
        self.pooled = fit_cox(self.follow_up, design, self.weights)
        risks = _relative_risks(trial, context)
        self.overall = fit_cox(self.follow_up, design, self.weights, risks)
        if np.isnan(self.pooled.log_ratio):
            raise SigtestError(
                "There is no hazard ratio, because one arm has no events while both have rows at "
                'risk. Use scale="difference" with a horizon.'
            )
        values = self.overall.residuals * self.weights / design.row_weights
        scores = Scores(values, values * per_effect(design.arms, p), p, depends_on_arm=True)
        self.sample = replace(unscored, plain_scores=scores)

    def estimate(self, cells: Cells) -> tuple[Effects, Deviations]:
        """Fit each level alone, and then all of them with one hazard ratio."""
        design, codes, weights = cells.design, cells.factor.codes, self.weights
        values, residuals, information = np.empty(cells.count), *np.zeros((2, len(codes)))
        ends = np.cumsum(np.bincount(codes))[:-1]
        for k, rows in enumerate(np.split(np.argsort(codes, kind="stable"), ends)):
            fit = fit_cox(self.follow_up.take(rows), design.take(rows), weights[rows])
            values[k], residuals[rows], information[rows] = fit
        errors, modelled = self._errors(cells, residuals, information)
        noise = Noise.of(cells, errors)
        # With few events the robust variance is too small, and the model's own is not.
        se = np.where(np.isnan(values), np.nan, np.maximum(noise.se, np.sqrt(modelled)))
        effects = Effects(values, replace(noise, se=se), np.zeros((2, cells.count)))

        strata = codes if design.strata is None else renumber(design.strata * cells.count + codes)
        common = fit_cox(self.follow_up, replace(design, strata=strata), weights)
        steps, implied = self._errors(cells, common.residuals, common.information)
        # Wald's test, as is usual. But a score test needs no estimate, and holds with few clusters.
        is_wald = ~np.isnan(values) & (design.groups is None)
        deviations = Deviations.of(
            cells,
            np.where(is_wald, values - common.log_ratio, cells.by_level(steps)),
            np.where(cells.of_level(is_wald), errors, steps),
            np.where(is_wald, modelled, implied),
        )
        if np.isnan(common.log_ratio):
            return effects, deviations
        # Within small strata, comparing only rows of one level loses information.
        lost = weights.mean() * (1 / common.information.sum() - 1 / self.pooled.information.sum())
        shift = common.log_ratio - self.pooled.log_ratio, max(lost, 0) ** 0.5
        return effects, replace(deviations, shift=shift)

    def _errors(self, cells: Cells, residuals: Array, information: Array) -> tuple[Array, Array]:
        """Return each row's part in its level's log ratio, and the model's variance of that."""
        total = cells.by_level(information)
        inverse = np.where(total > 0, 1 / total, 0)
        mean_weight = cells.by_level(self.weights) / cells.rows.sum(axis=0)
        return self.weights * residuals * cells.of_level(inverse), mean_weight * inverse

    def slopes(self, cells: Cells) -> Array:
        """Return each level's information for a row, as if it had one more typical event."""
        information = self.overall.information
        typical = information.sum() / np.count_nonzero(information)
        rows = cells.mass + typical / information.mean()
        return np.asarray((cells.by_level(information) + typical) / rows)


def _relative_risks(trial: Trial, context: Context) -> Array:
    """Predict each row's relative hazard from its covariates, by models of other rows."""
    follow_up, design = trial.follow_up, trial.design
    assert follow_up is not None
    order, risks = np.lexsort((~follow_up.event, follow_up.time)), np.empty(len(trial))
    weights = design.row_weights / np.mean(design.row_weights**2)  # as much as they can show
    sets = RiskSets(follow_up.time[order], follow_up.event[order], weights[order])
    rng = context.stage(CENTER, 1).rng
    (risks[order],) = cross_fit_risks([sets], trial.features.take(order), design.take(order), rng)
    return risks

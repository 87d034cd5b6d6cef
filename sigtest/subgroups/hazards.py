"""Hazard ratios in every level, by Cox's model of the arm alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.context import CENTER, Context
from sigtest.design.trial import Trial
from sigtest.errors import SigtestError
from sigtest.estimates.hazards import CoxModel, hazard_ratio
from sigtest.inference.cells import Cells
from sigtest.subgroups.effects import Coefficients
from sigtest.subgroups.interactions import Deviations, Interaction
from sigtest.subgroups.scale import Estimates, Scale, residual_sample
from sigtest.survival.cox import RiskSets
from sigtest.survival.risks import cross_fit_risks
from sigtest.tables.codes import renumber


class HazardRatios(Scale):
    """Each level has a baseline hazard of its own, as has each stratum within it."""

    def __init__(self, trial: Trial, p: Array, context: Context, alpha: float) -> None:
        """Take the rows' score residuals at one hazard ratio for all as their scores.

        That model has the covariates' risks. Else a frail group's residuals would not have mean
        zero, since its arms are depleted at other rates than everyone's.
        """
        design, self.model = trial.design, CoxModel.of(trial, p)
        self.weights, self.traits = self.model.weights, self.model.traits
        self.pooled = hazard_ratio(self.model)
        if np.isnan(self.pooled.log.value):
            raise SigtestError(
                "There is no hazard ratio, because one arm has no events while both have rows at "
                'risk. Use scale="difference" with a horizon.'
            )
        overall = hazard_ratio(self.model, _relative_risks(trial, context))
        values = overall.residuals / design.row_weights
        self.information = overall.information_at_events / design.row_weights
        self.treated_share = float(np.average(design.arms, weights=overall.information_at_events))
        self.sample = residual_sample(values, p, trial, context, alpha)

    def estimate(self, cells: Cells, is_tested: Array) -> Estimates:
        """Fit each level alone, and then all of them with one hazard ratio."""
        design, codes = self.model.design, cells.codes
        (values, se, degrees), errors = np.empty((3, cells.count)), np.zeros(len(codes))
        for k, rows in enumerate(cells.members):
            fit = hazard_ratio(self.model.take(rows))
            values[k], se[k], errors[rows] = fit.log.value, fit.log.se, fit.errors
            degrees[k] = fit.log.null.degrees or np.inf
        effects = Coefficients(values, se, cells.by_group(errors), degrees)

        strata = codes if design.strata is None else renumber(design.strata * cells.count + codes)
        common = hazard_ratio(replace(self.model, design=replace(design, strata=strata)))
        total = cells.by_level(common.information)
        inverse = np.where(total > 0, 1 / total, 0)
        steps = common.residuals * cells.of_level(inverse)
        implied = inverse * cells.by_level(self.weights) / cells.rows.sum(axis=0)
        # Wald's test, as is usual. But a score test needs no estimate, and holds with few clusters.
        is_wald = ~np.isnan(se) & (design.groups is None)
        deviations = Deviations.of(
            cells,
            np.where(is_wald, values - common.log.value, cells.by_level(steps)),
            np.where(cells.of_level(is_wald), errors, steps),
            np.where(is_wald, se**2, implied),
        )
        interaction = Interaction.of(deviations, is_tested)
        if np.isnan(common.log.value):
            return Estimates(effects, interaction)
        # Within strata, comparing only rows of one level loses information.
        lost = 1 / common.information.sum() - 1 / self.pooled.information.sum()
        shift = common.log.value - self.pooled.log.value, max(lost, 0) ** 0.5
        return Estimates(effects, interaction, shift)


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

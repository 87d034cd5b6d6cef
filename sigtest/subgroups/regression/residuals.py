"""Each row's score and information about one effect for all, for the tests over all variables."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from sigtest.arrays import Array
from sigtest.design.trial import Trial
from sigtest.estimates.hazards import baseline_strata
from sigtest.subgroups.factors import Factor
from sigtest.subgroups.regression.fit import Fit, NoEstimate, fit
from sigtest.subgroups.regression.likelihoods import mean_and_variance
from sigtest.subgroups.regression.rows import COX, LINEAR, LOGISTIC, Rows, indicators
from sigtest.survival.descriptions import fit_cox

_PREDICTS = 0.01  # the p-value from which a variable's own effect enters the model
_EVENTS_PER_COLUMN, _GROUPS_PER_COLUMN = 10, 4


@dataclass(frozen=True)
class ResidualScores:
    """Scores with a mean of zero in every group if the effect is constant. See `Scale`."""

    values: Array
    propensities: Array
    information: Array | None = None
    treated_share: float | None = None


def residual_scores(everyone: Fit, trial: Trial, factors: list[Factor]) -> ResidualScores:
    """Add the prognostic variables to everyone's model, and take the treatment's scores there.

    Without them, a constant odds or hazard ratio would seem to vary with the baseline risk. If a
    row has the variances v1 and v0 in the two arms and the propensity p, its score is (W - q) times
    its residual, with q = p v1 / (p v1 + (1 - p) v0). To first order, its mean is then zero even
    where the baseline is wrong.
    """
    design, rows = trial.design, everyone.likelihood.rows
    strata = baseline_strata(design)[0]  # a small stratum's intercept would absorb its scores
    p = design.treated_share()
    p = np.where((p > 0) & (p < 1), p, design.arms.mean())
    fitted = everyone
    with suppress(NoEstimate), np.errstate(all="ignore"):
        larger = replace(rows, strata=strata).with_covariates(
            *_prognostic(everyone, trial, factors)
        )
        fitted = fit(larger, rows.treated[None].astype(float))
    effect = float(fitted.values[0])
    control = fitted.predictor - effect * rows.treated
    if rows.model == COX:
        assert trial.follow_up is not None
        risks = np.exp(control - np.median(control))
        found = fit_cox(trial.follow_up, replace(design, strata=strata), rows.weights, risks)
        information = found.information_at_events
        share = float(np.average(rows.treated, weights=information))
        return ResidualScores(found.residuals / rows.weights, p, information / rows.weights, share)
    residuals = fitted.at.residuals / rows.weights
    if rows.model == LINEAR:
        return ResidualScores((rows.treated - p) * residuals / (p * (1 - p)), p)
    treated = p * mean_and_variance(rows.model, control + effect)[1]
    untreated = (1 - p) * mean_and_variance(rows.model, control)[1]
    q = treated / (treated + untreated)
    information = q * untreated
    share = float(np.average(q, weights=rows.weights * information))
    values = (rows.treated - q) * residuals
    return ResidualScores(values, p, information, None if rows.model == LOGISTIC else share)


def _prognostic(everyone: Fit, trial: Trial, factors: list[Factor]) -> list[Array]:
    """Return the columns of the trends and levels that predict the residuals, strongest first."""
    rows, features = everyone.likelihood.rows, trial.features
    residuals, found = everyone.at.residuals, []
    variance = np.mean(residuals**2)
    for j, factor in enumerate(factors):
        counts = np.bincount(factor.codes)
        explained = np.sum(np.bincount(factor.codes, residuals) ** 2 / counts) / variance
        if (pvalue := chdtrc(len(counts) - 1, explained)) < _PREDICTS:
            found.append((pvalue, len(counts) - 1, j, False))
        if not features.columns[j].categorical and len(counts) > 2:
            trend = _centered(features.column(j))
            explained = (trend @ residuals) ** 2 / (trend @ trend) / variance
            if (pvalue := chdtrc(1, explained)) < _PREDICTS:
                found.append((pvalue, 1, j, True))
    room = min(_events(rows) / _EVENTS_PER_COLUMN, trial.design.n_groups / _GROUPS_PER_COLUMN)
    columns = []
    for _, width, j, is_trend in sorted(found):
        if width <= room:
            room -= width
            columns.append(
                _centered(features.column(j)) if is_trend else indicators(factors[j].codes)
            )
    return columns


def _centered(values: Array) -> Array:
    return np.asarray(np.nan_to_num(values - np.nanmean(values)))


def _events(rows: Rows) -> int:
    events = int(np.count_nonzero(rows.outcome))
    return min(events, len(rows) - events) if rows.model == LOGISTIC else events

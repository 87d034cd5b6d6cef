"""The hazard ratio of any set of rows: one Cox model of the arm alone, and one variance."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.design.assignment import SMALL_STRATUM, Design
from sigtest.design.censoring import FollowUp
from sigtest.design.trial import Trial
from sigtest.inference.estimate import Estimate, NullDistribution
from sigtest.scores.base import ipw_factor
from sigtest.survival.descriptions import CoxFit, fit_cox
from sigtest.tables.codes import constant_within, renumber

#: What a `CoxModel` may do, as it is stored and told in the methods paragraph.
STRATIFIED, POOLED, BY_PROPENSITY, ROBUST = "stratified", "pooled", "propensity", "robust"


@dataclass(frozen=True)
class CoxModel:
    """How the hazard ratios of a sample are fitted. All its subgroups share these choices.

    Attributes
    ----------
    design
        Its `strata` have a baseline hazard each, and the variance is summed over its `groups`.
    weights
        The sample weights, over the chance of the row's arm if that varies within those strata.
    traits
        Which of `STRATIFIED`, `POOLED`, `BY_PROPENSITY` and `ROBUST` apply.
    """

    follow_up: FollowUp
    design: Design
    weights: Array
    traits: tuple[str, ...]

    @classmethod
    def of(cls, trial: Trial, propensities: Array, members: Array | float = 1.0) -> CoxModel:
        """Choose the strata, weights and variance. A rule may weight its `members` further."""
        assert trial.follow_up is not None
        design, p = trial.design, propensities
        strata, is_pooled = baseline_strata(design)
        by_propensity = bool(np.ptp(p) > 0) if strata is None else not constant_within(p, strata)
        weights = design.row_weights * (np.abs(ipw_factor(design.arms, p)) if by_propensity else 1)
        weights = weights * members
        used = weights[weights > 0]
        is_clustered = design.groups is not None and (is_pooled or _has_clusters(design))
        applies = {
            STRATIFIED: strata is not None,
            POOLED: is_pooled,
            BY_PROPENSITY: by_propensity,
            ROBUST: is_clustered or (len(used) and np.ptp(used) > 0),
        }
        design = replace(design, strata=strata, groups=design.groups if is_clustered else None)
        traits = tuple(name for name, holds in applies.items() if holds)
        return cls(trial.follow_up, design, weights / (used.mean() if len(used) else 1), traits)

    def take(self, rows: Array) -> CoxModel:
        """Select rows by position."""
        follow_up, design = self.follow_up.take(rows), self.design.take(rows)
        return CoxModel(follow_up, design, self.weights[rows], self.traits)


@dataclass(frozen=True)
class HazardRatio:
    """The `log` of a hazard ratio, and each row's part in it.

    Attributes
    ----------
    residuals
        Each row's score residual times its weight. They add up to zero.
    information
        Each row's weighted information about the log ratio: how fast the mean of its residual
        falls as the fitted log ratio rises. It adds up to the information of the model.
    information_at_events
        The same total, with each event's term given to the row that had it.
    """

    log: Estimate
    residuals: Array
    information: Array
    information_at_events: Array

    @property
    def errors(self) -> Array:
        """Each row's part in the error of the log ratio."""
        return np.asarray(self.residuals / (self.information.sum() or 1.0))


def hazard_ratio(model: CoxModel, risks: Array | float = 1.0) -> HazardRatio:
    """Fit the model, given any relative `risks` of the rows.

    Without weights or clusters the variance is one over the information, as in R's `coxph`.
    Otherwise it is Lin and Wei's robust one, with a small-sample correction and a t reference.
    The ratio is NaN if an arm has no event while both have rows at risk.
    """
    fit = fit_cox(model.follow_up, model.design, model.weights, risks)
    if math.isnan(fit.log_ratio):
        log = Estimate()
    elif ROBUST in model.traits:
        se, degrees = _robust_error(fit, model.design)
        log = Estimate(fit.log_ratio, se, null=NullDistribution(degrees))
    else:
        log = Estimate(fit.log_ratio, float(fit.information.sum() ** -0.5))
    return HazardRatio(log, fit.residuals, fit.information, fit.information_at_events)


def _robust_error(fit: CoxFit, design: Design) -> tuple[float, int | None]:
    """Return the standard error and its degrees of freedom, after Bell and McCaffrey (2002).

    Let group g have the information I_g out of I, and the expected score A_gs in stratum s, which
    has E_s events. If the model holds, the groups' sums of residuals have about the covariance

        C = diag(I_g) - B B',  where row g of B is (I_g / sqrt(I), A_g1 / sqrt(E_1), ...),

    since the ratio and the baseline hazards were fitted to them. Each sum is scaled by
    sqrt(I_g / C_gg), and Satterthwaite's degrees of freedom are tr(C)^2 / tr(C^2) after that.
    The error is NaN if an arm lies within one group.
    """
    from scipy.sparse import csr_matrix, diags

    groups = np.arange(design.length) if design.groups is None else design.groups
    strata = np.zeros(design.length, int) if design.strata is None else design.strata
    if any(np.ptp(groups[arm & (fit.information > 0)]) == 0 for arm in (design.arms, ~design.arms)):
        return math.nan, None
    total, own = fit.information.sum(), np.bincount(groups, fit.information)
    events = np.bincount(strata, fit.events)
    by_stratum = fit.expected / np.sqrt(np.where(events > 0, events, 1))[strata]
    places = np.tile(groups, 2), np.append(np.zeros_like(strata), strata + 1)
    fitted = csr_matrix((np.append(fit.information / math.sqrt(total), by_stratum), places))
    lost = np.asarray(fitted.power(2).sum(axis=1)).ravel()
    factors = np.divide(own, own - lost, out=np.zeros(len(own)), where=own - lost > 1e-9 * own)
    variance = factors @ np.bincount(groups, fit.residuals) ** 2 / total**2

    off_diagonal = (fitted.T @ diags(factors) @ fitted).power(2).sum() - factors**2 @ lost**2
    diagonal = factors * (own - lost)
    degrees = diagonal.sum() ** 2 / (diagonal @ diagonal + off_diagonal)
    return math.sqrt(variance), max(round(degrees), 1)


def baseline_strata(design: Design) -> tuple[Array | None, bool]:
    """Return the strata that get a baseline hazard each, and whether small ones were pooled.

    A stratified model compares only rows of one stratum, and a subgroup has few in each block. So
    where most rows lie in small strata, those share one baseline hazard.
    """
    if design.strata is None:
        return None, False
    is_small = (design.stratum_counts[:, 0] <= SMALL_STRATUM)[design.strata]
    has_few_strata_of_clusters = design.units is not None and design.divides_strata
    is_pooled = bool(is_small.mean() > 0.5) and not has_few_strata_of_clusters
    strata = renumber(np.where(is_small, 0, design.strata + 1)) if is_pooled else design.strata
    return (strata if strata.any() else None), is_pooled


def _has_clusters(design: Design) -> bool:
    """Tell whether any independent group is more than a single row or a small stratum."""
    assert design.groups is not None
    if design.units is not None or design.strata is None:
        return design.n_groups < design.length
    units, treated = design.stratum_counts.T
    is_small = (units <= SMALL_STRATUM) | (np.minimum(treated, units - treated) < 2)
    shares_group = np.bincount(design.groups)[design.groups] > 1
    in_large = (shares_group & ~is_small[design.strata]).any()
    return bool(in_large) or not constant_within(design.strata, design.groups)

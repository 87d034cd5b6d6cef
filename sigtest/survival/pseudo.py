"""Pseudo-outcomes by augmented inverse-censoring weights.

With U = min(time, horizon), G(t) the chance of being uncensored after t, and Q(t) the expected
outcome of a row that has had no event by t, a row's pseudo-outcome is

    Y / G(U-) - sum over t < U of Q(t) (1 / G(t) - 1 / G(t-)),

where Y is the outcome if it was seen and Q(U) otherwise. Given the arm and the covariates, its
mean is that of the uncensored outcome if either G or Q is right, provided that censoring says
nothing more about the event.

Both come from Cox models within each arm. Their baseline hazards use the whole arm, which makes the
mean Kaplan and Meier's when there are no covariates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.context import CENSORING, stream
from sigtest.design.assignment import SMALL_STRATUM, Design
from sigtest.design.censoring import RMST, TARGETS, seen_outcome
from sigtest.errors import check_choice
from sigtest.survival.cox import RiskSets
from sigtest.survival.risks import cross_fit_risks, fit_risks
from sigtest.survival.targets import expected_outcomes
from sigtest.tables.columns import CATEGORY
from sigtest.tables.features import Feature, Features

POOR_FOLLOW_UP = 0.05  # a chance of being followed to the horizon that means a weight of 20
_CUTS = 16  # of each of three kinds, between which Q is held constant. G is never coarsened.
_CAP_OVER_USUAL = 3.0  # a weight may always reach this multiple of the arm's Kaplan-Meier weight


@dataclass(frozen=True)
class PseudoOutcomes:
    """One uncensored stand-in for each row's outcome, and what it rests on.

    Attributes
    ----------
    values
        The pseudo-outcomes. They can lie outside the outcome's range.
    weights
        The censoring weights 1 / G(U-) as used: at least one, and capped at the larger of the
        root of the arm's rows and three times the arm's Kaplan-Meier weight at the same time.
    followed
        G(horizon-), uncapped: the chance that a row like this one, if free of the event, is
        followed to the horizon. Near zero, its value is the event model's extrapolation.
    """

    values: Array
    weights: Array
    followed: Array

    def take(self, rows: Array) -> PseudoOutcomes:
        """Select rows by position."""
        return PseudoOutcomes(self.values[rows], self.weights[rows], self.followed[rows])

    @property
    def poorly_followed(self) -> float:
        """The share of rows with almost no chance of being followed to the horizon.

        Where it is large the standard errors are too small, even if no weight is.
        """
        return float(np.mean(self.followed < POOR_FOLLOW_UP))


def pseudo_outcomes(
    time: Array,
    event: Array,
    features: Features,
    design: Design,
    horizon: float,
    target: str,
    fold_seed: int | None = None,
) -> PseudoOutcomes:
    """Turn censored times into pseudo-outcomes, by models fitted to these rows alone.

    Parameters
    ----------
    time, event
        The finite, non-negative time at which each row left, and whether by the event.
    features
        The covariates. The design's strata are added to them.
    design
        The arms, the sample weights, and the groups that stay whole in folds.
    horizon
        A positive time. Past an arm's follow-up its curve is carried on flat, so check it
        against `largest_horizons` first.
    target
        "rmst" for min(T, horizon), or "survival" for whether T > horizon.
    fold_seed
        If given, the relative risks are cross-fitted over folds drawn with it. That is for rows
        from which a rule is learned. Otherwise the result is the same for every seed.
    """
    check_choice("target", target, TARGETS)
    time, event = np.asarray(time, dtype=float), np.asarray(event, dtype=bool)
    values = seen_outcome(time, event, horizon, target)
    weights, followed = np.ones(len(time)), np.ones(len(time))
    features = _with_stratum(features, design)
    for arm in (0, 1):
        rows = np.flatnonzero(design.arms == arm)
        if np.all(event[rows] | (time[rows] >= horizon)):
            continue
        rows = rows[np.lexsort((~event[rows], time[rows]))]  # at a tie, events come first
        rng = None if fold_seed is None else stream(fold_seed, CENSORING, arm)
        part = _one_arm(
            time[rows], event[rows], features.take(rows), design.take(rows), horizon, target, rng
        )
        values[rows], weights[rows], followed[rows] = part.values, part.weights, part.followed
    return PseudoOutcomes(values, weights, followed)


def _one_arm(
    time: Array,
    event: Array,
    features: Features,
    design: Design,
    horizon: float,
    target: str,
    rng: np.random.Generator | None,
) -> PseudoOutcomes:
    """Apply the formula to rows that stand in the order in which they left."""
    # Scaled so that the likelihoods claim no more information than the weighted rows hold.
    sample_weights = design.row_weights / np.mean(design.row_weights**2)
    in_time = time < horizon if target == RMST else time <= horizon
    events = RiskSets(time, event & in_time, sample_weights)
    censorings = RiskSets(time, ~event & (time < horizon), sample_weights)
    kinds = events, censorings
    event_risk, censoring_risk = (
        fit_risks(kinds, features, design)
        if rng is None
        else cross_fit_risks(kinds, features, design, rng)
    )
    event_hazard = events.baseline(event_risk)
    censoring_hazard = censorings.baseline(censoring_risk)

    usual = censorings.baseline(np.ones(len(time)))

    def weights_before(until: Array | float, risk: Array) -> Array:
        cap = np.maximum(math.log(len(time)) / 2, math.log(_CAP_OVER_USUAL) + usual.before(until))
        return np.asarray(np.exp(np.minimum(risk * censoring_hazard.before(until), cap)))

    weights = weights_before(np.minimum(time, horizon), censoring_risk)
    starts, middles = _periods(events, censorings, horizon)
    firsts = np.searchsorted(time, np.append(starts, horizon))  # each period's first row at risk
    outcome = seen_outcome(time, event, horizon, target)
    augmentation, weight_at_end = np.zeros(len(time)), weights.copy()  # it stops rising at U
    expectations = expected_outcomes(event_hazard, event_risk, middles, horizon, target)
    for k, expected in zip(reversed(range(len(starts))), expectations, strict=True):
        at_risk, leaving = slice(firsts[k], None), slice(firsts[k], firsts[k + 1])
        weight_at_start = weights_before(starts[k], censoring_risk[at_risk])
        augmentation[at_risk] += expected[at_risk] * (weight_at_end[at_risk] - weight_at_start)
        np.copyto(outcome[leaving], expected[leaving], where=censorings.failed[leaving])
        weight_at_end[at_risk] = weight_at_start
    followed = np.exp(-censoring_risk * censoring_hazard.before(horizon))
    return PseudoOutcomes(outcome * weights - augmentation, weights, followed)


def _periods(events: RiskSets, censorings: RiskSets, horizon: float) -> tuple[Array, Array]:
    """Cut the time into periods that are short, and hold few events and few censorings.

    Return where each starts, and where Q is taken for it: at its median censoring, if it has one.
    """
    censored = censorings.time[censorings.failed]
    cuts = [np.linspace(0, horizon, _CUTS, endpoint=False)]
    for times in (censored, events.time[events.failed]):
        distinct = np.unique(times)
        few = len(distinct) <= _CUTS
        cuts.append(distinct if few else times[np.arange(_CUTS) * len(times) // _CUTS])
    starts = np.unique(np.concatenate(cuts))
    starts = starts[starts < horizon]
    bounds = np.searchsorted(censored, np.append(starts, horizon))
    medians = censored[(bounds[:-1] + bounds[1:] - 1) // 2]
    return starts, np.where(np.diff(bounds) > 0, medians, starts)


def _with_stratum(features: Features, design: Design) -> Features:
    """Append the stratum, since follow-up often differs by site. Small ones count as missing."""
    large = design.stratum_counts[:, 0] > SMALL_STRATUM
    if design.strata is None or not large.any():
        return features
    stratum = Feature("stratum", CATEGORY, tuple(range(len(large))))
    return features.with_column(stratum, np.where(large[design.strata], design.strata, np.nan))

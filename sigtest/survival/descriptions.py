"""Kaplan-Meier curves and the hazard ratio. They describe, and test nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sigtest.arrays import Array
from sigtest.design.assignment import Design
from sigtest.design.censoring import RMST, FollowUp

STEPS_PER_TICK = 50  # about 300 steps in all, finer than a printed figure shows
_MOST_LOG_RATIO = 100.0
_TICKS = 6  # at most, after the one at zero


def time_grid(longest: float) -> Array:
    """Lay equal steps over the follow-up, so that every `STEPS_PER_TICK`-th is a round number."""
    power = 10.0 ** math.floor(math.log10(longest / _TICKS))
    tick = next(power * x for x in (1, 2, 5, 10) if power * x * (_TICKS + 1) > longest)
    steps = np.arange(math.ceil(longest / tick * STEPS_PER_TICK) + 1)
    return np.array([float(f"{x:.12g}") for x in steps * tick / STEPS_PER_TICK])


@dataclass(frozen=True)
class KaplanMeier:
    """The chance of no event from each of the `steps` on, and the rows' sorted `times`."""

    steps: Array
    survival: Array
    times: Array

    @classmethod
    def of(cls, follow_up: FollowUp, weights: Array) -> KaplanMeier:
        """Estimate the curve of these rows."""
        from statsmodels.duration.survfunc import SurvfuncRight

        steps, survival = np.zeros(1), np.ones(1)
        if follow_up.event.any():
            with np.errstate(all="ignore"):  # in its standard errors, where the curve ends at 0
                fit = SurvfuncRight(follow_up.time, follow_up.event, freq_weights=weights)
            steps, survival = np.append(steps, fit.surv_times), np.append(survival, fit.surv_prob)
        return cls(steps, survival.round(12), np.sort(follow_up.time))

    def at(self, times: Array) -> Array:
        """Return the curve at these times. After the last row it is unknown, unless it is 0."""
        values = self.survival[np.searchsorted(self.steps, times, side="right") - 1]
        return np.where((times > self.times[-1]) & (values > 0), np.nan, values)

    def at_risk(self, times: Array) -> Array:
        """Count the rows that are still followed just before each time."""
        return np.asarray(len(self.times) - np.searchsorted(self.times, times))

    def mean(self, horizon: float, target: str) -> float:
        """Return the area under the curve up to the horizon, or its height there."""
        if target != RMST:
            return float(self.survival[np.searchsorted(self.steps, horizon, side="right") - 1])
        return float(self.survival @ np.diff(np.append(self.steps.clip(max=horizon), horizon)))


class CoxFit(NamedTuple):
    """The log hazard ratio, and each row's weighted part in the fit.

    With c a row's arm minus the mean arm of those at risk, `expected` and `information` integrate
    c and c^2 over the row's fitted hazard. Its score residual is c at its event, less `expected`.
    `events` leaves out those at which only one arm was at risk. `information_at_events` has
    the same sum, with each event's term given to the row that had it.
    """

    log_ratio: float
    residuals: Array
    information: Array
    expected: Array
    events: Array
    information_at_events: Array


def median_follow_up(follow_up: FollowUp) -> float | None:
    """Return the median time to censoring, with events taken as censored, if there is one."""
    reverse = replace(follow_up, event=~follow_up.event)
    curve = KaplanMeier.of(reverse, np.ones(len(reverse.time)))
    return (
        float(curve.steps[np.argmax(curve.survival <= 0.5)]) if curve.survival[-1] <= 0.5 else None
    )


def fit_cox(
    follow_up: FollowUp, design: Design, weights: Array, risks: Array | float = 1.0
) -> CoxFit:
    """Fit Cox's model of the arm alone, within strata, given any relative `risks` of the rows.

    With n1 and n0 at risk, an event is a treated row's with log odds b + log(n1 / n0), and b makes
    the expected number of these the observed one. Unlike statsmodels' PHReg, that takes weights
    and no loop over the times. By Efron's rule, d tied events each get their mean weight, and the
    k-th meets a risk set from which k / d of each has gone.
    """
    from scipy.optimize import brentq

    treated, sets = design.arms, _RiskSets.of(follow_up.time, design.strata)
    counts = follow_up.event & (sets.later(treated) > 0) & (sets.later(~treated) > 0)
    if not (counts & treated).any() or not (counts & ~treated).any():
        return CoxFit(math.nan, *np.zeros((5, len(treated))))
    ties = np.maximum(sets.tied(counts), 1)
    gone = sets.rank(counts) / ties
    mass = weights * risks
    n1, n0 = (
        (sets.later(mass * arm) - gone * sets.tied(mass * arm * counts))[counts]
        for arm in (treated, ~treated)
    )
    offset, own = np.log(n1 / n0), (sets.tied(weights * counts) / ties)[counts]
    observed = weights @ (counts & treated)
    b = brentq(lambda b: observed - own @ expit(b + offset), -_MOST_LOG_RATIO, _MOST_LOG_RATIO)

    share, hazards = np.zeros((2, len(treated)))
    share[counts], hazards[counts] = expit(b + offset), own / (n0 + n1 * math.exp(b))

    def while_at_risk(values: Array) -> Array:
        return np.asarray(sets.earlier(values) - counts * sets.tied(gone * values))

    def integral(power: int) -> Array:
        if_treated = math.exp(b) * while_at_risk(hazards * (1 - share) ** power)
        if_control = while_at_risk(hazards * (-share) ** power)
        return np.asarray(mass * np.where(treated, if_treated, if_control))

    expected, events = integral(1), weights * counts
    residuals = events * (treated - sets.tied(share) / ties) - expected
    at_events = np.zeros(len(treated))
    at_events[counts] = own * (share * (1 - share))[counts]
    return CoxFit(b, residuals, integral(2).clip(min=0), expected, events, at_events)


@dataclass(frozen=True)
class _RiskSets:
    """Each row's place among the sorted distinct pairs of stratum and time, and its stratum's."""

    place: Array
    first: Array
    end: Array

    @classmethod
    def of(cls, time: Array, strata: Array | None) -> _RiskSets:
        ranks = np.unique(time, return_inverse=True)[1]
        starts = np.zeros(1, np.int64) if strata is None else strata.astype(np.int64) * len(time)
        keys, place = np.unique(starts + ranks, return_inverse=True)
        return cls(place, np.searchsorted(keys, starts), np.searchsorted(keys, starts + len(time)))

    def later(self, values: Array) -> Array:
        """Add up the rows of the same stratum that left at the same time or later."""
        before = self._before(values)
        return np.asarray(before[self.end] - before[self.place])

    def earlier(self, values: Array) -> Array:
        """Add up the rows of the same stratum that left at the same time or earlier."""
        before = self._before(values)
        return np.asarray(before[self.place + 1] - before[self.first])

    def tied(self, values: Array) -> Array:
        """Add up the rows of the same stratum that left at the same time."""
        return np.asarray(np.bincount(self.place, values)[self.place])

    def rank(self, marked: Array) -> Array:
        """Number the marked rows of each tie from zero."""
        order, ranks = np.argsort(self.place, kind="stable"), np.zeros(len(marked))
        ranks[order] = np.cumsum(marked[order]) - marked[order]
        return np.asarray(ranks - self._before(marked)[self.place])

    def _before(self, values: Array) -> Array:
        return np.append(0.0, np.cumsum(np.bincount(self.place, values)))

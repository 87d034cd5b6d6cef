"""Cox's proportional hazards: the penalized partial likelihood, and the baseline hazard."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sigtest.arrays import Array

_MOST_STEPS = 30  # of Newton's method, halved ones included; about three are usual
_CONVERGED = 0.5  # squared length of a step, in standard errors, after which none is needed
_MOST_LOG_RISK = 200.0  # keeps a wild trial step from overflowing
_NEARLY_ALL = 1 - 1e-12  # keeps the hazard finite where everyone at risk fails


@dataclass(frozen=True)
class Expansion:
    """The log partial likelihood at `slopes`, with its gradient and its negated Hessian."""

    slopes: Array
    value: float
    score: Array
    information: Array


@dataclass(frozen=True)
class Hazard:
    """A cumulative hazard: a step function that rises by `jumps` at `times`."""

    times: Array
    jumps: Array

    @cached_property
    def _levels(self) -> Array:
        return np.append(0.0, np.cumsum(self.jumps))

    def through(self, time: Array | float) -> Array:
        """Add up the jumps until a time, and at it."""
        return np.asarray(self._levels[np.searchsorted(self.times, time, side="right")])

    def before(self, time: Array | float) -> Array:
        """Add up the jumps strictly before a time."""
        return np.asarray(self._levels[np.searchsorted(self.times, time, side="left")])


@dataclass(frozen=True)
class RiskSets:
    """Who is at risk of one kind of failure, be it the event or the censoring.

    The rows stand in the order in which they leave. Those that fail at one time are
    neighbours, and are at risk together with every row after them. With `strata`, the rows stand
    by stratum first, and only those of one stratum are at risk together.
    """

    time: Array
    failed: Array
    weights: Array
    strata: Array | None = None

    def take(self, rows: Array) -> RiskSets:
        """Select rows by rising position."""
        strata = None if self.strata is None else self.strata[rows]
        return RiskSets(self.time[rows], self.failed[rows], self.weights[rows], strata)

    @cached_property
    def _stratum_ends(self) -> Array:
        """For each failure, the row after the last of its stratum."""
        assert self.strata is not None
        return np.searchsorted(self.strata, self.strata[self.failed], side="right")

    @cached_property
    def _ties(self) -> tuple[Array, Array, Array]:
        """For each time with a failure: its first row, the row after its last, and their weight."""
        rows = np.flatnonzero(self.failed)
        _, keys = np.unique(self.time[rows], return_inverse=True)
        if self.strata is not None:
            keys = keys + len(keys) * self.strata[rows].astype(np.int64)
        _, first, size = np.unique(keys, return_index=True, return_counts=True)
        return rows[first], rows[first] + size, np.add.reduceat(self.weights[rows], first)

    def baseline(self, risk: Array) -> Hazard:
        """Estimate H such that a row lasts beyond t with chance exp(-risk H(t)).

        With equal risks that is the Kaplan-Meier curve, and without ties it is Kalbfleisch
        and Prentice's. Tied rows count as having their mean risk.
        """
        first, _, failures = self._ties
        mass = self.weights * risk
        at_risk, failing = _tail_sums(mass)[first], np.add.reduceat(mass * self.failed, first)
        share = np.minimum(failing / at_risk, _NEARLY_ALL)
        return Hazard(self.time[first], -np.log1p(-share) * failures / failing)

    @cached_property
    def observed(self) -> Array:
        """Each row's weighted count of failures."""
        return np.asarray(self.weights * self.failed)

    def expected(self, log_risk: Array) -> Array:
        """Return the weighted count that a model expects of each row while it is at risk."""
        return self._counts(log_risk)[2]

    @cached_property
    def _efron(self) -> tuple[Array, Array, Array, Array]:
        """For each failure: its tie's two ends, the share of the tie gone, and its mean weight."""
        first, after, failures = self._ties
        size = after - first
        first, after, weight = (np.repeat(x, size) for x in (first, after, failures / size))
        return first, after, (np.flatnonzero(self.failed) - first) / (after - first), weight

    def _over_risk_sets(self, values: Array) -> Array:
        """Sum over the rows at risk at each failure, with Efron's rule for ties."""
        first, after, gone, _ = self._efron
        tails = _tail_sums(values)
        sums = (1 - gone) * tails.take(first, -1) + gone * tails.take(after, -1)
        return np.asarray(sums if self.strata is None else sums - tails[..., self._stratum_ends])

    def _while_at_risk(self, values: Array) -> Array:
        """Give each row the sum of a value of each failure for which it was at risk."""
        (first, after, gone, _), size = self._efron, len(self.time) + 1
        jumps = np.bincount(first, (1 - gone) * values, size)
        jumps += np.bincount(after, gone * values, size)
        if self.strata is not None:
            jumps -= np.bincount(self._stratum_ends, values, size)
        return np.cumsum(jumps)[:-1]

    def _counts(self, log_risk: Array) -> tuple[Array, Array, Array]:
        """Return each row's weighted risk, its sum at each failure, and the expected counts."""
        mass = self.weights * np.exp(log_risk.clip(-_MOST_LOG_RISK, _MOST_LOG_RISK))
        at_risk = self._over_risk_sets(mass)
        return mass, at_risk, mass * self._while_at_risk(self._efron[3] / at_risk)

    def log_likelihood(self, log_risk: Array) -> float:
        """Evaluate the log partial likelihood."""
        log_risk = log_risk.clip(-_MOST_LOG_RISK, _MOST_LOG_RISK)
        at_risk = self._over_risk_sets(self.weights * np.exp(log_risk))
        return float(self.observed @ log_risk - self._efron[3] @ np.log(at_risk))

    def derivatives(self, terms: Array, log_risk: Array) -> tuple[Array, Array]:
        """Return the weighted martingale residuals, and the information of terms by rows."""
        mass, at_risk, expected = self._counts(log_risk)
        means = self._over_risk_sets(terms * mass) / at_risk
        information = (terms * expected) @ terms.T - (means * self._efron[3]) @ means.T
        return self.observed - expected, information

    def by_row(self, term: Array, log_risk: Array) -> tuple[Array, Array]:
        """Return each row's weighted score residual for one term, and its information about it.

        With c the row's term less the mean of those at risk, the residual is c at its failure less
        the integral of c over its fitted hazard. The information is the integral of c^2.
        """
        first, _, _, weight = self._efron
        mass, at_risk, expected = self._counts(log_risk)
        means = self._over_risk_sets(term * mass) / at_risk
        once, twice = (mass * self._while_at_risk(weight / at_risk * means**k) for k in (1, 2))
        residuals = once - term * expected
        of_tie = np.bincount(first, means)[first] / np.bincount(first)[first]
        residuals[self.failed] += self.weights[self.failed] * (term[self.failed] - of_tie)
        return residuals, (term * term * expected - 2 * term * once + twice).clip(min=0)

    def expand(self, terms: Array, slopes: Array) -> Expansion:
        """Evaluate the partial likelihood of terms by rows."""
        log_risk = slopes @ terms
        residuals, information = self.derivatives(terms, log_risk)
        return Expansion(slopes, self.log_likelihood(log_risk), terms @ residuals, information)

    def maximize(self, terms: Array, penalties: Array, start: Expansion) -> Array:
        """Return the slopes that maximize the log likelihood less sum(penalties slopes^2) / 2."""

        def objective(point: Expansion) -> float:
            return float(point.value - penalties @ point.slopes**2 / 2)

        best, length = start, 1.0
        for _ in range(_MOST_STEPS):
            gradient = best.score - penalties * best.slopes
            step = np.linalg.solve(best.information + np.diag(penalties), gradient)
            if step @ gradient < _CONVERGED:
                return np.asarray(best.slopes + step)
            tried = self.expand(terms, best.slopes + length * step)
            best, length = (
                (tried, 1.0) if objective(tried) > objective(best) else (best, length / 2)
            )
        return best.slopes


def _tail_sums(values: Array) -> Array:
    """Sum from each position to the end, along the last axis, and append a zero."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values[..., ::-1], axis=-1, out=sums[..., -2::-1])
    return sums

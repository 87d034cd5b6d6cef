"""Fit a regression by Newton's method, and test its coefficients as the standard tools do."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, fdtrc

from sigtest.arrays import Array
from sigtest.subgroups.regression.least_squares import robust_covariance
from sigtest.subgroups.regression.likelihoods import Derivatives, Likelihood
from sigtest.subgroups.regression.rows import LINEAR, Rows

_MOST_STEPS = 50  # about four are usual, and 25 where a term separates
_CONVERGED = 1e-9  # the squared length of a step, in standard errors
# Changes of the predictor: one that cannot overshoot, and one that leaves an error of its square.
_SAFE, _NEGLIGIBLE = 0.5, 1e-4
_ALIASED = 1e-10  # the share of a column's information that the earlier columns leave
_INFINITE = 1e4  # the variance of a log ratio that Newton's method was still driving to infinity
_NOT_CONVERGED = "has a fit that does not converge"


class NoEstimate(Exception):
    """The coefficients have no finite estimate. The text says why, as in "has no events"."""


@dataclass(frozen=True)
class Fit:
    """A fitted regression, and the `values` of the coefficients that are of interest.

    Attributes
    ----------
    inverse
        Their part of the inverse of the information matrix.
    directions
        For each of them, the combination of the columns whose score moves it alone. In a linear
        model these are the rows of (X'WX)^-1 X'.
    """

    likelihood: Likelihood
    predictor: Array
    at: Derivatives
    values: Array
    inverse: Array
    directions: Array

    @cached_property
    def _by_row(self) -> tuple[Array, Array]:
        return self.likelihood.by_row(self.directions, self.predictor)

    @property
    def errors(self) -> Array:
        """Each row's part in the error of each coefficient: R's dfbeta."""
        return self._by_row[0]

    @property
    def shares(self) -> Array:
        """Each row's share of the information about each coefficient."""
        return np.asarray(self._by_row[1] / self.inverse.diagonal()[:, None])

    @cached_property
    def covariance(self) -> tuple[Array, float]:
        """The coefficients' covariance, and its degrees of freedom."""
        rows = self.likelihood.rows
        if rows.model == LINEAR:
            residuals = self.at.residuals / rows.weights
            return robust_covariance(rows, self.at.terms, self.directions, residuals)
        if not rows.is_robust:
            return self.inverse, math.inf
        sums = rows.cluster_sums(self.errors)
        return sums @ sums.T, math.inf

    @property
    def pvalue(self) -> float:
        """Wald's test that all of the coefficients are zero. NaN if too few clusters show it."""
        (covariance, degrees), count = self.covariance, len(self.values)
        if not degrees > 0 or np.linalg.matrix_rank(covariance, hermitian=True) < count:
            return math.nan
        wald = self.values @ np.linalg.solve(covariance, self.values)
        if math.isinf(degrees):
            return float(chdtrc(count, wald))
        if self.likelihood.rows.clusters is None:
            return float(fdtrc(count, degrees, wald / count))
        left = degrees - count + 1  # Hotelling's T^2
        return float(fdtrc(count, left, wald * left / (degrees * count)))


def fit(rows: Rows, effects: Array, start: tuple[Array, float] | None = None) -> Fit:
    """Regress the outcome on the rows' covariates and on the columns of `effects`.

    A column that the strata and the earlier columns determine is left out. A covariate may
    separate the outcome, as a category without events does, if the `effects` stay finite. `start`
    is the predictor of a fit near this one, and the coefficient that each effect has in it.

    Raises
    ------
    NoEstimate
        If none of the `effects` is left, or one is infinite, or the fit does not converge.
    """
    likelihood = Likelihood.of(rows)
    terms = np.vstack([rows.covariates, effects])
    terms -= terms.mean(axis=1, keepdims=True)
    ranges = np.ptp(terms, axis=1)
    terms[: -len(effects)] /= np.where(ranges > 0, ranges, np.inf)[: -len(effects), None]
    predictor, included = start or (likelihood.start(), 0.0)
    at = likelihood.derivatives(terms, predictor)
    kept = _independent(at.information, _ALIASED * np.einsum("ij,ij->i", terms, terms))
    count = int(np.sum(kept >= len(rows.covariates)))
    if not count:
        raise NoEstimate("has arms that the strata or covariates tell apart")
    if len(kept) < len(terms):
        terms = terms[kept]
        at = likelihood.derivatives(terms, predictor)
    try:
        slopes, predictor, at = _maximize(likelihood, terms, predictor, at)
        inverse = np.linalg.inv(at.information)[-count:]
    except np.linalg.LinAlgError:
        raise NoEstimate(_NOT_CONVERGED) from None
    variances = inverse[:, -count:].diagonal()
    if rows.model != LINEAR and not np.all((variances > 0) & (variances < _INFINITE)):
        raise NoEstimate("has outcomes that the model separates")
    values = included + slopes[-count:]
    return Fit(likelihood, predictor, at, values, inverse[:, -count:], inverse @ at.terms)


def _maximize(
    likelihood: Likelihood, terms: Array, predictor: Array, at: Derivatives
) -> tuple[Array, Array, Derivatives]:
    """Return the slopes, and the predictor and the derivatives that they give."""
    slopes, is_linear = np.zeros(len(terms)), likelihood.rows.model == LINEAR
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(at.information, at.score)
        move = step @ at.terms + at.intercept_step
        if not math.isfinite(size := np.abs(move).max()):
            break
        is_last = is_linear or size < _NEGLIGIBLE or abs(move @ at.residuals) < _CONVERGED
        length = 1.0
        if size > _SAFE and not is_last:
            value = likelihood.value(predictor)
            while length * size > _SAFE and not (
                value <= likelihood.value(predictor + length * move) < math.inf
            ):
                length /= 2
        slopes, predictor = slopes + length * step, predictor + length * move
        at = likelihood.derivatives(terms, predictor)
        if is_last:
            return slopes, predictor, at
    raise NoEstimate(_NOT_CONVERGED)


def _independent(information: Array, least: Array) -> Array:
    """List the columns that keep more than their `least` information, given the earlier ones."""
    factor, kept = np.zeros_like(information), []
    for j in range(len(information)):  # Cholesky's method, passing over the others
        left = information[j] - factor[:j, j] @ factor[:j]
        if left[j] > least[j] > 0:
            factor[j] = left / math.sqrt(left[j])
            kept.append(j)
    return np.array(kept, np.intp)

"""The log likelihoods of the four models, and their derivatives in the linear predictor.

statsmodels has these models, but not with thousands of strata, and not Cox's with weights. The
tests compare the two where both apply.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from sigtest.arrays import Array
from sigtest.subgroups.regression.rows import COX, LINEAR, LOGISTIC, Rows
from sigtest.survival.cox import RiskSets

_LEAST_VARIANCE = 1e-100  # keeps the weight of a stratum without events above zero


@dataclass(frozen=True)
class Derivatives:
    """The score and the information of the slopes, with the strata's intercepts profiled out.

    `residuals` are the weighted outcomes less their fitted means. With a step in the slopes, the
    predictor moves by that step times the `terms`, plus the `intercept_step`.
    """

    score: Array
    information: Array
    residuals: Array
    terms: Array
    intercept_step: Array | float = 0.0


class Likelihood(ABC):
    """One model's likelihood of some rows."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    @staticmethod
    def of(rows: Rows) -> Likelihood:
        """Choose by the rows' model."""
        return _Partial(rows) if rows.model == COX else _Exponential(rows)

    @abstractmethod
    def start(self) -> Array:
        """Return a linear predictor without any slope."""

    @abstractmethod
    def value(self, predictor: Array) -> float:
        """Return the log likelihood, up to a constant."""

    @abstractmethod
    def derivatives(self, terms: Array, predictor: Array) -> Derivatives:
        """Differentiate it by the slopes of these columns."""

    @abstractmethod
    def by_row(self, columns: Array, predictor: Array) -> tuple[Array, Array]:
        """Return each row's part in the score and in the information of each column's slope."""


def mean_and_variance(model: str, predictor: Array) -> tuple[Array, Array]:
    """Return the outcome's mean and its variance function. All three links are canonical."""
    if model == LINEAR:
        return predictor, np.ones(len(predictor))
    if model == LOGISTIC:
        mean = expit(predictor)
        return mean, np.maximum(mean * (1 - mean), _LEAST_VARIANCE)
    mean = np.exp(predictor)
    return mean, np.maximum(mean, _LEAST_VARIANCE)


class _Exponential(Likelihood):
    """Linear, logistic and Poisson regression."""

    def start(self) -> Array:
        rows = self.rows
        mean = np.average(rows.outcome, weights=rows.weights)
        if rows.model == LINEAR:
            return np.full(len(rows), mean)
        if rows.model == LOGISTIC:
            return np.full(len(rows), logit(mean))
        exposure = np.average(np.exp(rows.offset), weights=rows.weights)
        return np.asarray(rows.offset + np.log(mean / exposure))

    def value(self, predictor: Array) -> float:
        rows = self.rows
        if rows.model == LINEAR:
            return float(-rows.weights @ (rows.outcome - predictor) ** 2 / 2)
        if rows.model == LOGISTIC:  # log(1 + exp(predictor)), without overflow
            cumulant = np.maximum(predictor, 0) + np.log1p(np.exp(-np.abs(predictor)))
        else:
            cumulant = np.exp(predictor)
        return float(rows.weights @ (rows.outcome * predictor - cumulant))

    def derivatives(self, terms: Array, predictor: Array) -> Derivatives:
        residuals, weights = self._working(predictor)
        terms = terms - self.rows.stratum_means(terms, weights)
        (intercept_step,) = self.rows.stratum_means((residuals / weights)[None], weights)
        information = (terms * weights) @ terms.T
        return Derivatives(terms @ residuals, information, residuals, terms, intercept_step)

    def by_row(self, columns: Array, predictor: Array) -> tuple[Array, Array]:
        residuals, weights = self._working(predictor)
        return columns * residuals, columns * columns * weights

    def _working(self, predictor: Array) -> tuple[Array, Array]:
        rows = self.rows
        mean, variance = mean_and_variance(rows.model, predictor)
        return rows.weights * (rows.outcome - mean), rows.weights * variance


class _Partial(Likelihood):
    """Cox's partial likelihood, with Efron's rule for ties."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        assert rows.time is not None
        strata = np.zeros(len(rows), np.intp) if rows.strata is None else rows.strata
        self.order = order = np.lexsort((rows.outcome == 0, rows.time, strata))
        self.back = np.empty_like(order)
        self.back[order] = np.arange(len(order))
        time, failed, weights = rows.time[order], rows.outcome[order] > 0, rows.weights[order]
        self.sets = RiskSets(time, failed, weights, None if rows.strata is None else strata[order])

    def start(self) -> Array:
        return np.zeros(len(self.rows))

    def value(self, predictor: Array) -> float:
        return self.sets.log_likelihood(predictor[self.order])

    def derivatives(self, terms: Array, predictor: Array) -> Derivatives:
        residuals, information = self.sets.derivatives(
            terms.take(self.order, -1), predictor[self.order]
        )
        residuals = residuals[self.back]
        return Derivatives(terms @ residuals, information, residuals, terms)

    def by_row(self, columns: Array, predictor: Array) -> tuple[Array, Array]:
        found = [self.sets.by_row(x[self.order], predictor[self.order]) for x in columns]
        scores, information = np.stack(found, axis=1).take(self.back, -1)
        return scores, information

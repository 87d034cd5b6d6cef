"""The effect in each level of a category that has many, by a random-effects model.

A level's mean score is shrunk toward the common effect as far as its size requires. A search
over sets of levels cannot do that: small levels fill both ends of its order by chance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp

from sigtest.arrays import Array
from sigtest.learners.training import TrainingSet
from sigtest.models.steps import Steps
from sigtest.tables.codes import first_rows, renumber

MANY_LEVELS = 12  # the sets of fewer levels are few enough to search
# The prior: a share of the levels deviates from the common effect. Over all levels the deviations
# have a standard deviation of so many standard errors of the overall mean.
# The smaller of these are the likelier.
_SHARES, _SPREADS = np.array([0.2, 1.0]), 2.0 ** np.arange(1.5, 9, 0.5)
_NOISIER = 1.5  # times the pooled variance, which a level's own often reaches by chance
_ROUNDS = 8  # of the EM algorithm for the common effect


@dataclass(frozen=True)
class LevelEffects:
    """The posterior mean of the effect in each bin of one feature, with missing values first.

    `log_odds` is the log of the Bayes factor for any difference between the levels. The
    `effects` take it as given that there is one.
    """

    feature: int
    effects: Array
    log_odds: float

    def model(self, training: TrainingSet, minus: float = 0.0) -> Steps:
        """Return the effects as a function of the features."""
        edges = training.binned.edges[self.feature]
        return Steps((self.feature,), (edges,), (self.effects - minus,))


def clearest_category(training: TrainingSet, scores: Array, weights: Array) -> LevelEffects | None:
    """Fit each category with many levels, and return the one whose levels differ most clearly."""
    binned = training.binned
    many = np.flatnonzero(binned.unordered & (binned.n_bins - 1 > MANY_LEVELS))
    if not len(many) or not np.ptp(scores) > 0:
        return None
    fits = (_fit(training, int(j), scores, weights, len(many)) for j in many)
    return max(fits, key=lambda fit: fit.log_odds)


def _fit(training: TrainingSet, j: int, scores: Array, weights: Array, tried: int) -> LevelEffects:
    codes, size = training.binned.codes[j].astype(np.intp), int(training.binned.n_bins[j])
    masses = np.bincount(codes, weights, size)
    seen = masses > 0
    means = np.bincount(codes, weights * scores, size)[seen] / masses[seen]
    errors, owners = weights * (scores - np.average(scores, weights=weights)), codes
    if (groups := training.design.groups) is not None:
        parts = renumber(groups.astype(np.int64) * size + codes)
        errors, owners = np.bincount(parts, errors), codes[first_rows(parts)]
    # A level's own variance counts where it is far larger, so that one outlier is no evidence.
    own = np.bincount(owners, errors**2, size)[seen] / masses[seen] ** 2
    variances = np.maximum(own / _NOISIER, np.sum(errors**2) / masses.sum() / masses[seen])
    if not variances.all():
        return LevelEffects(j, np.full(size, means.mean()), -np.inf)
    in_levels, common, log_odds = _posterior(means, variances)
    effects = np.full(size, common)
    effects[seen] = in_levels
    return LevelEffects(j, effects, log_odds - float(np.log(tried)))


def _posterior(means: Array, variances: Array) -> tuple[Array, float, float]:
    """Return the levels' posterior means, that of an unseen level, and the log Bayes factor.

    Arrays go by prior and then by level.
    """
    overall = float(np.average(means, weights=1 / variances))
    share, spread = (x.reshape(-1, 1) for x in np.meshgrid(_SHARES, _SPREADS))
    between = spread**2 / share / np.sum(1 / variances)
    common = np.full_like(between, overall)
    for _ in range(_ROUNDS):
        with np.errstate(divide="ignore"):
            alike = np.log(1 - share) + _log_density(means - common, variances)
        apart = np.log(share) + _log_density(means - common, variances + between)
        shrinkage = expit(apart - alike) * between / (between + variances)
        precision = (1 - shrinkage) / variances
        common = np.average(means + 0 * common, axis=1, weights=precision)[:, None]
    log_prior = -np.log(spread[:, 0] * np.sum(1 / spread))
    evidence = log_prior + np.logaddexp(alike, apart).sum(axis=1)
    evidence -= _log_density(means - overall, variances).sum()
    log_odds = float(logsumexp(evidence))
    chances = np.exp(evidence - log_odds)
    in_levels = overall + chances @ (common + shrinkage * (means - common) - overall)
    return in_levels, overall + float(chances @ (common[:, 0] - overall)), log_odds


def _log_density(deviations: Array, variances: Array) -> Array:
    return np.asarray(-(deviations**2 / variances + np.log(variances)) / 2)

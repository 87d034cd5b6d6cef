"""Differences and ratios of the arms' means, in every level.

An arm's mean is that of a model's predictions for the level, plus the mean of what the model
misses in that arm, weighted by the inverse propensity. Their difference is the level's mean score,
once the outcome's level has been taken from its own rows. So without covariates it is the plain
difference of the arms.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.events import Risks
from sigtest.inference.sample import Sample
from sigtest.inference.tally import event_moments
from sigtest.scores.base import ipw_factor, per_effect
from sigtest.subgroups.cells import Cells
from sigtest.subgroups.effects import Effects, Noise, RiskDifferences, RiskRatios
from sigtest.subgroups.interactions import Deviations
from sigtest.subgroups.scale import Scale

_QUIETEST = 1e-3  # an arm's variance, as a share of the other's


class _Means(Scale):
    """What both scales share. `residuals` are those of the `sample`, less the common effect."""

    def __init__(self, scored: Sample, sample: Sample) -> None:
        design, scores = sample.design, sample.scores
        assert scores.residuals is not None
        assert scores.propensities is not None
        self.sample, self.outcome = sample, scored.scores.outcome_of(scored.trial)
        self.weights = design.row_weights * np.abs(ipw_factor(design.arms, scores.propensities))
        self.common = float(np.average(scores.values, weights=design.row_weights))
        self.residuals = scores.residuals - self.common * per_effect(
            design.arms, scores.propensities
        )
        spread = np.array([np.var(self.residuals[design.arms == arm]) for arm in (False, True)])
        self.arm_variances = np.maximum(spread, _QUIETEST * spread.max())[:, None]
        self.is_binary = scored.is_of_risks
        self.skews = np.zeros(2) if self.is_binary else _skews_of_one_unit(sample)

    def _deviations(self, cells: Cells, values: Array) -> Deviations:
        """Take the residuals around the one mean that both arms have by the hypothesis.

        The implied variance takes a level's noise from both of its arms, and the ratio of the
        arms' variances from the whole trial.
        """
        design, rows = cells.design, cells.rows.sum(axis=0)
        is_plain = design.groups is None and design.weights is None
        squares = rows if is_plain else cells.level_powers(design.row_weights, 2)[0]
        lost = squares / cells.mass**2  # the share of their variance that the mean takes away
        centered = self.residuals - cells.of_level(cells.level_means(self.residuals))
        centered *= cells.of_level(np.where(lost < 1 - 1e-9, (1 - lost) ** -0.5, 0))
        noise = np.sum(cells.by_cell(centered * centered) / self.arm_variances, axis=0) / rows
        implied = noise * np.sum(self.arm_variances * cells.squared_shares, axis=0)
        return Deviations.of(cells, values, cells.signed_shares * centered, implied)

    def _skews(self, cells: Cells) -> Array:
        """Scale one unit's skewness down to that of each level's sum."""
        units = cells.rows.sum(axis=0)
        return np.outer(self.skews, np.minimum(units, sum(cells.design.arm_units())) ** -0.5)


class Differences(_Means):
    """The treated mean minus the control mean."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample, sample)
        scores, self.missed = sample.scores, self.residuals
        if sample.events:
            self.moments = event_moments(sample.design.row_weights, sample.trial, scores)[:3]
        if scores.effects is not None and scores.propensities is not None:
            step = per_effect(sample.design.arms, scores.propensities)
            self.missed = self.residuals - (scores.effects - self.common) * step

    def estimate(self, cells: Cells) -> tuple[Effects, Deviations]:
        """Estimate the levels' differences, and how they deviate from a common one."""
        shares, expected = cells.shares, self.sample.scores.effects
        means = cells.by_cell(shares * self.missed)
        values = self.common + means[1] - means[0]
        errors = cells.signed_shares * (self.missed - cells.of_cell(means))
        if expected is not None:
            modelled, their_errors = _predicted(cells, expected - self.common)
            values, errors = values + modelled, errors + their_errors
        parts = values, Noise.of(cells, errors), self._skews(cells)
        effects = Effects(*parts)
        if events := self.sample.events:
            risks = events.risks(*(cells.by_cell(x) for x in self.moments))
            effects = RiskDifferences(*parts, risks, self.is_binary)
        return effects, self._deviations(cells, values - self.common)

    def slopes(self, cells: Cells) -> Array:
        """Return ones: a score's mean is the effect."""
        return np.ones(cells.count)


class Ratios(_Means):
    """The treated mean over the control mean, of an outcome that is never negative."""

    def __init__(self, sample: Sample, ratio: float) -> None:
        """Divide the treated outcomes by everyone's `ratio`, which makes the arms alike."""
        design, scores, outcome = sample.design, sample.scores, sample.trial.outcome
        p, weights = scores.propensities, design.row_weights
        assert scores.residuals is not None
        assert p is not None
        self.scaled = np.where(design.arms, outcome / ratio, outcome)
        mean = np.average(outcome, weights=weights)
        centering = outcome - scores.residuals + np.average(scores.residuals, weights=weights)
        control = centering * np.average(self.scaled, weights=weights) / mean
        self.models = control, ratio * control
        if scores.effects is not None:  # the centering is (1 - p) m1 + p m0
            control = outcome - scores.residuals - (1 - p) * scores.effects
            self.models = control, control + scores.effects
        self.missed = outcome - np.where(design.arms, *self.models[::-1])
        residuals = self.scaled - control
        values = ipw_factor(design.arms, p) * residuals
        alike = replace(scores, values=values, residuals=residuals, effects=None)
        super().__init__(sample, replace(sample, plain_scores=alike, is_of_outcome=False))
        self.highest = outcome.max() if self.is_binary and outcome.min() == 0 else np.inf

    def estimate(self, cells: Cells) -> tuple[Effects, Deviations]:
        """Estimate the levels' log ratios, and how they deviate from a common one."""
        shares = cells.shares
        missed, plain = (cells.by_cell(shares * x) for x in (self.missed, self.outcome))
        modelled = [_predicted(cells, model) for model in self.models]
        means = missed + np.array([mean for mean, _ in modelled])
        # With very few events, an adjusted mean may leave the range of the outcome.
        is_adjusted = ((plain > 0) & (means > 0) & (means <= self.highest)).all(axis=0)
        means = np.where(is_adjusted, means, plain)
        slopes = np.where(means > 0, np.array([[-1], [1]]) / means, 0)
        adjusted = self.missed - cells.of_cell(missed)
        errors = np.where(
            cells.of_level(is_adjusted), adjusted, self.outcome - cells.of_cell(plain)
        )
        errors *= shares * cells.of_cell(slopes)
        for slope, (_, their_errors) in zip(slopes * is_adjusted, modelled, strict=True):
            errors += cells.of_level(slope) * their_errors
        values = np.where((means > 0).all(axis=0), np.log(means[1] / means[0]), np.nan)
        parts = values, Noise.of(cells, errors), self._skews(cells)
        effects = Effects(*parts)
        if self.highest < np.inf:
            risks = Risks(means / self.highest, 1 / cells.squared_shares, self.highest)
            effects = RiskRatios(*parts, risks)
        control, treated = cells.by_cell(shares * self.residuals)
        return effects, self._deviations(cells, treated - control).divided_by(self.slopes(cells))

    def slopes(self, cells: Cells) -> Array:
        """Return each level's mean in control, as if it had one more typical event."""
        weights, scaled = cells.design.row_weights, self.scaled
        typical = scaled.sum() / np.count_nonzero(scaled)
        total = cells.by_level(weights * scaled) + typical
        return np.asarray(total / (cells.mass + typical / scaled.mean()))


def _predicted(cells: Cells, predictions: Array) -> tuple[Array, Array]:
    """Return each level's mean of some predictions, and each row's part in its error."""
    means = cells.level_means(predictions)
    shares = cells.design.row_weights / cells.of_level(cells.mass)
    return means, shares * (predictions - cells.of_level(means))


def _skews_of_one_unit(sample: Sample) -> Array:
    """Return how far a score is skewed left and right. The skews of like arms cancel."""
    tails = sample.tails
    parts = tails.by_arm if tails.are_unlike else tails.by_arm.sum(keepdims=True)
    return np.array([parts.clip(max=0).sum(), parts.clip(min=0).sum()])

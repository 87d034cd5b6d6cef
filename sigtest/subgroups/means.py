"""Differences and ratios of the arms' means in every level, and how they deviate from a common one.

The estimates and their intervals are those that a stated subgroup gets.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.cells import Cells
from sigtest.inference.sample import Sample
from sigtest.scores.base import ipw_factor, per_effect
from sigtest.subgroups.effects import MeanDifferences, MeanRatios
from sigtest.subgroups.interactions import Deviations, Interaction
from sigtest.subgroups.scale import Estimates, Scale

_QUIETEST = 1e-3  # an arm's variance, as a share of the other's


class _Means(Scale):
    """What both scales share. `residuals` are those of the `sample`, less the common effect."""

    def __init__(self, scored: Sample, sample: Sample) -> None:
        design, scores = sample.design, sample.scores
        assert scores.residuals is not None
        assert scores.propensities is not None
        self.sample, self.rows, self.weights = sample, scored.adjusted, scored.adjusted.weights
        self.common = float(np.average(scores.values, weights=design.row_weights))
        self.residuals = scores.residuals - self.common * per_effect(
            design.arms, scores.propensities
        )
        spread = np.array([np.var(self.residuals[design.arms == arm]) for arm in (False, True)])
        self.arm_variances = np.maximum(spread, _QUIETEST * spread.max())[:, None]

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


class Differences(_Means):
    """The treated mean minus the control mean."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample, sample)
        self.largest = sample.outcome_range

    def estimate(self, cells: Cells, is_tested: Array) -> Estimates:
        """Estimate the levels' differences, and test that they are equal."""
        found = self.rows.fit(cells)
        means = found.means
        assert found.errors is not None
        effects = MeanDifferences(means.difference, means.se, cells.by_group(found.errors), means)
        deviations = self._deviations(cells, means.difference - self.common)
        return Estimates(effects, Interaction.of(deviations, is_tested))


class Ratios(_Means):
    """The treated mean over the control mean, of an outcome that is never negative."""

    def __init__(self, sample: Sample, ratio: float) -> None:
        """Divide the treated outcomes by everyone's `ratio`, which makes the arms' means alike."""
        design, scores, outcome = sample.design, sample.scores, sample.trial.outcome
        p, weights = scores.propensities, design.row_weights
        assert p is not None
        self.scaled = np.where(design.arms, outcome / ratio, outcome)
        self.information = _information(outcome, ratio, design.arms, p, sample.adjusted.weights)
        if sample.events and design.groups is None:
            self.chances = _chances_given_event(outcome > 0, design.arms, p)
        self.treated_share = float(np.average(design.arms, weights=weights * self.information))
        control = sample.adjusted.control
        if scores.effects is None:  # the prediction is of both arms together, less a constant
            mean, scaled_mean = (np.average(x, weights=weights) for x in (outcome, self.scaled))
            control = (control - np.average(control, weights=weights) + mean) * scaled_mean / mean
        residuals = self.scaled - control
        values = ipw_factor(design.arms, p) * residuals
        alike = replace(scores, values=values, residuals=residuals, effects=None, own_share=None)
        super().__init__(sample, replace(sample, plain_scores=alike, is_of_outcome=False))

    def estimate(self, cells: Cells, is_tested: Array) -> Estimates:
        """Estimate the levels' log ratios, and test that they are equal."""
        found = self.rows.fit(cells)
        assert found.errors is not None
        assert found.control_errors is not None
        means, ratios = found.means, np.exp(np.nan_to_num(found.means.log_ratio))
        errors = cells.by_group(found.errors - cells.of_level(ratios - 1) * found.control_errors)
        effects = MeanRatios(
            means.log_ratio,
            np.where(np.isnan(means.log_ratio), means.se, means.log_ratio_se),
            errors,
            means,
        )
        control, treated = cells.by_cell(cells.shares * self.residuals)
        deviations = self._deviations(cells, treated - control).divided_by(self._slopes(cells))
        return Estimates(effects, Interaction.of(deviations, is_tested))

    def _slopes(self, cells: Cells) -> Array:
        """Return each level's mean in control, as if it had one more typical event."""
        weights, scaled = cells.design.row_weights, self.scaled
        typical = scaled.sum() / np.count_nonzero(scaled)
        total = cells.by_level(weights * scaled) + typical
        return np.asarray(total / (cells.mass + typical / scaled.mean()))


def _information(outcome: Array, ratio: float, treated: Array, p: Array, weights: Array) -> Array:
    """Return a value for each row whose mean, given the covariates, is the mean in control.

    That is how fast a score's mean rises with the log ratio. The value must not tell a row's arm,
    since the draws hold it fixed. So the part of the `ratio` that comes from more outcomes being
    above zero is taken from both arms alike, and only the rest from the treated outcomes.
    """
    control, others = (
        np.average(outcome > 0, weights=weights * arm) for arm in (~treated, treated)
    )
    frequency = others / control
    return np.asarray(np.where(treated, frequency / ratio, 1) * outcome / (p * frequency + 1 - p))


def _chances_given_event(has_event: Array, treated: Array, p: Array) -> Array:
    """Move each row's odds of treatment as far as those of all rows with its kind of outcome."""
    kinds = has_event.astype(np.intp)
    others, controls = (np.bincount(kinds, x, 2) + 0.5 for x in (treated, ~treated))
    expected = (np.bincount(kinds, p, 2) + 0.5) / (np.bincount(kinds, 1 - p, 2) + 0.5)
    odds = p / (1 - p) * (others / controls / expected)[kinds]
    return np.asarray(odds / (1 + odds))

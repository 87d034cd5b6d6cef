"""From scored rows to the adjusted means of the two arms, in every level of a variable at once.

An arm's mean is the level's mean of a model's predictions for that arm, plus the mean of what the
model misses in the arm's own rows, weighted by one over their chance of that arm (Hajek's
estimator). Without covariates or strata it is the arm's plain mean.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sigtest.arrays import Array
from sigtest.design.trial import Trial
from sigtest.inference.arm_means import ArmMeans, possible_control_mean
from sigtest.inference.cells import Cells
from sigtest.inference.events import Events
from sigtest.inference.tails import Tails
from sigtest.inference.tally import event_moments
from sigtest.inference.variance import cluster_degrees, leverage_factor, welch_degrees
from sigtest.scores.base import Scores, ipw_factor, per_effect

_ROWS = slice(None)


@dataclass(frozen=True)
class Fitted:
    """The arms' `means` in some groups.

    Attributes
    ----------
    errors, control_errors
        What each row adds to the error of the difference, and of the control mean. They are None
        for a group that shares no row or cluster with the other groups of its rule.
    missed
        Each arm's mean of what the model misses.
    """

    means: ArmMeans
    errors: Array | None = None
    control_errors: Array | None = None
    missed: Array | None = None


@dataclass(frozen=True)
class AdjustedRows:
    """A trial's rows with their scores, as the arms' means need them.

    Attributes
    ----------
    shape
        The outcome's events if it is binary or mostly zero, and else its tails.
    boundary
        The effect under the null hypothesis.
    """

    trial: Trial
    scores: Scores
    shape: Events | Tails
    boundary: float

    @cached_property
    def effects(self) -> Array | float:
        """The effect that the outcome models expect: each row's own, or one for all."""
        if self.scores.effects is not None:
            return self.scores.effects
        return float(np.average(self.scores.values, weights=self.trial.design.weights))

    @cached_property
    def missed(self) -> Array:
        """The outcome minus the prediction for its own arm. The centering is (1 - p) m1 + p m0."""
        residuals, own_share, p = (
            self.scores.residuals,
            self.scores.own_share,
            self.scores.propensities,
        )
        assert residuals is not None
        assert p is not None
        residuals = residuals if own_share is None else residuals + own_share
        return np.asarray(residuals - self.effects * per_effect(self.trial.design.arms, p))

    @cached_property
    def control(self) -> Array:
        """The prediction in control."""
        own = self.scores.outcome_of(self.trial) - self.missed
        return np.asarray(own - self.effects * self.trial.design.arms)

    @cached_property
    def factors(self) -> Array:
        """One over the chance of each row's arm, and negative for the controls."""
        assert self.scores.propensities is not None
        return ipw_factor(self.trial.design.arms, self.scores.propensities)

    @cached_property
    def weights(self) -> Array:
        """Those with which the rows count in their arms."""
        return np.asarray(self.trial.design.row_weights * np.abs(self.factors))

    @cached_property
    def has_equal_rows(self) -> bool:
        """Whether the rows are independent, with one weight, one propensity and one effect."""
        design, scores = self.trial.design, self.scores
        assert scores.propensities is not None
        is_plain = design.groups is None and design.weights is None and scores.effects is None
        return is_plain and np.ptp(scores.propensities) == 0

    def among_equal_rows(self, inside: Array) -> Fitted:
        """Estimate one group of such rows as `in_group` does, but several times faster."""
        arms = self.trial.design.arms
        by_arm = [np.flatnonzero(inside & arm) for arm in (~arms, arms)]
        n = np.array([[len(rows)] for rows in by_arm], float)
        missed, control = ([x.take(rows) for rows in by_arm] for x in (self.missed, self.control))
        means, predicted = (np.array([[x.mean()] for x in both]) for both in (missed, control))
        control_mean = np.average(predicted, weights=n)
        # In each arm: the errors of its own mean, and its rows' part in the mean prediction.
        own = [
            (x - mean) / np.sqrt(k * (k - 1)) for x, mean, k in zip(missed, means, n, strict=True)
        ]
        model = [(x - control_mean) / n.sum() for x in control]
        by_own = np.array([[x @ x] for x in own])
        model[0] += own[0]
        variances = by_own.sum(), own[1] @ model[1] - own[0] @ model[0], sum(x @ x for x in model)
        difference = self.effects + means[1] - means[0]
        outcome = self.scores.outcome_of(self.trial)
        plain = np.array([[outcome.take(rows).mean()] for rows in by_arm])
        found = ArmMeans.of(
            possible_control_mean(control_mean + means[0], difference, plain),
            difference,
            np.array(variances)[:, None],
            welch_degrees(by_own, 1 / n, n**-3),
        )
        if isinstance(shape := self.shape, Events):
            moments = np.array([[[x.take(rows).sum()] for rows in by_arm] for x in self._moments])
            return Fitted(found.of_events(shape, moments, self.boundary, True), missed=means)
        return Fitted(found.with_tails(shape, 1 / n, n**-2, self.boundary), missed=means)

    def in_group(self, members: Array) -> Fitted:
        """Estimate one group, given each row's weight in it. The errors are summed by cluster."""
        design, inside = self.trial.design, members > 0
        rows = _ROWS if inside.all() else np.flatnonzero(inside)
        own, sizes = design if isinstance(rows, slice) else design.take(rows), members[rows]
        weights = self.weights[rows]
        if np.ptp(sizes) > 0:
            own, weights = replace(own, weights=own.row_weights * sizes), weights * sizes
        found = self.fit(Cells(np.broadcast_to(0, own.length), 1, own, weights), rows)
        errors = np.zeros(design.length)
        errors[rows] = found.errors
        return Fitted(found.means, design.group_sums(errors), missed=found.missed)

    def fit(self, cells: Cells, rows: Array | slice = _ROWS) -> Fitted:
        """Estimate the levels into which `cells` divide these rows."""
        arms, missed, by_rows = cells.design.arms, self.missed[rows], cells.design.groups is None
        means = cells.by_cell(cells.shares * missed)
        factors, degrees = (leverage_factor(cells.shares), None) if by_rows else _clusters(cells)
        own = cells.shares * factors * (missed - cells.of_cell(means))
        effect, errors = _predicted(cells, self.effects, rows)
        control, control_errors = _predicted(cells, self.control, rows)
        errors, control_errors = errors + np.where(arms, own, -own), control_errors + own * ~arms
        difference = effect + means[1] - means[0]
        if degrees is None:
            by_arm = cells.by_cell(errors * errors)
            degrees = welch_degrees(
                by_arm, cells.squared_shares, *cells.cell_powers(cells.shares, 4)
            )
        outcome = self.scores.outcome_of(self.trial)[rows]
        plain = cells.by_cell(cells.shares * outcome)
        found = ArmMeans.of(
            possible_control_mean(control + means[0], difference, plain),
            difference,
            cells.level_products(errors, control_errors),
            degrees,
        )
        has_single_unit = np.isnan(found.variances).any()
        if isinstance(shape := self.shape, Events):
            scale = cells.weights / self.weights[rows]
            exposed, squared, total = (scale * x[rows] for x in self._moments)
            moments = np.array([cells.by_cell(x) for x in (exposed, scale * squared, total)])
            found = found.of_events(shape, moments, self.boundary, by_rows)
        elif shape.is_skewed:
            by_unit = replace(cells, design=replace(cells.design, groups=cells.design.units))
            squares, cubes = by_unit.cell_powers(cells.shares, 2, 3)
            found = found.with_tails(shape, squares, cubes, self.boundary)
        if has_single_unit:
            errors, control_errors = np.nan_to_num(errors), np.nan_to_num(control_errors)
        return Fitted(found, errors, control_errors, means)

    @cached_property
    def _moments(self) -> list[Array]:
        return event_moments(self.trial.design.row_weights, self.trial, self.scores)[:3]

    def recentered(self, codes: Array, missed: Array) -> Array:
        """Return scores whose mean in each group is that group's difference.

        `codes` give each row's group, and `missed` holds their `Fitted.missed`.
        """
        p, own_share = self.scores.propensities, self.scores.own_share
        assert p is not None
        control, treated = missed
        intercepts = treated.take(codes) + p * (control - treated).take(codes)
        intercepts = intercepts if own_share is None else intercepts - own_share
        return np.asarray(self.scores.values - self.factors * intercepts)


def _predicted(
    cells: Cells, predictions: Array | float, rows: Array | slice
) -> tuple[Array | float, Array | float]:
    """Return each level's mean of some predictions, and each row's part in its error."""
    if not isinstance(predictions, np.ndarray):
        return predictions, 0.0
    own, design = predictions[rows], cells.design
    means = cells.level_means(own)
    errors = (own - cells.of_level(means)) * cells.of_level(1 / cells.mass)
    return means, errors if design.weights is None else errors * design.row_weights


def _clusters(cells: Cells) -> tuple[Array, Array]:
    """Return each row's factor for its group's leverage, and the levels' degrees of freedom."""
    (part, _, level), arms = cells.parts, cells.design.arms
    places = part + len(level) * arms
    leverages = np.bincount(places, cells.shares, 2 * len(level)).reshape(2, -1)
    degrees = cluster_degrees(
        leverages, cells.squared_shares[:, level], lambda x: np.bincount(level, x, cells.count)
    )
    return leverage_factor(leverages).ravel()[places], degrees

"""The arms' adjusted means from sums over partitions, as `AdjustedRows` has them from rows.

A row's error is linear in a few columns, with coefficients that only the totals can tell. So the
partitions keep those columns for each independent group, or their triangular factor for lone rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.adjusted import Fitted
from sigtest.inference.arm_means import ArmMeans
from sigtest.inference.groups import Group
from sigtest.inference.variance import cluster_degrees, leverage_factor, welch_degrees


def arm_columns(selected: Array, weights: Array, values: Array, chances: Array) -> Array:
    """Return what each row adds to the sums, by side of the rule, then by arm, then by column.

    The sides are everyone, the high and the low group. The arms are control, treated and both,
    whose rows count with their `chances`: one over the propensity of the arm, or 1. `values` are
    the residuals (twice) and the centering, and then the propensities.
    """
    sides = weights * np.array([np.ones(len(selected)), selected, -selected]).clip(min=0)
    in_arm = np.stack([chances, chances * values[[0, 0, 1]], chances * values[2]], axis=1)
    return np.asarray(sides[:, None, None] * in_arm).reshape(-1, len(selected))


def weight_powers(weights: Array, is_lone: Array) -> Array:
    """Add up each arm's weights: squared, to the fourth, and in lone rows plain and squared."""
    squares = weights * weights
    sums = (
        squares.sum(axis=1),
        (squares * squares).sum(axis=1),
        weights @ is_lone,
        squares @ is_lone,
    )
    return np.array(sums)


@dataclass(frozen=True)
class ArmSums:
    """The `totals` of `arm_columns`, and a `table` that starts with a row for each of `groups`."""

    totals: Array
    table: Array
    groups: int

    def fit(self, group: Group, powers: Array, effect: float) -> Fitted:
        """Estimate a group's means, given its `weight_powers` and everyone's mean score."""
        sides = np.array([group.base, group.high, group.low])
        # By column, then arm, then row of the table.
        mass, total, p = np.einsum("s,gsac->cag", sides, self.table.reshape(-1, 3, 3, 3))
        masses, totals, ps = np.einsum("s,sac->ca", sides, self.totals.reshape(3, 3, 3))[..., None]
        # The model predicts the centering plus effect * p if treated, and misses the rest.
        slopes = effect * np.array([[-1], [-1], [1]])
        means = (totals + slopes * ps) / masses
        errors = (total + slopes * p - means * mass) / masses

        squares, fourth_powers, lone, lone_squares = powers[..., None]
        typical = lone_squares / np.maximum(lone, 1e-300) / masses[:2]  # leverage of a lone row
        leverages = np.where(np.arange(mass.shape[1]) < self.groups, mass[:2] / masses[:2], typical)
        control, treated = errors[:2] * leverage_factor(leverages)
        difference, of_control = treated - control, control + errors[2]
        if self.groups:
            counts = lone / masses[:2] / np.maximum(typical, 1e-300)
            parts = np.hstack([leverages[:, : self.groups], np.diag(typical[:, 0])])
            repeats = np.append(np.ones(self.groups), counts)[:, None]
            degrees = cluster_degrees(parts, squares / masses[:2] ** 2, lambda x: x @ repeats)
        else:
            by_arm = np.array([[control @ control], [treated @ treated]])
            degrees = welch_degrees(by_arm, squares, fourth_powers)
        products = [difference @ difference, difference @ of_control, of_control @ of_control]
        found = ArmMeans.of(
            means[2] + means[0],
            means[1] - means[0],
            np.array(products)[:, None],
            degrees,
        )
        return Fitted(found, np.nan_to_num(difference))

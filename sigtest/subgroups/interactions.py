"""Test that a variable's levels share one effect, and allow for all variables and levels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr

from sigtest.arrays import Array
from sigtest.inference.cells import Cells
from sigtest.inference.draws import DRAWS, draw_count
from sigtest.inference.events import implied_variance
from sigtest.inference.stepdown import normal_draws, step_down_by

_UNITS_PER_LEVEL = 25  # a draw of L levels costs about as much as a redraw of 25 L units


@dataclass(frozen=True)
class Deviations:
    """How far each level's effect lies from a common one, and their covariance if none does."""

    values: Array
    covariance: Array

    @classmethod
    def of(cls, cells: Cells, values: Array, errors: Array, implied: Array) -> Deviations:
        """Add up the rows' errors, but take no less variance than the hypothesis has `implied`.

        An arm that happens to lack events, or to miss a long tail, would else look precise.
        """
        covariance = cells.covariance(errors)
        robust = covariance.diagonal().copy()
        by_rows = robust if cells.design.groups is None else cells.by_level(errors * errors)
        np.fill_diagonal(covariance, np.fmax(robust, implied_variance(robust, by_rows, implied)))
        return cls(values, covariance)

    def divided_by(self, slopes: Array) -> Deviations:
        """Change each level's unit."""
        return Deviations(self.values / slopes, self.covariance / np.outer(slopes, slopes))


@dataclass(frozen=True)
class Interaction:
    """The score test that all deviations are equal.

    `contrasts` turn the levels' z into independent ones, which a common effect leaves at zero.
    `for_adjustment` is a p-value that holds far in the tail, if the `pvalue` may not.
    """

    contrasts: Array
    pvalue: float
    for_adjustment: float | None = None

    @classmethod
    def none(cls, levels: int) -> Interaction:
        """Stand for a variable that cannot be tested."""
        return cls(np.empty((0, levels)), math.nan)

    @classmethod
    def of(cls, deviations: Deviations, is_testable: Array) -> Interaction:
        """Compare the levels that can be tested. With fewer than two there is no test."""
        se = np.sqrt(deviations.covariance.diagonal())
        used = np.flatnonzero(is_testable & (se > 0) & np.isfinite(deviations.values * se))
        if len(used) < 2:
            return cls.none(len(se))
        correlation = deviations.covariance[np.ix_(used, used)] / np.outer(se[used], se[used])
        common = 1 / se[used] / np.linalg.norm(1 / se[used])
        without_common = np.eye(len(used)) - np.outer(common, common)
        variances, directions = np.linalg.eigh(without_common @ correlation @ without_common)
        kept = variances > 1e-9
        contrasts = np.zeros((int(kept.sum()), len(se)))
        contrasts[:, used] = (directions[:, kept] / np.sqrt(variances[kept])).T
        z = contrasts[:, used] @ (deviations.values / se)[used]
        return cls(contrasts, float(chdtrc(len(z), z @ z)) if len(z) else math.nan)


@dataclass(frozen=True)
class JointDraws:
    """Normal draws of every level's z, with the correlations that they have: draws by levels."""

    z: Array

    @classmethod
    def of(cls, errors: Array, alpha: float, rng: np.random.Generator) -> JointDraws:
        """Draw from the errors by group and level. A level without any is drawn on its own."""
        errors = np.nan_to_num(errors, posinf=0, neginf=0)
        lengths = np.linalg.norm(errors, axis=0)
        count = draw_count(alpha, DRAWS, _UNITS_PER_LEVEL * len(lengths))
        z = normal_draws(errors / np.where(lengths > 0, lengths, 1), count, rng)
        z[:, lengths == 0] = rng.normal(size=(count, int(np.sum(lengths == 0))))
        return cls(z)

    def level_for_all(self, alpha: float, has_interval: Array) -> float:
        """Return the level for each interval at which all hold with a chance of 1 - alpha."""
        largest = np.abs(self.z[:, has_interval]).max(axis=1, initial=0)
        bonferroni = alpha / max(int(has_interval.sum()), 1)
        return float(np.clip(2 * ndtr(-np.quantile(largest, 1 - alpha)), bonferroni, alpha))

    def adjusted(self, tests: Sequence[Interaction]) -> Array:
        """Adjust the p-values of all variables, in their order, for each other."""
        pvalues = np.array([test.pvalue for test in tests])
        is_tested = ~np.isnan(pvalues)
        if is_tested.sum() > 1:
            pvalues = np.fmax(pvalues, [x.for_adjustment or math.nan for x in tests])
            own = np.split(self.z, np.cumsum([x.contrasts.shape[1] for x in tests[:-1]]), axis=1)
            drawn = [np.sum((z @ x.contrasts.T) ** 2, 1) for z, x in zip(own, tests, strict=True)]
            ranks = (-np.array(drawn)[is_tested]).argsort().argsort() + 1
            pvalues[is_tested] = step_down_by(pvalues[is_tested], ranks.T / (len(self.z) + 1))
        return pvalues

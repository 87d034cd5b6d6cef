"""Sums over all levels of one variable at once: by level, by arm and by independent group."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.design.assignment import Design
from sigtest.design.trial import Trial
from sigtest.inference import tally
from sigtest.inference.tally import Tally, follow_up_marks
from sigtest.scores.base import Scores
from sigtest.subgroups.factors import Factor

_MERGED_GROUPS = 2_000  # show a correlation to within about 0.02


@dataclass(frozen=True)
class Cells:
    """The two arms of each level. Tables of them go by arm (control, treated), then by level.

    A *part* is what one independent group has in one level. Without groups it is a row.
    `weights` are those with which a row counts in its arm.
    """

    factor: Factor
    design: Design
    weights: Array

    @property
    def count(self) -> int:
        """The number of levels."""
        return len(self.factor.levels)

    @cached_property
    def _cell(self) -> Array:
        return np.asarray(self.factor.codes + self.count * self.design.arms)

    def by_level(self, values: Array) -> Array:
        """Add up the rows of each level."""
        return np.bincount(self.factor.codes, values, self.count)

    def by_cell(self, values: Array) -> Array:
        """Add up the rows of each cell."""
        return np.bincount(self._cell, values, 2 * self.count).reshape(2, -1)

    def of_level(self, values: Array) -> Array:
        """Give each row its level's value."""
        return np.asarray(values[self.factor.codes])

    def of_cell(self, table: Array) -> Array:
        """Give each row its cell's value."""
        return np.asarray(table.ravel()[self._cell])

    @cached_property
    def rows(self) -> Array:
        """The rows in each cell."""
        return np.bincount(self._cell, None, 2 * self.count).reshape(2, -1).astype(float)

    @cached_property
    def mass(self) -> Array:
        """The sample weight of each level."""
        is_plain = self.design.weights is None
        return self.rows.sum(axis=0) if is_plain else self.by_level(self.design.row_weights)

    def level_means(self, values: Array) -> Array:
        """Average the rows of each level by their sample weights."""
        weighted = values if self.design.weights is None else self.design.row_weights * values
        return np.asarray(self.by_level(weighted) / self.mass)

    @cached_property
    def shares(self) -> Array:
        """Each row's share of its cell's weight."""
        return np.asarray(self.weights / self.of_cell(self.by_cell(self.weights)))

    @cached_property
    def signed_shares(self) -> Array:
        """The same, but negative for the controls."""
        return np.asarray(self.shares * (2.0 * self.design.arms - 1))

    @cached_property
    def squared_shares(self) -> Array:
        """Their sum in each cell, which is one over its effective number of rows."""
        return self.by_cell(self.shares * self.shares)

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array]:
        """Return each row's part, and each part's group and level."""
        assert self.design.groups is not None
        part, keys = pd.factorize(
            self.design.groups.astype(np.int64) * self.count + self.factor.codes
        )
        return part, keys // self.count, keys % self.count

    def level_powers(self, values: Array, *powers: int) -> list[Array]:
        """Add up powers of the parts' sums, by level."""
        if self.design.groups is None:
            return [self.by_level(x) for x in _powers(values, powers)]
        part, _, level = self._parts
        return [np.bincount(level, x) for x in _powers(np.bincount(part, values), powers)]

    def cell_powers(self, values: Array, *powers: int) -> list[Array]:
        """Do the same in each arm."""
        if self.design.groups is None:
            return [self.by_cell(x) for x in _powers(values, powers)]
        arms = (~self.design.arms, self.design.arms)
        return list(np.stack([self.level_powers(values * arm, *powers) for arm in arms], axis=1))

    def covariance(self, errors: Array) -> Array:
        """Estimate the covariance of the levels' sums of these errors."""
        if self.design.groups is None:
            return np.diag(self.by_level(errors * errors))
        from scipy.sparse import csr_matrix

        part, group, level = self._parts
        table = csr_matrix((np.bincount(part, errors), (group, level)))
        return np.asarray((table.T @ table).toarray())

    def by_group(self, errors: Array) -> Array:
        """Return the errors' sums by group and level. Very many groups are merged into fewer."""
        design, count = self.design, min(self.design.n_groups, _MERGED_GROUPS)
        merged = np.resize(np.arange(count), design.n_groups)
        merged = merged if design.groups is None else merged[design.groups]
        places = merged * self.count + self.factor.codes
        return np.bincount(places, errors, count * self.count).reshape(count, -1)

    def tallies(self, trial: Trial, scores: Scores) -> list[Tally]:
        """Count in each level what the guards of a subgroup ask for."""
        design, y = self.design, trial.known_outcome
        counts = np.zeros((len(tally.COLUMNS), 2, self.count))
        counts[tally.ROWS] = counts[tally.UNITS] = self.rows
        if design.units is not None:
            places = pd.unique(design.units.astype(np.int64) * 2 * self.count + self._cell)
            counts[tally.UNITS].flat = np.bincount(places % (2 * self.count), None, 2 * self.count)
        if scores.pseudo:
            counts[tally.LOST : tally.EXPOSED] = [
                self.by_cell(x) for x in follow_up_marks(trial, scores)
            ]
        lowest, highest = np.full(self.count, np.inf), np.full(self.count, -np.inf)
        np.minimum.at(lowest, self.factor.codes, y)
        np.maximum.at(highest, self.factor.codes, y)
        return [Tally(counts[..., k], lowest[k], highest[k], (0, 0)) for k in range(self.count)]


def _powers(values: Array, powers: tuple[int, ...]) -> list[Array]:
    """Multiply, which is many times faster than numpy's power."""
    found = [values]
    while len(found) < max(powers):
        found.append(found[-1] * values)
    return [found[power - 1] for power in powers]

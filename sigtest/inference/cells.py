"""Sums over all levels of one variable at once: by level, by arm and by independent group."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.design.assignment import Design

_MERGED_GROUPS = 2_000  # show a correlation to within about 0.02


@dataclass(frozen=True)
class Cells:
    """The two arms of each level. Tables of them go by arm (control, treated), then by level.

    A *part* is what one independent group has in one level. Without groups it is a row.
    `codes` give each row one of `count` levels, and `weights` its weight in its arm.
    """

    codes: Array
    count: int
    design: Design
    weights: Array

    @cached_property
    def places(self) -> Array:
        """Each row's cell, in a flattened table."""
        return np.asarray(self.codes + self.count * self.design.arms)

    @property
    def members(self) -> list[Array]:
        """The positions of each level's rows."""
        ends = np.cumsum(np.bincount(self.codes))[:-1]
        narrow = self.codes.astype(np.min_scalar_type(self.count))  # which numpy sorts by radix
        return np.split(np.argsort(narrow, kind="stable"), ends)

    def by_level(self, values: Array) -> Array:
        """Add up the rows of each level."""
        if self.count == 1:
            return np.sum(values, keepdims=True, dtype=float)
        return np.bincount(self.codes, values, self.count)

    def by_cell(self, values: Array) -> Array:
        """Add up the rows of each cell."""
        if self.count == 1:  # products are several times faster than counting into two bins
            return np.asarray(self._in_arm @ values)[:, None]
        return np.bincount(self.places, values, 2 * self.count).reshape(2, -1)

    @cached_property
    def _in_arm(self) -> Array:
        return np.array([~self.design.arms, self.design.arms], float)

    def of_level(self, values: Array) -> Array:
        """Give each row its level's value."""
        return values if self.count == 1 else np.asarray(values[self.codes])

    def of_cell(self, table: Array) -> Array:
        """Give each row its cell's value."""
        return np.asarray(table.ravel().take(self.places))

    @cached_property
    def rows(self) -> Array:
        """The rows in each cell."""
        return np.bincount(self.places, None, 2 * self.count).reshape(2, -1).astype(float)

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
    def parts(self) -> tuple[Array, Array, Array]:
        """Each row's part, and each part's group and level."""
        assert self.design.groups is not None
        part, keys = pd.factorize(self.design.groups.astype(np.int64) * self.count + self.codes)
        return part, keys // self.count, keys % self.count

    def level_powers(self, values: Array, *powers: int) -> list[Array]:
        """Add up powers of the parts' sums, by level."""
        if self.design.groups is None:
            return [self.by_level(x) for x in _powers(values, powers)]
        part, _, level = self.parts
        return [np.bincount(level, x) for x in _powers(np.bincount(part, values), powers)]

    def level_products(self, first: Array, second: Array) -> Array:
        """Add up, by level, the parts' first sum squared, their product, and the second squared."""
        if self.design.groups is None:
            return np.array([self.by_level(x) for x in (first**2, first * second, second**2)])
        part, _, level = self.parts
        first, second = np.bincount(part, first), np.bincount(part, second)
        return np.array([np.bincount(level, x) for x in (first**2, first * second, second**2)])

    def cell_powers(self, values: Array, *powers: int) -> list[Array]:
        """Add up powers of the parts' sums, by cell."""
        if self.design.groups is None:
            return [self.by_cell(x) for x in _powers(values, powers)]
        arms = (~self.design.arms, self.design.arms)
        return list(np.stack([self.level_powers(values * arm, *powers) for arm in arms], axis=1))

    def covariance(self, errors: Array) -> Array:
        """Estimate the covariance of the levels' sums of these errors."""
        if self.design.groups is None:
            return np.diag(self.by_level(errors * errors))
        from scipy.sparse import csr_matrix

        part, group, level = self.parts
        table = csr_matrix((np.bincount(part, errors), (group, level)))
        return np.asarray((table.T @ table).toarray())

    def by_group(self, errors: Array) -> Array:
        """Return the errors' sums by group and level. Very many groups are merged into fewer."""
        design, count = self.design, min(self.design.n_groups, _MERGED_GROUPS)
        merged = np.resize(np.arange(count), design.n_groups)
        merged = merged if design.groups is None else merged[design.groups]
        places = merged * self.count + self.codes
        return np.bincount(places, errors, count * self.count).reshape(count, -1)


def _powers(values: Array, powers: tuple[int, ...]) -> list[Array]:
    """Multiply, which is many times faster than numpy's power."""
    found = [values]
    while len(found) < max(powers):
        found.append(found[-1] * values)
    return [found[power - 1] for power in powers]

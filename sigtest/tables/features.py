"""Covariates as learners see them: named columns of floats, NaN where missing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.tables.columns import CATEGORY, ORDERED, Column, Level

# Values in one block of rows: small enough to stay in the processor's cache.
_BLOCK_VALUES = 2**17
# What a result keeps for its plots: enough points to fill one, in under a megabyte.
_PREVIEW_ROWS, _FEWEST_PREVIEW_ROWS, _PREVIEW_VALUES = 2_000, 200, 100_000


@dataclass(frozen=True)
class Feature:
    """One covariate after the formula is expanded.

    `parts` says how it is made: for each variable of its term, the variable's position, which
    of its columns, and the level to indicate when a category multiplies a number.
    """

    name: str
    kind: str
    levels: tuple[Level, ...] = ()
    parts: tuple[tuple[int, int, Level | None], ...] = ()

    @property
    def categorical(self) -> bool:
        """Whether the values are positions in `levels`."""
        return self.kind in (CATEGORY, ORDERED)


@dataclass(frozen=True)
class Features:
    """A table of covariates. It shares the caller's arrays, and `take` copies none of them."""

    columns: tuple[Feature, ...]
    arrays: tuple[Array, ...]
    length: int
    rows: Array | None = None

    def __len__(self) -> int:
        """Count the rows."""
        return self.length

    def take(self, rows: Array) -> Features:
        """Select rows by position."""
        return replace(self, length=len(rows), rows=rows if self.rows is None else self.rows[rows])

    def thinned(self, most: int) -> Features:
        """Select at most `most` rows, evenly spaced."""
        if self.length <= most:
            return self
        return self.take(np.linspace(0, self.length - 1, most).astype(np.intp))

    def preview(self) -> Features:
        """Copy a few rows, so that plots need no hold on the caller's frame."""
        count = len(self.columns)
        affordable = max(_PREVIEW_VALUES // max(count, 1), _FEWEST_PREVIEW_ROWS)
        few = self.thinned(min(_PREVIEW_ROWS, affordable))
        return Features(few.columns, tuple(few.column(j) for j in range(count)), len(few))

    def with_column(self, feature: Feature, values: Array) -> Features:
        """Append a column that has a value for each selected row."""
        arrays = (*self.arrays, self._spread(values))
        return replace(self, columns=(*self.columns, feature), arrays=arrays)

    def with_values(self, j: int, values: Array) -> Features:
        """Give a column other values, one for each selected row."""
        return replace(self, arrays=(*self.arrays[:j], self._spread(values), *self.arrays[j + 1 :]))

    def _spread(self, values: Array) -> Array:
        """Put the selected rows' values where `rows` looks for them."""
        if self.rows is None:
            return values
        spread = np.empty(int(self.rows.max(initial=-1)) + 1, dtype=values.dtype)
        spread[self.rows] = values
        return spread

    def without(self, positions: Sequence[int]) -> Features:
        """Leave some columns out."""
        if not positions:
            return self
        kept = [j for j in range(len(self.columns)) if j not in positions]
        columns, arrays = tuple(self.columns[j] for j in kept), tuple(self.arrays[j] for j in kept)
        return replace(self, columns=columns, arrays=arrays)

    def beside(self, other: Features | None) -> Features:
        """Append the columns of a table from which the same rows were selected."""
        if other is None:
            return self
        return replace(
            self, columns=self.columns + other.columns, arrays=self.arrays + other.arrays
        )

    def column(self, j: int) -> Array:
        """Return a fresh copy of one column."""
        if self.rows is None:
            return np.array(self.arrays[j], dtype=float)
        return self.arrays[j][self.rows].astype(float, copy=False)

    def spans(self) -> Iterator[slice]:
        """Cut the rows into blocks."""
        step = max(_BLOCK_VALUES // max(len(self.columns), 1), 2048)
        return (slice(i, min(i + step, self.length)) for i in range(0, self.length, step))

    def block(self, span: slice, needed: Sequence[int] | Array | None = None) -> Array:
        """Return columns by rows. Columns that are not `needed` are left unset."""
        out = np.empty((len(self.columns), span.stop - span.start))
        rows = span if self.rows is None else self.rows[span]
        for j in range(len(out)) if needed is None else needed:
            out[j] = self.arrays[j][rows]
        return out

    def to_frame(self) -> pd.DataFrame:
        """Return floats, dates and pandas categoricals under the features' names."""
        table = {}
        for j, feature in enumerate(self.columns):
            values = self.column(j)
            if feature.categorical:
                codes = np.nan_to_num(values, nan=-1).astype(int)
                levels, ordered = pd.Index(feature.levels), feature.kind == ORDERED
                table[feature.name] = pd.Series(pd.Categorical.from_codes(codes, levels, ordered))
            else:
                table[feature.name] = Column(feature.kind, values).as_series()
        return pd.DataFrame(table, index=pd.RangeIndex(self.length))

"""What is left of the rows after a sequence of cuts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.models.base import Model
from sigtest.models.binned import bin_codes


@dataclass(frozen=True)
class Region:
    """1 for the rows whose effect over variance is above the cut at every step, else 0.

    Each step's effect is a sum of step functions, of the features and then of the `derived`
    models' values. The last of those is the variance.

    Attributes
    ----------
    edges
        For each feature and derived value, the values between its bins.
    tables
        Steps by bins. Each feature's bins start with that for a missing value.
    """

    derived: tuple[Model, ...]
    edges: tuple[Array, ...]
    tables: Array
    cuts: Array

    def evaluate(self, block: Array) -> Array:
        """Return one value for each row."""
        inputs = [*block, *(model.evaluate(block) for model in self.derived)]
        places, start = np.empty((len(inputs), block.shape[1]), np.intp), 0
        for j, (values, edges) in enumerate(zip(inputs, self.edges, strict=True)):
            places[j] = bin_codes(values, edges)
            places[j] += start
            start += len(edges) + 2
        rows, variances = np.arange(block.shape[1]), inputs[-1]
        for table, cut in zip(self.tables, self.cuts, strict=True):
            rows = rows[table[places[:, rows]].sum(axis=0) / variances[rows] > cut]
        out = np.zeros(block.shape[1])
        out[rows] = 1.0
        return out

    def needs(self) -> set[int]:
        """Return the positions of the features that matter."""
        return set(range(len(self.edges) - len(self.derived)))

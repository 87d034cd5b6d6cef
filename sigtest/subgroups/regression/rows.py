"""The rows of a regression: what it is fitted to, and the columns that its terms become."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sigtest.arrays import Array
from sigtest.tables.codes import renumber
from sigtest.tables.features import Features

LINEAR, LOGISTIC, POISSON, COX = MODELS = ("linear", "logistic", "poisson", "cox")


@dataclass(frozen=True)
class Rows:
    """Every array's last axis goes by row.

    Attributes
    ----------
    outcome, time
        For Cox's model the outcome is the event, at that `time`.
    covariates
        Columns by rows.
    strata
        Each has an intercept, or a baseline hazard.
    is_robust
        Whether the variance is the sandwich, summed over any `clusters`, or the model's own.
    """

    model: str
    outcome: Array
    treated: Array
    covariates: Array
    weights: Array
    offset: Array
    time: Array | None = None
    strata: Array | None = None
    clusters: Array | None = None
    is_robust: bool = False

    def __len__(self) -> int:
        """Count the rows."""
        return len(self.outcome)

    def take(self, rows: Array) -> Rows:
        """Select rows by position."""
        arrays = {k: x for k, x in vars(self).items() if isinstance(x, np.ndarray)}
        taken: dict[str, Any] = {name: x.take(rows, -1) for name, x in arrays.items()}
        taken |= {name: renumber(taken[name]) for name in ("strata", "clusters") if name in taken}
        return replace(self, **taken)

    def with_covariates(self, *columns: Array) -> Rows:
        """Add columns to the model."""
        return replace(self, covariates=np.vstack([self.covariates, *columns]))

    def cluster_sums(self, values: Array) -> Array:
        """Add up each of several columns within clusters."""
        if self.clusters is None:
            return values
        return np.array([np.bincount(self.clusters, x) for x in values])

    def stratum_means(self, values: Array, weights: Array) -> Array:
        """Give each row its stratum's weighted means of several columns."""
        if self.strata is None:
            return np.asarray(values @ weights / weights.sum())[:, None]
        sums = np.array([np.bincount(self.strata, x * weights) for x in values])
        return np.asarray((sums / np.bincount(self.strata, weights)).take(self.strata, -1))


def indicators(codes: Array) -> Array:
    """Return a 0/1 column for each code that occurs, but the lowest."""
    return np.asarray(codes == np.flatnonzero(np.bincount(codes))[1:, None], float)


def model_matrix(features: Features | None, length: int) -> Array:
    """Keep numbers as they are, and turn categories into indicators. No value may be missing."""
    columns = [np.empty((0, length))]
    for j, feature in enumerate(features.columns if features else ()):
        assert features is not None
        values = features.column(j)
        columns.append(indicators(values.astype(np.intp)) if feature.categorical else values[None])
    return np.vstack(columns)

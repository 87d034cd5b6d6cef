"""How far a curve of estimates may stray at its worst point, for a band around all of it."""

from __future__ import annotations

import numpy as np

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.inference.draws import FEWEST_DRAWS, Resamples, over_draws
from sigtest.inference.estimate import NullDistribution
from sigtest.inference.statistic import z_statistic

_MOST_RESAMPLED = 2_000


def bundled(errors: Array) -> Array:
    """Add up independent groups into at most so many, which keeps the sum's spread and skew."""
    count = min(len(errors), _MOST_RESAMPLED)
    return np.asarray(np.pad(errors, (0, -len(errors) % count)).reshape(-1, count).sum(axis=0))


def largest_errors(errors: Array, context: Context) -> NullDistribution:
    """Bootstrap the largest |z|. `errors` has a row of centered group sums for each estimate."""
    table, groups = np.vstack([errors, errors**2]), errors.shape[1]
    sums = over_draws(lambda counts: table @ counts, Resamples(groups), FEWEST_DRAWS, context)
    totals, squares = np.split(sums, 2)
    variances = (squares - totals**2 / groups) * groups / (groups - 1)
    z = z_statistic(totals, np.maximum(variances, 1e-14 * squares))
    return NullDistribution(draws=np.sort(np.abs(z).max(axis=0)), source=Resamples.name)

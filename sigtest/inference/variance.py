"""Robust variances of two arms' means in small samples, and their degrees of freedom.

A unit's leverage h is its share of its arm's weight. Dividing its residual by sqrt(1 - h) gives
the HC2 variance for rows and the CR2 variance for clusters (Bell and McCaffrey 2002). Tables go
by arm (control, treated), and then by group of rows.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sigtest.arrays import Array

_ALONE = 1 - 1e-9  # the leverage of a unit that is the only one in its arm


def leverage_factor(leverages: Array) -> Array:
    """Return 1 / sqrt(1 - h). It is NaN for an arm's only unit, whose variance is unknown."""
    return np.asarray(1 / np.sqrt(np.where(leverages < _ALONE, 1 - leverages, np.nan)))


def satterthwaite(variances: Array, degrees: Array) -> Array:
    """Return the degrees of freedom of a sum of independent variances, along the first axis."""
    total = variances.sum(axis=0)
    shares = np.where(total > 0, variances / np.where(total > 0, total, 1), 1 / len(variances))
    with np.errstate(divide="ignore"):
        return np.asarray(1 / np.sum(shares**2 / degrees, axis=0))


def welch_degrees(variances: Array, squares: Array, fourth_powers: Array) -> Array:
    """Return Welch's degrees of freedom, given each arm's sums of h^2 and of h^4.

    (sum h^2)^2 / sum h^4 is the number of rows in an arm whose weights are equal.
    """
    return satterthwaite(variances, np.maximum(squares**2 / fourth_powers - 1, 1))


def cluster_degrees(leverages: Array, scales: Array, add_up: Callable[[Array], Array]) -> Array:
    """Return the degrees of freedom of Bell and McCaffrey: trace(C)^2 / sum of C's squares.

    C is the covariance of the clusters' adjusted errors if all rows are independent. With s the
    variance of an arm's mean (`scales`), its diagonal is the sum over the arms of s h, and its
    other entries are minus the sum of b b', where b = h sqrt(s / (1 - h)).

    `leverages` and `scales` go by arm and then by cluster, over which `add_up` sums.
    """
    diagonal = np.sum(scales * leverages, axis=0)
    control, treated = leverages * np.sqrt(scales) * leverage_factor(leverages)
    off_diagonal = (
        add_up(control**2) ** 2
        + 2 * add_up(control * treated) ** 2
        + add_up(treated**2) ** 2
        - add_up((control**2 + treated**2) ** 2)
    )
    return np.asarray(np.maximum(add_up(diagonal) ** 2 / (add_up(diagonal**2) + off_diagonal), 1))

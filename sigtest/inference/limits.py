"""Critical values, and the confidence limits that invert a test. All of it works on arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from sigtest.arrays import Array

Numbers: TypeAlias = Array | float

_HALVINGS = 45


def critical_value(alpha: Numbers, degrees: Numbers, skewness: Numbers = 0.0) -> Array:
    """Return the value that a t statistic exceeds with the chance `alpha`.

    Infinite `degrees` give the normal distribution. If the estimate has a long tail on the
    opposite side, of this `skewness`, samples that miss the tail give large statistics. The
    quantile q then rises by its Cornish-Fisher term, skewness (2 q^2 + 1) / 6 (Hall 1992).
    """
    q = -np.where(np.isinf(degrees), special.ndtri(alpha), special.stdtrit(degrees, alpha))
    with np.errstate(invalid="ignore"):
        return np.where((q >= 0) & (skewness > 0), q + skewness * (2 * q * q + 1) / 6, q)


def upper_tail(statistic: float, degrees: float, skewness: float = 0.0) -> float:
    """Return the `alpha` that has this critical value."""
    q = statistic
    if skewness > 0 and 0 < statistic < np.inf:
        excess = max(statistic - skewness / 6, 0.0)
        q = 2 * excess / (1 + np.sqrt(1 + 4 * skewness * excess / 3))
    return float(special.ndtr(-q) if np.isinf(degrees) else special.stdtr(degrees, -q))


def invert_test(
    statistic_at: Callable[[Array], Array],
    estimate: Numbers,
    scale: Numbers,
    critical: Array,
    null_value: Numbers = 0.0,
    rejects_null: Array | None = None,
) -> Array:
    """Return the lower and the upper limit of the values that a test does not reject.

    Parameters
    ----------
    statistic_at
        The statistic for each hypothetical value. It falls as that value rises.
    estimate, scale
        The value at which the statistic is zero, and roughly its standard error.
    critical
        The critical values for the lower and for the upper limit, along the first axis.
    null_value, rejects_null
        For each limit, whether the test rejects `null_value` from that side. If this is given,
        the interval excludes that value exactly when it is rejected.
    """
    signs = np.reshape([1.0, -1.0], (2,) + (1,) * (np.ndim(critical) - 1))
    # Bisect on the angle arctan(distance / scale), whose range is finite.
    inside, outside = np.zeros(np.shape(critical)), np.full(np.shape(critical), np.pi / 2)
    to_null = np.arctan(signs * (estimate - null_value) / scale)
    if rejects_null is not None:
        inside = np.where(~rejects_null & (to_null > 0), to_null, inside)
        outside = np.where(rejects_null & (to_null > 0), to_null, outside)
    start = inside
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        found = signs * statistic_at(estimate - signs * scale * np.tan(middle))
        # Beyond the values that are possible, a statistic has no variance.
        is_rejected = np.where(np.isnan(found), np.inf, found) > critical
        inside, outside = (
            np.where(is_rejected, inside, middle),
            np.where(is_rejected, middle, outside),
        )
    limits = estimate - signs * np.where(outside == np.pi / 2, np.inf, scale * np.tan(inside))
    return np.where((inside == start) & (start > 0), null_value, limits)


def within_bounds(limits: Array, estimate: Numbers, bounds: tuple[float, float]) -> Array:
    """Cut limits off at the bounds, or at an adjusted estimate that lies beyond them."""
    return np.asarray(np.clip(limits, np.fmin(bounds[0], estimate), np.fmax(bounds[1], estimate)))

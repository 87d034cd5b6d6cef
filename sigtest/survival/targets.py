"""The expected outcome of a row that was censored."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sigtest.arrays import Array
from sigtest.design.censoring import SURVIVAL
from sigtest.survival.cox import Hazard


def expected_outcomes(
    hazard: Hazard, risk: Array, times: Array, horizon: float, target: str
) -> Iterator[Array]:
    """Yield each row's Q(t) = E[outcome | T > t, x], from the last of rising `times` backwards."""
    if target == SURVIVAL:
        for time in times[::-1]:
            yield np.exp(-risk * (hazard.through(horizon) - hazard.through(time)))
        return

    knots = np.append(times, horizon)
    widths, across = np.diff(knots), np.diff(hazard.through(knots))
    within = _typical_hazards(hazard, knots)
    time_left = np.zeros(len(risk))
    for k in reversed(range(len(times))):
        time_left *= np.exp(risk * -across[k])
        time_left += widths[k] * np.exp(risk * -within[k])
        yield times[k] + time_left


def _typical_hazards(hazard: Hazard, knots: Array) -> Array:
    """Return -log of the mean of S(u) / S(knot), over u from each knot to the next.

    Scaling this by a row's risk is exact at a risk of one, and close where S falls little.
    """
    cuts = np.union1d(knots, hazard.times.clip(knots[0], knots[-1]))
    interval = np.searchsorted(knots, cuts[:-1], side="right") - 1
    lasting = np.exp(hazard.through(knots)[interval] - hazard.through(cuts[:-1]))
    return np.asarray(-np.log(np.bincount(interval, lasting * np.diff(cuts)) / np.diff(knots)))

"""How far the follow-up of each arm reaches."""

from __future__ import annotations

import math

import numpy as np

from sigtest.arrays import Array

_LAST_ROWS = 10  # if all of these had the event, the curve has reached zero, and not by chance


def largest_horizons(
    time: Array, event: Array, treated: Array, at_risk: int = 1
) -> tuple[float, float]:
    """Return the last time with `at_risk` rows still followed, in control and under treatment.

    It is infinite where events, not censoring, emptied the arm: nobody is left to follow.
    """
    event, treated = np.asarray(event, dtype=bool), np.asarray(treated, dtype=bool)

    def largest(arm: Array) -> float:
        rows, needed = np.flatnonzero(arm), max(at_risk, _LAST_ROWS)
        if len(rows) > needed:  # only the last ones need sorting
            rows = rows[time[rows] >= np.partition(time[rows], -needed)[-needed]]
        last_first = rows[np.lexsort((~event[rows], time[rows]))[::-1]]
        if len(last_first) and event[last_first[:_LAST_ROWS]].all():
            return math.inf
        return float(time[last_first[at_risk - 1]]) if len(last_first) >= at_risk else 0.0

    return largest(~treated), largest(treated)

"""The lift from treating the rows with the best estimated effects, as their share grows."""

from __future__ import annotations

import numpy as np

from sigtest.arrays import Array
from sigtest.context import GAIN
from sigtest.inference.bands import bundled, largest_errors
from sigtest.inference.sample import Sample
from sigtest.state import GainCurve, Plan

_SHARES = np.arange(1, 21) / 20
_NEAR = 0.1  # rows within this share of a cut show the effect at the cut


def gain_curve(effects: Array, scores: Array, sample: Sample, plan: Plan) -> GainCurve:
    """Rank the rows by these estimates, which owe nothing to them. Tied rows share a place."""
    design, weights = sample.design, sample.design.row_weights
    scores = scores - plan.boundary
    shares = np.union1d(_SHARES, [plan.budget])
    place = np.unique(-plan.sign * effects, return_inverse=True)[1]
    widths = np.bincount(place, weights) / weights.sum()
    starts = np.cumsum(widths) - widths
    totals = np.bincount(place, weights * scores) / weights.sum()

    def treated(share: float) -> Array:
        return np.asarray(((share - starts) / widths).clip(0, 1))

    def lift(share: float) -> float:
        return float(treated(share) @ totals)

    lifts, errors, bundles = [], [], []
    for share in shares:
        # The cut is estimated too: a row that enters pushes out one with the effect at the cut.
        low, high = max(share - _NEAR, 0), min(share + _NEAR, 1)
        at_cut = (lift(high) - lift(low)) / (high - low)
        terms = treated(share)[place] * (scores - at_cut)
        terms = design.group_sums(weights * (terms - np.average(terms, weights=weights)))
        lifts.append(lift(share))
        errors.append(np.sqrt(terms @ terms * len(terms) / (len(terms) - 1)) / weights.sum())
        bundles.append(bundled(terms))
    worst = largest_errors(np.array(bundles), sample.context.stage(GAIN))
    return GainCurve(shares, np.array(lifts), np.array(errors), worst)

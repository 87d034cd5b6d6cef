"""The test that the effect varies with any variable, and each level's shrunken estimate."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from sigtest.arrays import Array
from sigtest.inference.limits import within_bounds
from sigtest.search.evidence import Evidence, weigh_evidence
from sigtest.subgroups.factors import Factor
from sigtest.subgroups.scale import Scale
from sigtest.tables.features import Features

_MOST_MARKS = 3 * 10**7  # levels times rows that are shrunk at once


def evidence_on_scale(features: Features, scale: Scale) -> Evidence:
    """Weigh the evidence that the effect varies, leaving out which values are missing."""
    weights = None if scale.information is None else scale.sample.design.row_weights
    return weigh_evidence(_without_missing(features), scale.per_information, weights)


def _without_missing(features: Features) -> Features:
    """Fill the gaps with evenly spaced known values, which puts them in every group alike."""
    for j in range(len(features.columns)):
        values = features.column(j)
        if (is_missing := np.isnan(values)).any() and not is_missing.all():
            known = np.sort(values[~is_missing])
            # Multiples of the golden ratio spread evenly over any run of consecutive rows.
            places = np.arange(1, is_missing.sum() + 1) * (5**0.5 - 1) / 2 % 1
            values[is_missing] = known[(places * len(known)).astype(int)]
            features = features.with_values(j, values)
    return features


def shrunken_intervals(
    evidence: Evidence,
    scale: Scale,
    factors: list[Factor],
    shifts: Array,
    everyone: tuple[float, float, float],
    own: Array,
    alpha: float,
) -> Array:
    """Add each level's posterior deviation to `everyone`'s effect, and widen that interval.

    `shifts` are each level's `Estimates.shift`, and `own` its own estimate. The rows of the
    result are the estimates, the lower limits and the upper limits.
    """
    places = [(x.codes, k) for x in factors for k in range(len(x.levels))]
    step = max(_MOST_MARKS // len(places[0][0]), 1)
    blocks = (places[start : start + step] for start in range(0, len(places), step))
    mean, sd = np.hstack([evidence.shrunken(np.array([x == k for x, k in b])) for b in blocks])
    z, (value, low, high) = -ndtri(alpha / 2), everyone
    deviations = mean + np.array([[0], [-z], [z]]) * sd
    if scale.treated_share is not None:
        deviations = _as_log_ratios(deviations, scale.treated_share)
    margins = np.abs(deviations[1:] - deviations[0]) ** 2 + (z * shifts[1]) ** 2
    below, above = np.sqrt(margins + np.array([[value - low], [high - value]]) ** 2)
    estimates = value + deviations[0] + shifts[0]
    limits = np.array([estimates - below, estimates + above])
    if scale.information is not None:  # the scores are linear in the ratio only near everyone's
        own = np.where(np.isnan(own), estimates, own)
        moved = estimates.clip(np.minimum(value, own), np.maximum(value, own)) - estimates
        estimates, limits = estimates + moved, limits + moved
    return np.vstack([estimates, within_bounds(limits, estimates, (-scale.largest, scale.largest))])


def _as_log_ratios(deviations: Array, q: float) -> Array:
    """Turn groups' scores per unit of information into the logs of their ratios over everyone's.

    If the treated rows have the share q of the information, a ratio that is R times everyone's
    gives d = (R - 1) / (q R + 1 - q). So R = (1 + (1 - q) d) / (1 - q d).
    """
    treated, control = 1 + (1 - q) * deviations, 1 - q * deviations
    return np.asarray(np.log(treated.clip(min=0.01)) - np.log(control.clip(min=0.01)))

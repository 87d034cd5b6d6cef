"""Measure whether something that was fixed before treatment differs between the arms."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtr, ndtri

from sigtest.arrays import Array
from sigtest.design.assignment import Design
from sigtest.tables.codes import constant_within, renumber
from sigtest.tables.features import Features

_MOST_LEVELS = 50  # of a category; rarer ones have too few rows to show anything
_CUTS = (0.2, 0.5, 0.8)  # quantiles, to see a covariate that matters only at one end
_MOST_SD = 3  # values are clipped here, so that one wild value decides nothing
# A centering that learns the mean of a balanced level of m units overstates the effect by
# 1 / (m - 1). Levels with more units than this, on average, do not matter.
_LARGEST_BLOCK = 200
_SCREENED_ROWS = 20  # in which most numbers show more than two values
_FEWEST_LEVELS = 4  # beyond the first; with fewer, exact balance is too common to show anything


@dataclass(frozen=True)
class Imbalance:
    """For each of some columns x: the sum of (W - p) x, and its variance under the design."""

    totals: Array
    variances: Array

    @classmethod
    def of(cls, columns: Array, design: Design, p: Array) -> Imbalance:
        """Measure columns by rows, within strata."""
        rows, stretch = design.unit_rows, np.ones(1)
        if design.strata is None:
            centered = columns - columns.mean(axis=1, keepdims=True)
        else:
            means = _add_up(columns, design.strata) / np.bincount(design.strata)
            centered = columns - means[:, design.strata]
            units = design.stratum_counts[design.strata[rows], 0]
            stretch = units / np.maximum(units - 1, 1)  # for a fixed number treated
        if design.units is not None:
            centered = _add_up(centered, design.units)
        surprise, p = design.arms[rows] - p[rows], p[rows]
        # The observed squares keep a rare value in a rare arm from looking impossible.
        squares = centered * centered
        expected, observed = (squares @ (x * stretch) for x in (p * (1 - p), surprise**2))
        return cls(centered @ surprise, np.maximum(expected, observed))

    def __add__(self, other: Imbalance) -> Imbalance:
        """Combine two independent samples."""
        return Imbalance(self.totals + other.totals, self.variances + other.variances)

    @property
    def z(self) -> Array:
        """How many standard errors each sum lies from zero."""
        return np.asarray(np.abs(self.totals) / np.sqrt(self.variances + 1e-20))


def _add_up(columns: Array, codes: Array) -> Array:
    members = sparse.csr_matrix((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    return np.asarray(members @ columns.T).T


def imbalances(terms: Iterable[tuple[str, Array]], design: Design, p: Array) -> dict[str, Array]:
    """Give each term, some columns by rows, the z of its columns. The least balanced is first."""
    found = {name: Imbalance.of(columns, design, p).z for name, columns in terms if len(columns)}
    return dict(sorted(found.items(), key=lambda term: -term[1].max()))


def unbalanced(
    terms: Iterable[tuple[str, Array]], design: Design, p: Array, level: float
) -> list[str]:
    """Name the terms that differ beyond chance.

    A sound trial has any with a chance of at most `level`, by Bonferroni's bound.
    """
    found = imbalances(terms, design, p)
    critical = -ndtri(level / 2 / max(sum(map(len, found.values())), 1))
    return [name for name, z in found.items() if z.max() > critical]


def balanced_terms(features: Features, design: Design, level: float) -> list[str]:
    """Name the categories whose levels have more even arms than chance gives, with p < `level`.

    Minimization does that, and so do blocks that were not named as strata. Categories with few
    levels, and numbers with two values, are judged together.
    """
    if design.treated is None:
        return []
    rows, p = design.unit_rows, design.treated_share()
    treated, p = design.arms[rows], p[rows]
    needed = len(p) / _LARGEST_BLOCK
    sizes = [len(x.levels) if x.categorical else 1 for x in features.columns]
    if sum(sizes) < max(needed, _FEWEST_LEVELS):
        return []
    found, few = {}, features.thinned(_SCREENED_ROWS)
    for j, feature in enumerate(features.columns):
        if not feature.categorical and len(set(np.nan_to_num(few.column(j)).tolist())) > 2:
            continue
        codes = renumber(np.nan_to_num(features.column(j), nan=-np.inf))
        if (feature.categorical or codes.max() == 1) and not _is_stated(codes, design):
            found[feature.name] = _chi_squared(codes[rows], treated, p)

    def is_too_even(statistic: float, mean: float, variance: float) -> bool:
        if mean < _FEWEST_LEVELS or mean - statistic < needed:
            return False
        scale = variance / (2 * mean)  # of the chi-squared distribution with these two moments
        return bool(chdtr(mean / scale, (statistic + 0.5) / scale) < level)

    alone = [name for name, moments in found.items() if is_too_even(*moments)]
    few_levels = {name: x for name, x in found.items() if x[1] < _FEWEST_LEVELS}
    together = few_levels and is_too_even(*np.sum(list(few_levels.values()), axis=0))
    return alone + (list(few_levels) if together else [])


def _chi_squared(codes: Array, treated: Array, p: Array) -> tuple[float, float, float]:
    """Return Pearson's statistic for levels by arms, and its mean and variance under chance."""
    variances = np.bincount(codes, p * (1 - p))
    used = (np.bincount(codes) > 1) & (variances > 0)
    if used.sum() < 2:
        return 0.0, 0.0, 0.0
    surplus, variances = np.bincount(codes, treated - p)[used], variances[used]
    kurtosis = np.bincount(codes, p * (1 - p) * (1 - 6 * p * (1 - p)))[used] / variances**2
    degrees = float(used.sum() - 1)
    return float(np.sum(surplus**2 / variances)), degrees, degrees * (2 + float(kurtosis.mean()))


def _is_stated(codes: Array, design: Design) -> bool:
    """Tell whether the levels are made of whole strata, or lie within independent groups."""
    if design.strata is not None and constant_within(codes, design.strata):
        return True
    return design.groups is not None and constant_within(design.groups, codes)


def standardized(values: Array) -> Array:
    """Scale to mean 0 and variance 1, clipped, with 0 for a missing value."""
    present = values[~np.isnan(values)]
    if not len(present):
        return np.zeros(len(values))
    scaled = (values - present.mean()) / (present.std() or 1.0)
    return np.nan_to_num(scaled.clip(-_MOST_SD, _MOST_SD), copy=False)


def covariate_terms(features: Features) -> Iterator[tuple[str, Array]]:
    """Give each feature a few columns: its levels, or its value and steps, and its gaps."""
    for j, feature in enumerate(features.columns):
        values = features.column(j)
        missing = np.isnan(values)
        present = values[~missing]
        columns = [missing] if missing.any() else []
        if feature.categorical:
            counts = np.bincount(present.astype(int))
            common = np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
            columns += [values == level for level in common if counts[level]]
        elif len(present):
            ordered = np.sort(present)
            cuts = np.unique(ordered[(np.array(_CUTS) * len(ordered)).astype(int)])
            columns += [standardized(values), *(values > cut for cut in cuts if cut < ordered[-1])]
        yield feature.name, np.array(columns, dtype=float)

"""Test each variable's interaction given those of the other variables and of the strata.

The rows' scores, per unit of information, are regressed on the levels of all variables. A number
also has a trend in its ranks, or its proxy would get the part of its effect that lies within its
thirds. Each variable then has a robust score test of its levels.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.special import chdtrc

from sigtest.arrays import Array
from sigtest.design.assignment import SMALL_STRATUM
from sigtest.inference.sample import Sample
from sigtest.subgroups.factors import Factor
from sigtest.tables.codes import constant_within, renumber
from sigtest.tables.features import Features

_MOST_COLUMNS, _ROWS_PER_COLUMN = 600, 3
_RIDGE, _ALIASED = 1e-9, 1e-6  # as shares of a column's sum of squares
_BLOCK_VALUES = 2**19
_TREND_STEPS = 20


@dataclass(frozen=True)
class _Block:
    """One variable's columns: a `table` of them by each row's code. The first few are `tested`."""

    codes: Array
    table: Array
    tested: int

    @classmethod
    def of(cls, factor: Factor, is_tested: Array, values: Array | None) -> _Block:
        """Indicate each level but the first tested one, and give a number's `values` a trend."""
        tested, count = np.flatnonzero(is_tested)[1:], len(is_tested)
        table = np.eye(count)[np.append(tested, np.flatnonzero(~is_tested))]
        if values is None:
            return cls(factor.codes, table, len(tested))
        some = values[:: max(len(values) // 2_000, 1)]
        cuts = np.nanquantile(np.append(some, np.nanmin(values)), np.linspace(0, 1, _TREND_STEPS))
        steps = sum(((values > cut).view(np.uint8) for cut in cuts[:-1]), np.uint8(0))
        table = np.vstack([table.repeat(_TREND_STEPS, 1), np.tile(range(_TREND_STEPS), count)])
        return cls(factor.codes * np.int16(_TREND_STEPS) + steps, table, len(tested))


def joint_pvalues(
    sample: Sample, features: Features, factors: Sequence[Factor], is_tested: Sequence[Array]
) -> Array:
    """Return each variable's p-value, or NaN if the others determine it or have too many levels.

    The `sample` is weighted by the information, and `is_tested` marks each variable's levels. A
    variable that is constant within strata cannot be given them, and is tested without.
    """
    design, found = sample.design, np.full(len(factors), np.nan)
    if sum(len(x.levels) for x in factors) > min(_MOST_COLUMNS, design.length / _ROWS_PER_COLUMN):
        return found
    blocks = [
        _Block.of(x, is_tested[j], None if features.columns[j].categorical else features.column(j))
        for j, x in enumerate(factors)
    ]
    strata, is_nested = np.zeros(design.length, np.intp), np.ones(len(factors), bool)
    if design.strata is not None:
        is_large = (design.stratum_counts[:, 0] > SMALL_STRATUM)[design.strata]
        strata = renumber(np.where(is_large, design.strata + 1, 0))
        is_nested = np.array([constant_within(x.codes, design.strata) for x in factors])
    for chosen, given in ((is_nested, 0 * strata), (~is_nested, strata)):
        if chosen.any():
            found[chosen] = _score_tests(sample, blocks, given)[chosen]
    return found


def _score_tests(sample: Sample, blocks: list[_Block], strata: Array) -> Array:
    design, weights = sample.design, sample.design.row_weights
    masses, ends = np.bincount(strata, weights), np.cumsum([len(x.table) for x in blocks])
    spans = [slice(end - len(x.table), end) for x, end in zip(blocks, ends, strict=True)]
    scores = sample.scores.values
    scores = scores - (np.bincount(strata, weights * scores) / masses)[strata]
    by_code = (sparse.csr_matrix((weights, (strata, x.codes))) for x in blocks)
    means = [
        x.table[:, : sums.shape[1]] @ sums.T / masses
        for x, sums in zip(blocks, by_code, strict=True)
    ]
    centers, step = np.vstack(means), max(_BLOCK_VALUES // ends[-1], 1)

    def in_parts() -> Iterator[tuple[slice, Array]]:
        for start in range(0, design.length, step):
            rows = slice(start, start + step)
            columns = np.vstack([x.table.take(x.codes[rows], 1) for x in blocks])
            yield rows, columns - (centers.take(strata[rows], 1) if strata.any() else centers)

    gram, products = np.zeros((ends[-1], ends[-1])), np.zeros(ends[-1])
    for rows, columns in in_parts():
        weighted = columns * weights[rows]
        gram, products = gram + weighted @ columns.T, products + weighted @ scores[rows]
    sizes = gram.diagonal() + 1
    inverse = np.linalg.inv(gram + np.diag(_RIDGE * sizes))
    slopes = inverse @ products

    # Each block's columns less their regression on all other blocks, as combinations of all.
    own = np.vstack([np.linalg.solve(inverse[x, x], inverse[x]) for x in spans])
    tested = [slice(x.start, x.start + y.tested) for x, y in zip(spans, blocks, strict=True)]
    robust, noise = np.zeros_like(gram), 0.0
    by_group = np.zeros((ends[-1], 0 if design.groups is None else design.n_groups))
    for rows, columns in in_parts():
        alone, w = own @ columns, weights[rows]
        fitted = slopes @ columns
        for span, part in zip(spans, tested, strict=True):
            # The residuals under the hypothesis, in which this variable has no effect.
            terms = alone[part] * (w * (scores[rows] - fitted + slopes[span] @ alone[span]))
            if design.groups is None:
                robust[part, part] += terms @ terms.T
            else:
                for k, x in enumerate(terms, part.start):
                    by_group[k] += np.bincount(design.groups[rows], x, design.n_groups)
        noise += np.sum((w * (scores[rows] - fitted)) ** 2)
    robust, plain = robust + by_group @ by_group.T, own @ gram @ own.T
    left = max(design.length - np.trace(inverse @ gram) - len(masses), 1)
    totals, found = own @ products, np.full(len(blocks), np.nan)
    for j, part in enumerate(tested):
        if not blocks[j].tested or not noise > 0:
            continue
        shares, directions = linalg.eigh(plain[part, part], np.diag(sizes[part]))
        whitening = directions[:, shares > _ALIASED] / np.sqrt(shares[shares > _ALIASED])
        if whitening.size:
            variances, axes = np.linalg.eigh(whitening.T @ robust[part, part] @ whitening)
            # No contrast gets less variance than rows of equal noise would give it.
            variances = np.maximum(variances * design.length, noise) / left
            z = axes.T @ whitening.T @ totals[part] / np.sqrt(variances)
            found[j] = chdtrc(len(z), z @ z)
    return found

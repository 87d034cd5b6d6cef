"""A sparse additive regression that averages over which few covariates matter, and how.

The target is a sum of a few single effects (Wang, Sarkar, Carbonetto and Stephens 2020), each
a line, a parabola, a step or one level of one covariate. Where the signal is weak, averaging
over these by their posterior probability wastes far less than a forest does.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from sigtest.arrays import Array
from sigtest.models.base import CrossFit
from sigtest.models.binned import Binned, RowBins, bin_codes, bin_features
from sigtest.tables.features import Features
from sigtest.workers import Workers

_BINS = 24  # finer steps cannot be told apart in a noisy score
_EFFECTS = 5  # more are rarely visible, and the linear model covers many small ones
_SWEEPS = 3  # rounds of refitting each effect given the others
_PRIOR_Z2 = 8.0  # the prior variance of an effect's z, unless the data show more
_PRIOR_ODDS = 0.5  # that the first effect is there at all; the k-th has this over k
# The prior weights of a feature's shapes. All its steps share one.
_LINE, _PARABOLA, _STEP, _MISSING = 0.45, 0.1, 0.45, 0.25
_TRIM = 0.04  # ranks are kept this far from 0 and 1, where normal scores explode
_PAIRS_PER_ROW = 2  # of bins, up to which a table of all pairs is small beside the data


@dataclass(frozen=True)
class Steps:
    """A sum of step functions. Each table starts with the value for missing."""

    features: tuple[int, ...]
    edges: tuple[Array, ...]
    tables: tuple[Array, ...]

    def evaluate(self, block: Array) -> Array:
        """Return one value for each row."""
        out = np.zeros(block.shape[1])
        for j, edges, table in zip(self.features, self.edges, self.tables, strict=True):
            out += table.take(bin_codes(block[j], edges))
        return out

    def needs(self) -> set[int]:
        """Return the positions of the features that matter."""
        return set(self.features)


def fit_steps(
    features: Features, target: Array, precision: Array, folds: Array, workers: Workers
) -> CrossFit:
    """Fit the variation of a target around its mean, given each row's inverse variance."""
    binned = bin_features(features, workers, _BINS)
    rows, (shapes, prior, _, _) = RowBins.of(binned), shape_dictionary(binned)

    # One column for each fold left out and a last one for all rows, fitted side by side.
    weights = precision * (folds != np.arange(folds.max() + 2)[:, None])
    total, mass = weights.sum(axis=1), np.column_stack([rows.totals(x) for x in weights])
    centers, means = shapes @ mass / total, weights @ target / total
    information = shapes.multiply(shapes) @ mass - centers**2 * total
    usable = information > 1e-9 * total
    information[~usable] = np.inf

    observed = np.column_stack([rows.totals(x * target) for x in weights]) - means * mass
    fitted = _fitted_totals(rows, precision, folds, workers.for_rows(len(target)))
    tables = np.zeros((_EFFECTS, *mass.shape))
    for k in list(range(_EFFECTS)) * _SWEEPS:
        tables[k] = 0.0
        moment = shapes @ (observed - fitted(tables.sum(axis=0)))
        z2 = moment**2 / information
        spread = np.maximum(z2.max(axis=0, initial=0) / 2, _PRIOR_Z2)
        shrink = spread / (1 + spread)
        evidence = z2 * shrink / 2 - np.log1p(spread) / 2
        top = evidence.max(axis=0, initial=0)
        odds = np.exp(evidence - top) * usable * (prior[:, None] * _PRIOR_ODDS / (k + 1))
        slopes = odds / (odds.sum(axis=0) + np.exp(-top)) * shrink * moment / information
        tables[k] = shapes.T @ slopes
        tables[k, : rows.starts[1]] -= (slopes * centers).sum(axis=0)  # the constant, in feature 0

    *of_folds, whole = tables.sum(axis=0).T.copy()
    parts = np.split(whole, rows.starts[1:-1])
    model = Steps(tuple(range(len(parts))), binned.edges, tuple(part.copy() for part in parts))
    return CrossFit(model, np.choose(folds, [rows.values(table) for table in of_folds]))


def _fitted_totals(
    rows: RowBins, precision: Array, folds: Array, workers: Workers
) -> Callable[[Array], Array]:
    """Return a function that adds up by bin the weighted values that each fit's table gives.

    With far more rows than bins, it needs only the weight that every two bins have in common.
    """
    count = folds.max() + 1
    if rows.starts[-1] ** 2 <= _PAIRS_PER_ROW * len(folds):
        parts = [np.flatnonzero(folds == k) for k in range(count)]
        own = list(workers.map(lambda part: rows.take(part).pair_totals(precision[part]), parts))
        in_common = np.sum(own, axis=0) - np.array([*own, 0 * own[0]])
        return lambda tables: np.einsum("fab,bf->af", in_common, tables)

    def by_rows(tables: Array) -> Array:
        def of_fit(k: int) -> Array:
            return rows.totals(precision * (folds != k) * rows.values(tables[:, k].copy()))

        return np.column_stack(list(workers.map(of_fit, range(count + 1))))

    return by_rows


def shape_dictionary(binned: Binned) -> tuple[sparse.csr_matrix, Array, Array, Array]:
    """Return the candidate shapes by bins.

    Also return each one's prior, which is equal for all features; its feature; and whether a
    linear model would have it as a term.
    """
    blocks, priors, is_line = [], [], []
    for codes, size, unordered in zip(binned.codes, binned.n_bins, binned.unordered, strict=True):
        counts = np.bincount(codes, minlength=size)
        if unordered or size <= 3:
            shapes, prior = np.eye(size), (counts > 0) * 1.0
            is_line.append(np.arange(size) != np.argmax(counts))
        else:
            line = _normal_scores(counts[1:])
            cuts = np.triu(np.ones((size - 1, size - 1)))[1:]
            present = np.vstack([line, line**2, cuts])
            typical = present @ counts[1:] / max(counts[1:].sum(), 1)
            shapes = np.vstack([np.column_stack([typical, present]), np.eye(1, size)])
            is_line.append(np.arange(len(shapes)) == 0)
            steps = [_STEP / len(cuts)] * len(cuts)
            prior = np.array([_LINE, _PARABOLA, *steps, _MISSING * (counts[0] > 0)])
        blocks.append(sparse.coo_matrix(shapes))
        priors.append(prior / prior.sum() / len(binned.codes))
    owner = np.repeat(np.arange(len(priors)), [len(prior) for prior in priors])
    shapes = sparse.block_diag(blocks, format="csr")
    return shapes, np.concatenate(priors), owner, np.concatenate(is_line)


def _normal_scores(counts: Array) -> Array:
    """Place bins by rank, halfway between uniform and normal spacing, so outliers do no harm."""
    ranks = (np.cumsum(counts) - counts / 2 + 0.5) / (counts.sum() + 1)
    return np.asarray(ndtri(_TRIM + (1 - 2 * _TRIM) * ranks))

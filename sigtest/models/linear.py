"""Ridge regression, cross-validated through each fold's cross products."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.models.base import CrossFit, predict
from sigtest.tables.features import Features
from sigtest.workers import Workers

VALUE, IS_MISSING = -1, -2
_MOST_TERMS = 150  # beyond this, each fold keeps the terms most related to the outcome
_FEWEST_ROWS = 3  # for an indicator to get a term
_PENALTIES = np.logspace(-5, 2, 15)
_PILOT = 8  # which of them finds the weak terms: moderate, so stable with more terms than rows
_MOST_SD = 4  # saved models rely on this
_SCALED_ROWS = 20_000  # enough for each term's mean and standard deviation


@dataclass(frozen=True)
class Linear:
    """A linear function of terms: a feature's value, its being missing, or one of its levels.

    Values are standardized and clipped at four standard deviations, so that one wild value
    cannot throw a prediction far off. A missing value counts as the mean.
    """

    feature: Array
    level: Array
    center: Array
    scale: Array
    slope: Array
    constant: float = 0.0

    def terms(self, block: Array) -> Array:
        """Return terms by rows."""
        out = block[self.feature].astype(float, copy=False)
        out -= self.center[:, None]
        out /= self.scale[:, None]
        np.clip(out, -_MOST_SD, _MOST_SD, out=out)
        if np.isnan(out.sum()):
            out[np.isnan(out)] = 0.0
        if (flags := np.flatnonzero(self.level != VALUE)).size:
            level, raw = self.level[flags, None], block[self.feature[flags]]
            hits = np.where(level == IS_MISSING, np.isnan(raw), raw == level)
            out[flags] = (hits - self.center[flags, None]) / self.scale[flags, None]
        return np.asarray(out)

    def evaluate(self, block: Array) -> Array:
        """Return one value for each row."""
        # einsum, unlike BLAS, gives a row the same bits wherever it stands in the block.
        return np.asarray(np.einsum("k,kn->n", self.slope, self.terms(block)) + self.constant)

    def needs(self) -> set[int]:
        """Return the positions of the features that matter."""
        return set(self.feature.tolist())

    def select(self, terms: Array) -> Linear:
        """Keep some terms."""
        arrays = (self.feature, self.level, self.center, self.scale, self.slope)
        feature, level, center, scale, slope = (array[terms] for array in arrays)
        return Linear(feature, level, center, scale, slope, self.constant)


def fit_linear(
    features: Features, target: Array, weights: Array, folds: Array, sparse: bool, workers: Workers
) -> CrossFit:
    """Fit by weighted least squares. With `sparse`, also try penalizing weak terms more."""
    mean = float(np.average(target, weights=weights))
    target, weights = target - mean, weights / weights.sum()
    parts = [np.flatnonzero(folds == k) for k in range(int(folds.max()) + 1)]
    basis, allowed = _screen(linear_basis(features), features, target, weights, parts)

    def cross_products(rows: Array) -> Array:
        found = np.zeros((len(basis.slope) + 2,) * 2)
        for some, terms in _blocks(basis, features, rows):
            table = np.vstack([np.ones(len(some)), terms, target[some]])
            table *= np.sqrt(weights[some])
            found += table @ table.T
        return found

    workers = workers.for_rows(len(target))
    # The last, empty fold stands for the fit on all rows.
    products = np.array(list(workers.map(cross_products, [*parts, parts[0][:0]])))
    paths = np.array(
        [
            _path(products.sum(0) - left_out, allowed[k], sparse)
            for k, left_out in enumerate(products)
        ]
    )
    errors = np.einsum("kpi,kpi->p", paths @ products, paths)
    best = paths[:, np.argmax(errors <= errors.min() * (1 + 1e-9))]
    models = [replace(basis, slope=row[1:-1], constant=mean + row[0]) for row in best]
    out = np.empty(len(target))
    for model, rows in zip(models, parts, strict=False):
        out[rows] = predict(model, features.take(rows), workers)
    return CrossFit(models[-1].select(np.flatnonzero(models[-1].slope)), out)


def linear_basis(features: Features) -> Linear:
    """List and standardize the terms, with slopes of zero."""
    sample = features.thinned(_SCALED_ROWS)
    terms: list[tuple[int, int, float, float]] = []
    for j, feature in enumerate(features.columns):
        values = sample.column(j)
        present = values[~np.isnan(values)]
        counts = {IS_MISSING: len(values) - len(present)}
        if feature.categorical:
            counts.update(enumerate(np.bincount(present.astype(int)).tolist()))
        elif len(present) and present.max() > present.min():
            terms.append((j, VALUE, present.mean(), present.std() or 1.0))
        for level, count in counts.items():
            if min(count, len(values) - count) >= _FEWEST_ROWS:
                share = count / len(values)
                terms.append((j, level, share, (share * (1 - share)) ** 0.5))
    feature_of, levels, center, scale = np.array(terms, dtype=float).reshape(-1, 4).T
    return Linear(feature_of.astype(int), levels.astype(int), center, scale, np.zeros(len(terms)))


def _blocks(basis: Linear, features: Features, rows: Array) -> Iterator[tuple[Array, Array]]:
    part, needed = features.take(rows), sorted(basis.needs())
    for span in part.spans():
        block = part.block(span, needed)
        step = max(2**20 // max(len(basis.slope), 1), 1)
        for i in range(0, block.shape[1], step):
            yield rows[span][i : i + step], basis.terms(block[:, i : i + step])


def _screen(
    basis: Linear, features: Features, target: Array, weights: Array, parts: list[Array]
) -> tuple[Linear, Array]:
    """Return the terms that any fold keeps, and which of them each fold keeps."""
    allowed = np.ones((len(parts) + 1, len(basis.slope)), dtype=bool)
    if len(basis.slope) > _MOST_TERMS:
        moments = np.zeros(allowed.shape)
        for k, rows in enumerate(parts):
            for some, terms in _blocks(basis, features, rows):
                moments[k] += terms @ (weights[some] * target[some])
        strength = np.abs(moments.sum(axis=0) - moments)
        allowed = (-strength).argsort(kind="stable").argsort() < _MOST_TERMS
    kept = np.flatnonzero(allowed.any(axis=0))
    return basis.select(kept), allowed[:, kept]


def _path(products: Array, allowed: Array, sparse: bool) -> Array:
    """Return (constant, slopes, -1) for each penalty, from products of (1, terms, target)."""
    means = products[0, 1:] / products[0, 0]
    covariance = products[1:, 1:] / products[0, 0] - np.outer(means, means)
    terms = np.flatnonzero(allowed)
    gram, moments = covariance[np.ix_(terms, terms)], covariance[terms, -1]

    def ridge(scale: Array) -> Array:
        spectrum, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
        rotated = (moments * scale) @ vectors / (spectrum.clip(min=0) + _PENALTIES[:, None])
        return np.asarray(rotated @ vectors.T * scale)

    slopes = ridge(np.ones(len(terms)))
    if sparse:
        size = np.abs(slopes[_PILOT])
        size /= size.max(initial=1e-300)
        slopes = np.vstack([slopes, ridge(size), ridge(size**2)])
    path = np.zeros((len(slopes), len(products)))
    path[:, 1 + terms], path[:, 0], path[:, -1] = slopes, means[-1] - slopes @ means[terms], -1
    return path

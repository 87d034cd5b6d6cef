"""The HC2 and CR2 covariances of a linear regression, as in R's `lm_robust`.

Let the columns of Q span the model, with Q'WQ = I for the weights W. The hat matrix is H = QQ'W,
so independent errors of variance 1 leave residuals with the covariance

    (I - H)(I - H)' = I + F K F',  where F = [Q, WQ] and K = [[Q'WWQ, -I], [-I, 0]].

CR2 multiplies each cluster's residuals by the inverse root of its block of that matrix (Bell and
McCaffrey 2002). The degrees of freedom are those of Pustejovsky and Tipton (2018), which for one
coefficient are Satterthwaite's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sigtest.arrays import Array
from sigtest.inference.variance import leverage_factor
from sigtest.subgroups.regression.rows import Rows

_SINGULAR = 1e-10  # an eigenvalue of a cluster's block, where the model fits a combination exactly
_BLOCK_VALUES = 2**21
# Among more clusters, the covariances between two of them change a quantile by less than 0.001%.
_MOST_PAIRED = 2_000


def robust_covariance(
    rows: Rows, terms: Array, directions: Array, residuals: Array
) -> tuple[Array, float]:
    """Return the covariance of some coefficients, and its degrees of freedom.

    `terms` are the model's columns less their strata's means, and the coefficients are
    `directions` times the weighted outcome.
    """
    basis, loadings = _Basis.of(rows, terms), directions * rows.weights
    if rows.clusters is None:
        leverages = rows.weights * (basis.intercepts**2 + np.sum(basis.slopes**2, axis=0))
        errors = loadings * residuals * np.nan_to_num(leverage_factor(leverages))
        return errors @ errors.T, float(len(rows) - basis.width)
    adjusted = _adjusted(basis, rows.clusters, loadings)
    sums = rows.cluster_sums(adjusted * residuals)
    return sums @ sums.T, _degrees(basis, rows.clusters, adjusted)


@dataclass(frozen=True)
class _Basis:
    """Q: a column for each stratum, whose rows hold their `intercepts`, and then the `slopes`."""

    weights: Array
    strata: Array
    intercepts: Array
    slopes: Array

    @classmethod
    def of(cls, rows: Rows, terms: Array) -> _Basis:
        weights = rows.weights
        strata = np.zeros(len(rows), np.intp) if rows.strata is None else rows.strata
        slopes = np.linalg.inv(np.linalg.cholesky((terms * weights) @ terms.T)) @ terms
        return cls(weights, strata, np.bincount(strata, weights)[strata] ** -0.5, slopes)

    @property
    def width(self) -> int:
        return int(self.strata.max()) + 1 + len(self.slopes)

    def factors(self) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """Return F and K."""
        by_stratum = sparse.csr_matrix((self.intercepts, (range(len(self.strata)), self.strata)))
        q = sparse.hstack([by_stratum, sparse.csr_matrix(self.slopes.T)], "csr")
        weighted, identity = sparse.diags(self.weights) @ q, sparse.identity(self.width)
        k = sparse.bmat([[weighted.T @ weighted, -identity], [-identity, None]], "csr")
        return sparse.hstack([q, weighted], "csr"), k


def _adjusted(basis: _Basis, clusters: Array, loadings: Array) -> Array:
    """Multiply each cluster's loadings by the inverse root of its block, all of one size at once.

    With F = UR for orthonormal U, that root differs from I only within the span of U.
    """
    (f, k), found = basis.factors(), loadings.copy()
    order, sizes = np.argsort(clusters, kind="stable"), np.bincount(clusters)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        step = max(int(np.sqrt(_BLOCK_VALUES) // size), 1)
        for first in range(0, len(alike), step):
            members = order[starts[alike[first : first + step], None] + np.arange(size)]
            part = f[members.ravel()]
            used = np.unique(part.indices)
            u, r = np.linalg.qr(part[:, used].toarray().reshape(*members.shape, -1))
            values, vectors = np.linalg.eigh(r @ k[used][:, used].toarray() @ r.swapaxes(1, 2))
            roots = np.where(1 + values > _SINGULAR, 1 + values, np.inf) ** -0.5
            u, own = u @ vectors, loadings.T[members]
            found.T[members] += u @ ((roots - 1)[..., None] * (u.swapaxes(1, 2) @ own))
    return found


def _degrees(basis: _Basis, clusters: Array, adjusted: Array) -> float:
    """Match the total variance of the estimated covariance to that of a Wishart matrix.

    Let C[g, h] be the covariance of two clusters' adjusted sums, scaled so that the C[g, g] add up
    to I. For q coefficients the result is q (q + 1) / sum of (tr(C[g, h]^2) + tr(C[g, h])^2).
    """
    (f, k), count, places = basis.factors(), len(adjusted), (clusters, range(len(clusters)))
    sums = np.stack([(sparse.csr_matrix((x, places)) @ f).toarray() for x in adjusted], axis=1)
    moved = (sums.reshape(-1, sums.shape[2]) @ k).reshape(sums.shape)
    own = np.stack([sparse.csr_matrix((x, places)) @ adjusted.T for x in adjusted], axis=1)
    between = moved @ sums.swapaxes(1, 2)
    values, vectors = np.linalg.eigh(np.sum(own + between, axis=0))
    if not values[0] > _SINGULAR * np.sum(adjusted**2):
        return np.nan
    root = (vectors / np.sqrt(values)).T

    def spread(blocks: Array) -> float:
        squares = np.sum(blocks * blocks.swapaxes(-1, -2))
        return float(squares + np.sum(np.trace(blocks, axis1=-2, axis2=-1) ** 2))

    total = spread(root @ (own + between) @ root.T)
    if len(sums) <= _MOST_PAIRED:
        total -= spread(root @ between @ root.T)
        moved, sums = root @ moved, (root @ sums).reshape(-1, sums.shape[2])
        step = max(_BLOCK_VALUES // (len(sums) * count), 1)
        for first in range(0, len(moved), step):
            blocks = moved[first : first + step].reshape(-1, sums.shape[1]) @ sums.T
            total += spread(blocks.reshape(-1, count, len(moved), count).swapaxes(1, 2))
    return count * (count + 1) / total

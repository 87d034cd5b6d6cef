"""The built-in regressions, and their blend by cross-validation."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.assignment import Design
from sigtest.design.splitting import draw_folds
from sigtest.kernels import grower
from sigtest.kernels.criteria import SQUARES, Growth
from sigtest.models.base import Blend, CrossFit, blend
from sigtest.models.binned import Binned, bin_features
from sigtest.models.linear import fit_linear
from sigtest.models.trees import COARSE_BINS, Bagging, Grown, fit_forest, row_stats
from sigtest.tables.features import Features

N_FOLDS = 5
_TREE_ROWS = 10_000  # one tree sees at most this many rows
_TREE_LEAVES = 200  # and has at most about this many leaves, which bounds saved files
_DEPTH = 12  # seldom reached, since splits must be significant
_N_TREES, _MANY_ROWS = 48, 4_000  # on more rows each tree is steadier, and half as many do
_DISTINCT_CUTS = 12  # neighbouring cuts are so alike that a feature offers about this many tries
_TRIED_FROM = 0.85  # share of the needed z from which a split is grown, to count in part
_TRUST_WIDTH = 8  # the range of z^2 over which a split goes from ignored to trusted
_MOST_SHARE = 1.25  # of one fit in a blend; above 1, because each fit is shrunk already
_RIDGE = 1e-3  # shares the weight evenly between fits that are all but equal


@dataclass(frozen=True)
class Regressions:
    """Weighted regressions of any target on one set of rows, sharing bins and folds.

    With `common_mean`, values out of fold start from the mean of all rows, and not of the others.
    """

    features: Features
    design: Design
    context: Context
    common_mean: bool = False

    def take(self, rows: Array) -> Regressions:
        """Select rows by position."""
        return replace(self, features=self.features.take(rows), design=self.design.take(rows))

    @cached_property
    def binned(self) -> Binned:
        """The features' bins."""
        return bin_features(self.features, self.context.workers)

    @cached_property
    def folds(self) -> Array:
        """Each row's fold."""
        return draw_folds(self.design, N_FOLDS, self.context.rng)

    @property
    def chance_z(self) -> float:
        """About the best z that a search over all features and cuts finds in pure noise."""
        tries = np.minimum(self.binned.n_bins - 2, _DISTINCT_CUTS).sum()
        return math.sqrt(2 * math.log(max(tries, 2)))

    def mean(self, target: Array, weights: Array) -> CrossFit:
        """Fit a constant."""
        totals, mass = np.bincount(self.folds, weights * target), np.bincount(self.folds, weights)
        fit = CrossFit(Blend(float(totals.sum() / mass.sum())), self._others_mean(target, weights))
        return self.by_folds(fit, target, weights)

    def by_folds(self, fit: CrossFit, target: Array, weights: Array) -> CrossFit:
        """Finish a fit whose values came from the other `folds`, by giving them any common mean."""
        if not self.common_mean or not self.folds.any():
            return fit
        excess = self._others_mean(target - np.average(target, weights=weights), weights)
        return replace(fit, out_of_fold=fit.out_of_fold - excess)

    def _others_mean(self, target: Array, weights: Array) -> Array:
        """Give each row the mean of the other folds, or of its own if there is no other."""
        totals, mass = np.bincount(self.folds, weights * target), np.bincount(self.folds, weights)
        others = (totals.sum() - totals) / (mass.sum() - mass) if len(mass) > 1 else totals / mass
        return np.asarray(others[self.folds])

    def linear(self, target: Array, weights: Array, sparse: bool = True) -> CrossFit:
        """Fit a regularized linear model."""
        if self.design.n_groups < 2:
            return self.mean(target, weights)
        fit = fit_linear(self.features, target, weights, self.folds, sparse, self.context.workers)
        return self.by_folds(fit, target, weights)

    def forest(
        self, target: Array, weights: Array, min_leaf: int = 3, caution: float = 1.0
    ) -> CrossFit:
        """Fit a random forest in which each split counts as far as it is significant.

        `caution` scales the z that a split needs; at 0 this is an ordinary forest.
        """
        rows = len(target)
        if not self.features.columns or self.design.n_groups < 2:
            return self.mean(target, weights)
        share = min(0.5, _TREE_ROWS / rows)
        min_leaf = max(min_leaf, round(share * rows / _TREE_LEAVES))
        needed = caution * self.chance_z
        growth = Growth(
            SQUARES, _DEPTH, min_leaf, min_gain=_TRIED_FROM * needed, coarse_bins=COARSE_BINS
        )
        n_trees = _N_TREES if rows <= _MANY_ROWS else _N_TREES // 2
        mean, weights = float(np.average(target, weights=weights)), weights / weights.mean()
        return fit_forest(
            self.binned,
            row_stats(weights * (target - mean), weights),
            growth,
            Bagging(self.design, n_trees, share),
            lambda grown: mean + _shrunk_means(grown, needed, self.common_mean),
            self.context,
        )

    def best_blend(self, target: Array, weights: Array) -> tuple[CrossFit, dict[str, float]]:
        """Blend the mean, the linear model and the forest. Also return the weights."""
        mean = self.mean(target, weights)
        fits = {"linear": self.linear(target, weights), "forest": self.forest(target, weights)}

        def loss(fit: CrossFit) -> Array:
            return np.asarray(weights * (target - fit.out_of_fold) ** 2)

        linear = fits["linear"]
        if _clearly_less(loss(linear), loss(mean)) and not _clearly_less(
            2 * loss(fits["forest"]), loss(linear)
        ):
            rest = self.forest(target - linear.out_of_fold, weights)
            fits["linear plus forest"] = blend(0.0, [1.0, 1.0], [linear, rest])

        candidates = {"mean": mean, **fits}
        name = min(candidates, key=lambda key: float(loss(candidates[key]).sum()))
        mixed, shares = _stack(target, weights, list(fits.values()))
        # Where noise differs much between regions, a blend tuned to the loud ones spoils the
        # quiet ones, so it has to earn its place.
        if shares.any() and _clearly_less(loss(mixed), loss(candidates[name])):
            return mixed, {key: float(s) for key, s in zip(fits, shares, strict=True) if s}
        return candidates[name], {name: 1.0}


def _shrunk_means(grown: Grown, needed: float, from_zero: bool) -> Array:
    """Scale each step from parent to child by how far its split stands out from chance."""
    means, parent = grown.means, grown.structure[:, grower.PARENT]
    trust = 0.5 + 0.5 * np.tanh((grown.values[parent, grower.GAIN] - needed**2) / _TRUST_WIDTH)
    steps = (means - means[parent]) * (trust if needed else 1.0)
    depth, values = grown.structure[:, grower.DEPTH], means.copy()
    if from_zero:  # in place of the mean of the tree's own sample
        values[depth == 0] = 0.0
    for level in range(1, int(depth.max()) + 1):
        nodes = np.flatnonzero(depth == level)
        values[nodes] = values[parent[nodes]] + steps[nodes]
    return values


def _clearly_less(first: Array, second: Array) -> bool:
    """Tell whether one set of losses is lower by more than a standard error."""
    gain = second - first
    return bool(gain.mean() > gain.std() / math.sqrt(len(gain)) + 1e-7 * second.mean())


def _stack(target: Array, weights: Array, fits: list[CrossFit]) -> tuple[CrossFit, Array]:
    from scipy.optimize import lsq_linear

    table = np.array([fit.out_of_fold for fit in fits] + [target])
    means = np.average(table, axis=1, weights=weights)
    table = (table - means[:, None]) * np.sqrt(weights)
    table /= np.linalg.norm(table[-1]) or 1.0
    matrix = np.vstack([table[:-1].T, _RIDGE * np.eye(len(fits))])
    wanted = np.append(table[-1], np.zeros(len(fits)))
    shares = lsq_linear(matrix, wanted, bounds=(0, _MOST_SHARE), method="bvls").x
    shares[shares < 1e-9] = 0
    return blend(means[-1] - shares @ means[:-1], shares, fits), shares

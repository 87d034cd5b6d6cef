"""The built-in regressions, and their blend by cross-validation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sigtest.data.design import Design
from sigtest.data.features import Features
from sigtest.data.split import draw_folds
from sigtest.kernels import grower
from sigtest.kernels.compiler import Array
from sigtest.kernels.criteria import SQUARES, Growth
from sigtest.models.base import Blend, Fit, blend
from sigtest.models.binned import Binned, bin_features
from sigtest.models.linear import fit_linear
from sigtest.models.trees import COARSE_BINS, Bagging, Grown, fit_forest, row_stats
from sigtest.workers import Workers

N_FOLDS = 5
_TREE_ROWS = 10_000  # one tree sees at most this many rows
_TREE_LEAVES = 200  # and has at most about this many leaves, which bounds saved files


@dataclass(frozen=True)
class Regressions:
    """Weighted regressions of any target on one set of rows, sharing bins and folds."""

    features: Features
    design: Design
    rng: np.random.Generator
    workers: Workers

    @cached_property
    def binned(self) -> Binned:
        """The features' bins."""
        return bin_features(self.features, self.workers)

    @cached_property
    def folds(self) -> Array:
        """Each row's fold."""
        return draw_folds(self.design, N_FOLDS, self.rng)

    @property
    def chance_z(self) -> float:
        """About the best z that a search over all features and cuts finds in pure noise."""
        return math.sqrt(2 * math.log(max(np.minimum(self.binned.n_bins - 2, 12).sum(), 2)))

    def mean(self, target: Array, weights: Array) -> Fit:
        """Fit a constant."""
        totals, mass = np.bincount(self.folds, weights * target), np.bincount(self.folds, weights)
        mean = float(totals.sum() / mass.sum())
        others = (totals.sum() - totals) / (mass.sum() - mass) if len(mass) > 1 else totals / mass
        return Fit(Blend(mean), others[self.folds])

    def linear(self, target: Array, weights: Array, sparse: bool = True) -> Fit:
        """Fit a regularized linear model."""
        if self.design.n_groups < 2:
            return self.mean(target, weights)
        return fit_linear(self.features, target, weights, self.folds, sparse)

    def forest(self, target: Array, weights: Array, min_leaf: int = 3, caution: float = 1.0) -> Fit:
        """Fit a random forest in which each split counts as far as it is significant.

        `caution` scales the z that a split needs; at 0 this is an ordinary forest.
        """
        rows = len(target)
        if not self.features.columns or self.design.n_groups < 2:
            return self.mean(target, weights)
        share = min(0.5, _TREE_ROWS / rows)
        min_leaf = max(min_leaf, round(share * rows / _TREE_LEAVES))
        needed = caution * self.chance_z
        growth = Growth(SQUARES, 12, min_leaf, min_gain=0.85 * needed, coarse_bins=COARSE_BINS)
        mean, weights = float(np.average(target, weights=weights)), weights / weights.mean()
        return fit_forest(
            self.binned,
            row_stats(weights * (target - mean), weights),
            growth,
            self.design,
            Bagging(48 if rows <= 4000 else 24, share),
            lambda grown: mean + _shrunk_means(grown, needed),
            self.rng,
            self.workers,
        )

    def best_blend(self, target: Array, weights: Array) -> tuple[Fit, dict[str, float]]:
        """Blend the mean, the linear model and the forest. Also return the weights."""
        mean = self.mean(target, weights)
        fits = {"linear": self.linear(target, weights), "forest": self.forest(target, weights)}

        def loss(fit: Fit) -> Array:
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


def _shrunk_means(grown: Grown, needed: float) -> Array:
    """Scale each step from parent to child by how far its split stands out from chance."""
    means, parent = grown.means, grown.links[:, grower.PARENT]
    trust = 0.5 + 0.5 * np.tanh((grown.reals[parent, grower.GAIN] - needed**2) / 8)
    steps = (means - means[parent]) * (trust if needed else 1.0)
    depth, values = grown.links[:, grower.DEPTH], means.copy()
    for level in range(1, int(depth.max()) + 1):
        nodes = np.flatnonzero(depth == level)
        values[nodes] = values[parent[nodes]] + steps[nodes]
    return values


def _clearly_less(first: Array, second: Array) -> bool:
    """Tell whether one set of losses is lower by more than a standard error."""
    gain = second - first
    return bool(gain.mean() > gain.std() / math.sqrt(len(gain)) + 1e-7 * second.mean())


def _stack(target: Array, weights: Array, fits: list[Fit]) -> tuple[Fit, Array]:
    from scipy.optimize import lsq_linear

    table = np.array([fit.out_of_fold for fit in fits] + [target])
    means = np.average(table, axis=1, weights=weights)
    table = (table - means[:, None]) * np.sqrt(weights)
    table /= np.linalg.norm(table[-1]) or 1.0
    # A slight ridge shares the weight evenly between fits that are all but equal.
    matrix = np.vstack([table[:-1].T, 1e-3 * np.eye(len(fits))])
    wanted = np.append(table[-1], np.zeros(len(fits)))
    shares = lsq_linear(matrix, wanted, bounds=(0, 1.25), method="bvls").x
    shares[shares < 1e-9] = 0
    return blend(means[-1] - shares @ means[:-1], shares, fits), shares

"""Repeat the search on draws in which nothing works."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.assignment import Design
from sigtest.inference.draws import FEWEST_DRAWS, Redraws, Resamples, draw_count, over_draws
from sigtest.inference.sample import Sample
from sigtest.kernels.lanes import LANES
from sigtest.kernels.search import Grid, Rules, Terms
from sigtest.scores.base import ipw_factor
from sigtest.search.axes import Bins
from sigtest.search.candidates import EVERYONE, SETS, Candidates
from sigtest.search.statistics import Observed, has_equal_arms, of_contrasts, variance_shares

DRAWS = 1_999  # two seeds then seldom disagree on the verdict
_WORK = 2_000_000  # rows times pairs of axes, beyond which half as many draws are made
_SMALLEST_ALPHA = 5e-4  # for which more are made
_DRAWN_ROWS = 4_000  # show the rules' correlations well enough
_DRAWN_GROUPS = 2_000  # a sample of the rows keeps this many clusters, however large they are
# A resample that misses a rule's few large errors has almost no variance there, and a z of 20 or
# more. So it keeps this share of the rule's variance in the data. Long tails need it to be small.
_LEAST_RESAMPLED = 0.1
# Where the variance has a floor in the data, missing all events of one arm only halves it.
_LEAST_WITH_FLOOR = 0.5
# By the Edgeworth expansion, a sum of n equal terms with random signs falls short of a normal z
# by the share (z^2 - 3) / (12 n). This is for the z of 3.5 that a search needs.
_LIGHTER = (3.5**2 - 3) / 12
_ENDLESS = 2**40  # units of a stratum, from which drawing a few is tossing coins
_FOR_SPREAD = 8 * LANES  # draws, which give a rule's standard deviation to 3%


@dataclass(frozen=True)
class BinDraws:
    """One covariate's `sums` and their `variances`, bins by draws, and each bin's sample weight.

    `expected` is the variances' mean, and a set's is at least the sum of its `floors`. In a design
    with groups those only approximate the `covariance` of the sums, which the draws show.
    """

    sums: Array
    variances: Array
    expected: Array
    floors: Array
    masses: Array
    covariance: Array | None


@dataclass(frozen=True)
class Drawn:
    """By draw: each family's `largest` statistic, the Bayes factors' sum, and some bins' sums.

    A statistic here is a sum over the root of its squares, which `as_z` converts.
    """

    largest: Array
    weighed: Array
    bins: list[BinDraws]


@dataclass(frozen=True)
class Replay:
    """One kind of draw on some of the `rows`, and what each adds in it to a sum and its variance.

    `expected` is the latter's mean over the draws. Without `variances` it is used in every draw.
    A rule's variance is at least the sum of its rows' `floors`.
    """

    draws: Redraws | Resamples
    rows: Array
    design: Design
    masses: Array
    sums: Terms
    variances: Terms | None
    expected: Array
    floors: Array

    def run(
        self,
        candidates: Candidates,
        observed: Observed,
        sample: Sample,
        bins: Sequence[Bins],
        prior: Array | None = None,
    ) -> Drawn:
        """Search all rules, but for the sets of levels, in each draw."""
        grid, context = candidates.grid_of(self.rows), sample.context
        rules = self._rules(candidates, grid, observed, context, prior)
        members = _one_hot(
            [x.codes[self.rows] for x in bins], [x.n_bins for x in bins], len(self.rows)
        )
        terms = [self.sums] if self.variances is None else [self.sums, self.variances]
        forms = [(members @ x.base, members @ self._by_owner(x)) for x in terms]

        def search(drawn: Array) -> Array:
            largest = candidates.largest(grid, drawn, self.sums, self.variances, rules)
            return np.vstack([largest, *(base[:, None] + slope @ drawn for base, slope in forms)])

        work = len(self.rows) * len(np.unique(grid.pairs, axis=0))
        count = draw_count(
            max(sample.alpha, _SMALLEST_ALPHA), DRAWS if work <= _WORK else FEWEST_DRAWS
        )
        found = over_draws(search, self.draws, count, context, LANES, "Searching the draws")
        families, ends = len(candidates.shares), np.cumsum([x.n_bins for x in bins], dtype=int)
        expected, floors, masses = (members @ x for x in (self.expected, self.floors, self.masses))
        sums, variances = np.split(found[families + 1 :].astype(float), [len(expected)])
        variances = (
            np.broadcast_to(expected[:, None], sums.shape) if self.variances is None else variances
        )
        tables = [
            BinDraws(s, v, e, f, m, None if self.design.groups is None else s @ s.T / count)
            for s, v, e, f, m in zip(
                *(np.split(x, ends)[:-1] for x in (sums, variances, expected, floors, masses)),
                strict=True,
            )
        ]
        return Drawn(found[:families].astype(float), found[families].astype(float), tables)

    def as_z(self, u: Array) -> Array:
        """Turn a sum over the root of its squares into the z that is a function of it."""
        groups = self.design.n_groups
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(u * np.sqrt((groups - 1) / np.maximum(groups - u**2, 0)))

    def _by_owner(self, terms: Terms) -> sparse.csr_matrix:
        places = np.arange(len(self.rows)), terms.owner.astype(np.intp)
        return sparse.csr_matrix((terms.slope, places), (len(self.rows), len(self.draws)))

    def _rules(
        self,
        candidates: Candidates,
        grid: Grid,
        observed: Observed,
        context: Context,
        prior: Array | None,
    ) -> Rules:
        """Give each listed rule the factor with which its statistic has a variance of one."""
        columns = [self.expected, self.expected**2, self.floors]
        squares, fourths, floors = candidates.sums(columns, context.workers, grid)
        share = observed.share
        spread = expected = np.sqrt(of_contrasts(squares, share).clip(min=0))
        if self.design.groups is not None:
            # The rows' shares of their group's variance are exact only for a rule that takes
            # whole groups, so each rule is scaled by its own spread over some draws.
            rules = candidates.rules(observed.is_listed, share)

            def add_up(drawn: Array) -> Array:
                return candidates.squares(grid, drawn, self.sums, rules)[:, None]

            blocks = over_draws(add_up, self.draws, _FOR_SPREAD, context, LANES)
            spread = np.sqrt(blocks.sum(axis=1) / _FOR_SPREAD)
        floors = of_contrasts(floors, share)
        scale = observed.is_listed * expected
        if self.variances is None:
            scale = scale / np.sqrt(np.maximum(floors, expected**2 + 1e-300))
        is_at_margin = observed.is_score_test and not observed.heterogeneity
        if is_at_margin or self.design.length < len(observed.terms):
            # These draws are not exact, and a few terms with random signs have a lighter tail
            # than the statistic that they stand for.
            smallness = fourths / np.maximum(squares**2, 1e-300)  # 1 / (the effective terms)
            if observed.heterogeneity:
                smallness = np.maximum(
                    smallness,
                    (fourths[0] - fourths) / np.maximum((squares[0] - squares) ** 2, 1e-300),
                )
            scale = scale * (
                1 + _LIGHTER * smallness.clip(0, 1) * (candidates.families != EVERYONE)
            )
        is_drawn = (spread > 1e-3 * spread.max()) & (candidates.families < SETS)
        scale = np.divide(scale, spread, out=np.zeros(len(spread)), where=is_drawn)
        return candidates.rules(scale, share, observed.heterogeneity, prior, floors)


def replays(observed: Observed, sample: Sample) -> list[Replay]:
    """Set up redraws if there are arms, and the bootstrap wherever those are not exact."""
    scores, terms, weights = sample.scores, observed.terms, sample.design.row_weights
    rows, chances = drawn_rows(sample.design, terms**2, sample.context)
    design, masses = sample.design.take(rows), weights[rows] / chances
    unit = (np.sqrt(np.mean(terms**2)) or 1.0) * np.sqrt(chances)  # suits single floats
    own, found = np.arange(len(rows)), []
    if scores.propensities is not None:
        p = scores.propensities[rows]
        residuals = terms[rows] / unit / ipw_factor(design.arms, p)
        squares = variance_shares(residuals, design.units)
        redraws, units = Redraws.of(design, p), own if design.units is None else design.units
        if len(rows) < len(terms) and design.n_groups == len(redraws):  # no stratum is whole
            redraws = replace(redraws, coins=p[design.unit_rows])
        if0, if1 = ipw_factor(False, p), ipw_factor(True, p)
        redraws, chance = _without_fixed_arms(redraws, p[design.unit_rows])
        slope = residuals * (if1 - if0)
        sums = Terms.of(-slope * chance[units], slope, units)
        is_fixed = observed.is_score_test or has_equal_arms(scores.propensities)
        variances = (
            None if is_fixed else Terms.of(squares * if0**2, squares * (if1**2 - if0**2), units)
        )
        expected = squares / (p * (1 - p))
        floors = np.zeros(len(rows)) if observed.floors is None else observed.floors[rows] / unit**2
        found.append(Replay(redraws, rows, design, masses, sums, variances, expected, floors))
    if _needs_bootstrap(sample, observed):
        errors = (terms - weights * terms.mean())[rows] / unit
        squares = variance_shares(errors, design.groups)
        groups = own if design.groups is None else design.groups
        sums, variances = Terms.of(-errors, errors, groups), Terms.of(0.0, squares, groups)
        floors = squares * (_LEAST_RESAMPLED if observed.floors is None else _LEAST_WITH_FLOOR)
        draws = Resamples(design.n_groups)
        found.append(Replay(draws, rows, design, masses, sums, variances, squares, floors))
    return found


def _without_fixed_arms(redraws: Redraws, p: Array) -> tuple[Redraws, Array]:
    """Toss coins in strata that have one arm only, and return each unit's chance in a redraw.

    With a stated propensity, that is not always p. A sum that is not centered on it would carry a
    part of the data's own luck into every draw, and hide how far the best rule gets by chance.
    """
    if redraws.coins is not None:
        return redraws, redraws.coins
    counts = redraws.counts.copy()
    is_fixed = (counts[:, 1] % counts[:, 0] == 0)[redraws.strata]
    counts[redraws.strata[is_fixed]] = np.column_stack([np.ones(len(p)), p])[is_fixed] * _ENDLESS
    return replace(redraws, counts=counts), (counts[:, 1] / counts[:, 0])[redraws.strata]


def _needs_bootstrap(sample: Sample, observed: Observed) -> bool:
    """Tell whether the arms may differ in shape. A risk fixes a binary outcome's whole shape."""
    if sample.is_of_risks and (sample.scores.can_redraw or observed.is_score_test):
        return False
    return not sample.scores.can_redraw or sample.tails.are_unlike


def drawn_rows(design: Design, squares: Array, context: Context) -> tuple[Array, Array]:
    """Return the rows that draws run on, and the chance that each had of being among them.

    With very many rows these are a sample of the groups. Large residuals are likelier to be kept,
    so that a skewed sum stays skewed, and dividing by the chance keeps every rule's variance.
    """
    wanted = max(_DRAWN_ROWS * design.n_groups / design.length, _DRAWN_GROUPS)
    if wanted >= design.n_groups:
        return np.arange(design.length), np.ones(design.length)
    sizes = design.group_sums(squares)
    sizes = sizes + 0.1 * sizes.mean() + 1e-300  # so that quiet rules keep rows too
    chances = np.minimum(wanted * sizes / sizes.sum(), 1.0)
    groups = np.arange(design.length) if design.groups is None else design.groups
    rows = np.flatnonzero((context.rng.random(len(chances)) < chances)[groups])
    return rows, chances[groups[rows]]


def _one_hot(codes: list[Array], sizes: list[int], rows: int) -> sparse.csr_matrix:
    """Mark each row's bin of each covariate: all bins by rows."""
    starts = np.cumsum([0, *sizes])
    bins = np.array([start + x for start, x in zip(starts, codes, strict=False)], np.intp).ravel()
    marks = np.ones(len(bins), np.float32), (bins, np.tile(np.arange(rows), len(codes)))
    return sparse.csr_matrix(marks, (starts[-1], rows))

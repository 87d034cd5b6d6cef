"""Repeat the search on draws in which nothing works, and keep each family's largest z."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.assignment import Design
from sigtest.inference.draws import Redraws, Resamples, over_draws
from sigtest.inference.sample import Sample
from sigtest.kernels.criteria import SQUARE
from sigtest.kernels.lanes import LANES
from sigtest.kernels.search import Grid, Rules, Terms
from sigtest.learners.training import score_stats
from sigtest.scores.base import ipw_factor
from sigtest.search.candidates import Candidates
from sigtest.search.statistics import Observed

_DRAWN_ROWS = 8_000  # show the rules' correlations well enough
_DRAWN_GROUPS = 2_000  # a sample of the rows keeps this many clusters, however large they are
_BALANCED = 0.05  # this near to equal arms, a variance hardly depends on who was treated
_FOR_SPREAD = 8 * LANES  # draws, which give a rule's standard deviation to 3%


@dataclass(frozen=True)
class Replay:
    """One kind of draw, and what each row adds in it to a rule's sum and to its variance.

    Without terms for the `variances`, these are the same in every draw.
    """

    candidates: Candidates
    draws: Redraws | Resamples
    grid: Grid
    sums: Terms
    variances: Terms | None
    rules: Rules
    groups: int

    def maxima(self, count: int, context: Context) -> Array:
        """Return each family's largest z, by families and draws."""
        u = self.largest(self.rules, count, context)
        # The kernel divides a sum by the root of its squares, of which z is a function.
        with np.errstate(divide="ignore", invalid="ignore"):
            return u * np.sqrt((self.groups - 1) / np.maximum(self.groups - u**2, 0))

    def largest(self, rules: Rules, count: int, context: Context) -> Array:
        """Return the largest of the statistics that `rules` describe."""

        def search(drawn: Array) -> Array:
            return self.candidates.largest(self.grid, drawn, self.sums, self.variances, rules)

        found = over_draws(search, self.draws, count, context, LANES, "Searching the draws")
        return found.astype(float)


def replays(candidates: Candidates, observed: Observed, sample: Sample) -> list[Replay]:
    """Set up redraws if there are arms, and the bootstrap wherever those are not exact."""
    scores, terms = sample.scores, observed.terms
    rows, chances = drawn_rows(sample.design, terms**2, sample.context)
    design, grid = sample.design.take(rows), candidates.grid_of(rows)
    scale = (np.sqrt(np.mean(terms**2)) or 1.0) * np.sqrt(chances)
    own, found = np.arange(len(rows)), []

    def add(draws: Redraws | Resamples, sums: Terms, variances: Terms | None, fixed: Array) -> None:
        """`fixed` is what each row adds to a variance, on average over the draws."""
        (squares,) = candidates.sums([fixed], sample.context.workers, grid)
        share = observed.share
        modelled = np.sqrt(((1 - 2 * share) * squares + share**2 * squares[0]).clip(min=0))
        spread = modelled
        if design.groups is not None:
            # The rows' shares of their group's variance are exact only for a rule that takes
            # whole groups, so each rule is scaled by its own spread over some draws.
            unscaled = candidates.rules(observed.is_listed, share)
            blocks = over_draws(
                lambda drawn: candidates.squares(grid, drawn, sums, unscaled)[:, None],
                draws,
                _FOR_SPREAD,
                sample.context,
                LANES,
            )
            spread = np.sqrt(blocks.sum(axis=1) / _FOR_SPREAD)
        factor = observed.is_listed * (1.0 if variances is None else modelled)
        factor = np.divide(
            factor, spread, out=np.zeros(len(spread)), where=spread > 1e-3 * spread.max()
        )
        rules = candidates.rules(factor, share, observed.heterogeneity)
        found.append(Replay(candidates, draws, grid, sums, variances, rules, design.n_groups))

    if scores.propensities is not None:
        p = scores.propensities[rows]
        residuals = terms[rows] / scale / ipw_factor(design.arms, p)
        squares = _shares(residuals, replace(design, groups=design.units))
        redraws, units = Redraws.of(design, p), own if design.units is None else design.units
        if len(rows) < len(terms) and design.n_groups == len(redraws):  # no stratum is whole
            redraws = replace(redraws, coins=p[design.unit_rows])
        if0, if1 = ipw_factor(False, p), ipw_factor(True, p)
        sums = Terms.of(residuals * if0, residuals * (if1 - if0), units)
        variances = Terms.of(squares * if0**2, squares * (if1**2 - if0**2), units)
        is_fixed = observed.is_score_test or np.abs(p - 0.5).max() <= _BALANCED
        add(redraws, sums, None if is_fixed else variances, squares / (p * (1 - p)))
    if _needs_bootstrap(sample, observed):
        errors = (terms - sample.design.row_weights * terms.mean())[rows] / scale
        squares, groups = _shares(errors, design), own if design.groups is None else design.groups
        sums, variances = Terms.of(-errors, errors, groups), Terms.of(0.0, squares, groups)
        add(Resamples(design.n_groups), sums, variances, squares)
    return found


def _needs_bootstrap(sample: Sample, observed: Observed) -> bool:
    if observed.is_score_test and sample.events and sample.events.is_binary:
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


def _shares(terms: Array, design: Design) -> Array:
    """Share the variance of each group's sum among its rows, as the learners do."""
    return np.array(score_stats(terms, replace(design, weights=None))[:, SQUARE])

"""Every candidate's statistic in the data. It is the z that the summary would print for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.checks.follow_up import lacks_follow_up
from sigtest.inference.sample import Sample
from sigtest.inference.statistic import z_statistic
from sigtest.inference.tally import follow_up_marks
from sigtest.kernels.lanes import LANES
from sigtest.kernels.search import Terms
from sigtest.search.candidates import EVERYONE, Candidates


@dataclass(frozen=True)
class Observed:
    """The candidates' sums and statistics, turned so that higher is better.

    Attributes
    ----------
    terms
        What each row adds to a rule's sum: its weighted score, less the mean for heterogeneity.
    share
        Where effects are compared, a rule's share of the rows. Its own rows then count
        1 - share, and the others -share. Otherwise 0.
    is_listed
        Whether a rule is large enough, and has events and follow-up.
    z
        Each rule's statistic; 0 for one that is not listed, or lacks an arm.
    """

    terms: Array
    totals: Array
    share: Array
    is_listed: Array
    z: Array
    heterogeneity: bool


def rule_statistics(
    candidates: Candidates, sample: Sample, fewest: int, sign: int, heterogeneity: bool
) -> Observed:
    """Compute z for the rules of at least `fewest` rows."""
    design, workers = sample.design, sample.context.workers
    weights, scores = design.row_weights, sign * sample.scores.values
    terms = weights * (scores - heterogeneity * np.average(scores, weights=weights))
    group_masses = weights if design.groups is None else sample.masses[design.groups]
    masses, totals, with_mass, squares = candidates.sums(
        [weights, terms, terms * group_masses, terms**2], workers
    )
    share = heterogeneity * masses / masses[0]
    totals, with_mass = totals - share * totals[0], with_mass - share * with_mass[0]
    squares = (1 - 2 * share) * squares + share**2 * squares[0]
    if design.groups is not None:
        squares = _squared_group_sums(candidates, terms, design.groups, share)
    variances = sample.covariance(squares, (totals, with_mass), (totals, with_mass))
    is_listed, has_arms = _testable(candidates, sample, fewest, heterogeneity)
    # Passing over a rule in the data alone, and not in the draws, is conservative.
    z = z_statistic(totals, variances) * (is_listed & has_arms & (variances > 1e-12 * squares[0]))
    return Observed(terms, totals, share, is_listed, z, heterogeneity)


def _squared_group_sums(candidates: Candidates, terms: Array, groups: Array, share: Array) -> Array:
    """Add up the squares of the groups' own sums, with a block of groups in the place of draws."""
    unit, order = np.sqrt(np.mean(terms**2)) or 1.0, np.argsort(groups, kind="stable")
    ends = np.flatnonzero(np.diff(groups[order] // LANES)) + 1
    found, rules = np.zeros(len(share)), candidates.rules(np.ones(len(share)), share)
    for rows in np.split(order, ends):
        own = Terms.of(0.0, terms[rows] / unit, groups[rows] % LANES)
        found += candidates.squares(candidates.grid_of(rows), np.eye(LANES), own, rules)
    return found * unit**2


def _testable(
    candidates: Candidates, sample: Sample, fewest: int, heterogeneity: bool
) -> tuple[Array, Array]:
    """Tell which rules pass the guards of a subgroup, and which have two rows of each arm."""
    trial, workers, outcome = sample.trial, sample.context.workers, sample.trial.known_outcome
    treated = np.arange(len(trial)) % 2 > 0 if trial.design.treated is None else trial.design.arms
    marks = [True, *(follow_up_marks(trial, sample.scores) if sample.scores.pseudo else ())]
    counts = candidates.sums([x & arm for x in marks for arm in (~treated, treated)], workers)
    inside = counts.reshape(len(marks), 2, -1)
    sides = [inside, inside[..., :1] - inside] if heterogeneity else [inside]
    is_listed = np.all([side[0].sum(axis=0) >= fewest for side in sides], axis=0)
    if sample.scores.pseudo:
        is_listed &= ~np.any([lacks_follow_up(*side) for side in sides], axis=0)
    if not heterogeneity:
        values, ties = np.unique(outcome, return_counts=True)
        alike = candidates.sums([outcome == value for value in values[ties >= fewest]], workers)
        is_listed &= (alike < inside[0].sum(axis=0)).all(axis=0)
        is_listed |= candidates.families == EVERYONE
    return is_listed, np.min([side[0] for side in sides], axis=(0, 1)) >= 2
